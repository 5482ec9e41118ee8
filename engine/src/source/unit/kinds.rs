//! The kinds of unit, and the ways in which R weaves them. All else asks here what one is like.

use serde::{Deserialize, Serialize};

use super::FileName;
use crate::source::config::Step;
use crate::source::{Format, Weaver};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Kind {
    Document {
        source: FileName,
        format: Format,
        weaver: Weaver,
    },
    /// A bookdown folder, by its index.
    Book(FileName),
    Script(FileName),
    Step(Step),
    /// A website, by its `_site.yml`, or else by its index.
    Site(FileName),
    /// A `.qmd` outside a project.
    Quarto(FileName),
    /// A Quarto project, by its `_quarto.yml`.
    Project(FileName),
}

#[derive(Default)]
pub(crate) struct Description<'a> {
    /// What the graph calls it.
    pub noun: &'static str,
    pub source: Option<&'a FileName>,
    /// It has pages to look at, and its code runs in its own folder.
    pub is_document: bool,
    /// The R Markdown files of its folder are parts of it.
    pub has_chapters: bool,
    /// How R builds it, unless it is a command; and how with `--weave-only`, if it can stop there.
    pub built_by: Option<Flavour>,
    pub woven_by: Option<Flavour>,
    /// Of the files beside its source that it may become, the woven text first.
    pub extensions: &'static [&'static str],
}

impl Kind {
    pub(crate) fn describe(&self) -> Description<'_> {
        let of = |noun, source, flavour| Description {
            noun,
            source: Some(source),
            built_by: Some(flavour),
            ..Description::default()
        };
        let document = |source, built_by, woven_by, extensions| Description {
            is_document: true,
            woven_by: Some(woven_by),
            extensions,
            ..of("document", source, built_by)
        };
        match self {
            Self::Document { source, format: Format::Rnw, weaver } => {
                let flavour = if *weaver == Weaver::Sweave { Flavour::Sweave } else { Flavour::Knitr(Format::Rnw) };
                document(source, flavour, flavour, &["tex", "pdf"])
            }
            Self::Document { source, format: Format::Rmd, .. } => {
                let extensions = &["md", "html", "pdf", "docx", "pptx", "odt"];
                document(source, Flavour::Render, Flavour::Knitr(Format::Rmd), extensions)
            }
            Self::Book(index) => {
                Description { is_document: true, has_chapters: true, ..of("book", index, Flavour::Book) }
            }
            Self::Site(source) => {
                Description { is_document: true, has_chapters: true, ..of("site", source, Flavour::Site) }
            }
            Self::Quarto(source) => Description {
                is_document: true,
                extensions: &["html", "pdf", "docx", "md", "pptx", "odt", "epub"],
                ..of("document", source, Flavour::Quarto)
            },
            Self::Project(config) => {
                Description { is_document: true, has_chapters: true, ..of("project", config, Flavour::Quarto) }
            }
            Self::Script(source) => of("script", source, Flavour::Script),
            Self::Step(_) => Description { noun: "step", ..Description::default() },
        }
    }
}

/// The names of its variants are part of what results depend on.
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
    /// `rmarkdown::render_site`
    Site,
    /// `quarto render`, which asks for R or a kernel where a page has code.
    Quarto,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Weaving {
    /// The stage's name in the store and in events.
    pub stage: &'static str,
    /// Which of the runtime's weavers does it, and the packages which that needs. The last loads the others.
    pub driver: &'static str,
    pub packages: &'static [&'static str],
    /// How its source is scanned. A script is all code, and Quarto hands R a text of its own making.
    pub syntax: Option<(Format, Weaver)>,
    /// The extension of what the weaver writes, where we put that in place ourselves.
    pub woven_extension: Option<&'static str>,
    /// It goes on through pandoc, to the output formats that are asked for.
    pub uses_pandoc: bool,
    pub takes_parameters: bool,
    /// Its one call to pandoc can be made again without R.
    pub converts_once: bool,
    /// It weaves a copy of its sources whose name starts with this.
    pub merges_into: Option<&'static str>,
}

impl Flavour {
    pub(crate) fn weaving(self) -> Weaving {
        let weave = |driver, packages, format, weaver| {
            let woven_extension = Some(if format == Format::Rnw { "tex" } else { "md" });
            let syntax = Some((format, weaver));
            Weaving { stage: "weave", driver, packages, syntax, woven_extension, ..Weaving::default() }
        };
        let render = |driver, packages| Weaving {
            stage: "render",
            woven_extension: None,
            uses_pandoc: true,
            takes_parameters: true,
            ..weave(driver, packages, Format::Rmd, Weaver::Knitr)
        };
        match self {
            Self::Sweave => weave("sweave", &[], Format::Rnw, Weaver::Sweave),
            Self::Knitr(format) => weave("knitr", &["knitr"], format, Weaver::Knitr),
            Self::Render => Weaving { converts_once: true, ..render("rmarkdown", &["knitr", "rmarkdown"]) },
            Self::Book => Weaving { merges_into: Some("_main"), ..render("book", &["knitr", "rmarkdown", "bookdown"]) },
            Self::Site => Weaving { takes_parameters: false, ..render("site", &["knitr", "rmarkdown"]) },
            Self::Quarto => Weaving { syntax: None, ..render("quarto", &["knitr", "rmarkdown"]) },
            Self::Script => {
                Weaving { stage: "run", driver: "script", merges_into: Some("_main"), ..Weaving::default() }
            }
        }
    }

    pub fn syntax(self) -> Option<(Format, Weaver)> {
        self.weaving().syntax
    }

    pub fn woven_extension(self) -> Option<&'static str> {
        self.weaving().woven_extension
    }

    pub(crate) fn programs(self) -> &'static [&'static str] {
        // Quarto has a pandoc of its own.
        if self.weaving().uses_pandoc && self != Self::Quarto { &["Rscript", "pandoc"] } else { &["Rscript"] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// R weaves a document or runs a script.
    Weave(Flavour),
    /// LaTeX makes the PDF.
    Typeset,
    Command,
}

impl Stage {
    /// Its name in the store and in events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Weave(flavour) => flavour.weaving().stage,
            Self::Typeset => "typeset",
            Self::Command => "run",
        }
    }

    pub(crate) fn uses_pandoc(self) -> bool {
        matches!(self, Self::Weave(flavour) if flavour.weaving().uses_pandoc)
    }
}
