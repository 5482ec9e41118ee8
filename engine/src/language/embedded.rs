//! The installable R package, embedded in the binary: the functions that authors call, without the build runtime.

use orchestrate_store::{Digest, Fingerprint};

pub const NAME: &str = "orchestrate";

macro_rules! embed {
    ($($name:literal,)*) => { &[$(($name, include_str!(concat!("../../r/", $name)))),*] };
}

pub const FILES: &[(&str, &str)] = embed![
    "DESCRIPTION", "LICENSE", "NAMESPACE", "R/api-cache.R", "R/api-code.R", "R/api-effects.R", "R/api-files.R",
    "R/api-inputs.R", "R/api-reactive.R", "R/api-service.R", "R/api-stored.R", "man/cache.Rd", "man/reactive.Rd",
    "man/value.Rd", "R/api-build.R", "R/api-editor.R", "R/api-surroundings.R", "inst/rstudio/addins.dcf",
    "man/build.Rd", "man/knit.Rd",
];

/// Of the copy that builds use, whatever is installed and whether or not it is loaded yet.
pub fn identity() -> Fingerprint {
    Digest::new("package").texts(FILES.iter().map(|(_, text)| text)).finish()
}
