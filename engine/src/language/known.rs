//! What we know about the compiled code of particular packages. It only saves time: a package that is not here is
//! taken to keep settings, to move them on with each use, and to change its arguments in place.
//!
//! What the runtime must know, about state in R and about pointers, is in `r/R/known.R`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Conduct {
    /// Some function sets something that later calls obey. Other calls leave that as it is.
    pub keeps_settings: bool,
    pub changes_arguments: bool,
    /// It holds another language's interpreter, which each use may change.
    pub interprets: bool,
}

const PLAIN: Conduct = Conduct { keeps_settings: false, changes_arguments: false, interprets: false };

/// Each entry speaks for the packages that it calls too.
const PACKAGES: &[(Conduct, &str)] = &[
    (
        PLAIN,
        "abind ape backports base64enc bit bit64 blob boot brio broom bslib cachem caret checkmate chron class classInt cli \
         clock cluster colorspace commonmark cpp11 DBI dbplyr digest dplyr e1071 ellipsis emmeans evaluate fansi \
         farver fastmap forcats foreign fs ggplot2 ggridges glmnet glue gmp gower gridExtra gtable gtools hardhat \
         haven hms htmltools htmlwidgets igraph ipred isoband jsonlite KernSmooth knitr lattice lazyeval lifecycle \
         lme4 lubridate magrittr MASS mathjaxr matrixStats metafor mgcv mice mime minqa ModelMetrics mvtnorm nlme \
         nloptr nnet parallelly pillar pkgload plotly plyr png pROC prodlim proxy purrr R6 randomForest ranger rappdirs Rcpp \
         RcppArmadillo RcppEigen RcppTOML readr readxl recipes reshape2 rlang rmarkdown rpart RSQLite S7 sass scales \
         sourcetools statmod stringr survival tensorA tibble tidyr tidyselect tidyverse timechange tzdb utf8 vctrs \
         assertthat clipr codetools crayon generics highr labeling memoise munsell pkgconfig prettyunits \
         progress RColorBrewer viridisLite xtable vroom withr wk xfun xml2 xts yaml zoo",
    ),
    (
        Conduct { keeps_settings: true, ..PLAIN },
        // The runtime sees data.table's routines being called.
        "curl data.table glmmTMB magick openssl RcppParallel rjags Rmpfr rstan rstanarm s2 sf stringi systemfonts \
         terra TMB units",
    ),
    (Conduct { changes_arguments: true, ..PLAIN }, "Matrix"),
    (Conduct { keeps_settings: true, changes_arguments: true, ..PLAIN }, "collapse"),
    (Conduct { keeps_settings: true, interprets: true, ..PLAIN }, "JuliaCall reticulate"),
];

/// The starts of the names of the functions that change a package's constant objects: see `r/R/pointers.R`.
const CHANGERS: &[(&str, &[&str])] = &[
    ("magick", &["image_capture", "image_destroy", "image_draw", "image_graph"]),
    ("terra", &["add<-", "readStart", "readStop", "set.", "setMinMax", "update", "writeSt", "writeValues"]),
];

pub(crate) fn conduct(package: &str) -> Option<Conduct> {
    let has = |names: &str| names.split_ascii_whitespace().any(|name| name == package);
    let listed = PACKAGES.iter().find(|(_, names)| has(names)).map(|(conduct, _)| *conduct);
    listed.or(super::vocabulary::is_base(package).then_some(PLAIN))
}

pub(crate) fn is_plain(package: &str) -> bool {
    conduct(package) == Some(PLAIN)
}

/// Whether a call to `function` may change one of the constant objects of `package`.
pub(crate) fn changes_constants(package: &str, function: &str) -> bool {
    let changers = CHANGERS.iter().find(|(name, _)| *name == package);
    changers.is_none_or(|(_, starts)| starts.iter().any(|start| function.starts_with(start)))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    #[test]
    fn no_package_is_listed_twice() {
        let mut seen = HashSet::new();
        for name in super::PACKAGES.iter().flat_map(|(_, names)| names.split_ascii_whitespace()) {
            assert!(seen.insert(name), "{name}");
        }
    }
}
