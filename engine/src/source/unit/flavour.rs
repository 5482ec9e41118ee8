//! The ways in which R weaves.

use crate::source::document::{Format, Weaver};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavour {
    Sweave,
    /// `knitr::knit`
    Knitr(Format),
    /// `rmarkdown::render`
    Render,
    /// `bookdown::render_book`
    Book,
    Script,
}

impl Flavour {
    /// How its source is scanned.
    pub fn syntax(self) -> Option<(Format, Weaver)> {
        match self {
            Self::Sweave => Some((Format::Rnw, Weaver::Sweave)),
            Self::Knitr(format) => Some((format, Weaver::Knitr)),
            Self::Render | Self::Book => Some((Format::Rmd, Weaver::Knitr)),
            Self::Script => None,
        }
    }

    pub(crate) fn programs(self) -> &'static [&'static str] {
        if matches!(self, Self::Render | Self::Book) { &["Rscript", "pandoc"] } else { &["Rscript"] }
    }

    /// The extension of what the weaver writes, where we put that in place ourselves.
    pub fn woven_extension(self) -> Option<&'static str> {
        match self {
            Self::Sweave | Self::Knitr(Format::Rnw) => Some("tex"),
            Self::Knitr(Format::Rmd) => Some("md"),
            _ => None,
        }
    }
}
