//! What to say when something that a build needs is not installed.

use std::path::Path;

use crate::model::Diagnostic;

/// How to get a program on this system.
pub fn advice(debian: &str, homebrew: &str, otherwise: &str) -> String {
    if is_debian() {
        format!("install it with `sudo apt-get install {debian}`")
    } else if cfg!(target_os = "macos") {
        format!("install it with `brew install {homebrew}`")
    } else {
        format!("install {otherwise}")
    }
}

fn is_debian() -> bool {
    Path::new("/etc/debian_version").exists()
}

pub fn missing_r() -> Diagnostic {
    let hint = advice("r-base-core", "r", "R from https://www.r-project.org");
    Diagnostic::new("R is not installed: there is no `Rscript` on the PATH").hint(hint)
}

pub fn missing_pandoc() -> Diagnostic {
    Diagnostic::new("pandoc is not installed, and rmarkdown needs it")
        .hint(advice("pandoc", "pandoc", "pandoc from https://pandoc.org") + ", or stop at the .md with --weave-only")
}

pub fn missing_quarto() -> Diagnostic {
    let hint = match cfg!(target_os = "macos") {
        true => "install it with `brew install --cask quarto`",
        false => "install it from https://quarto.org/docs/get-started/, or put the folder of its `quarto` on the PATH",
    };
    Diagnostic::new("Quarto is not installed: there is no `quarto` on the PATH").hint(hint)
}

pub fn missing_latex(tex: &str) -> Diagnostic {
    let hint = advice("latexmk texlive-latex-extra texlive-fonts-recommended", "texlive", "TeX Live with latexmk");
    Diagnostic::new(format!("LaTeX is not installed, so the build stops at {tex}")).hint(hint)
}

pub fn package_advice(package: &str) -> String {
    let from_r = format!("install it with `Rscript -e 'install.packages(\"{package}\")'`");
    if is_debian() { format!("{from_r}, or `sudo apt-get install r-cran-{}`", package.to_lowercase()) } else { from_r }
}
