//! Writes one document in the syntax of any flavour.

/// Defines `slow(tag, value)`, which takes long enough to count as slow, and logs its tag.
pub const SLOW: &str = r#"slow <- function(tag, value) {
  force(value)
  cat(tag, "\n", file = "runs.log", append = TRUE)
  if (!nzchar(Sys.getenv("HURRY"))) Sys.sleep(0.26)
  value
}"#;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavour {
    Sweave,
    /// `.Rmd` through `knitr::knit`.
    Knitr,
    /// `.Rnw` through `knitr::knit`.
    KnitrLatex,
    Render,
}

impl Flavour {
    pub const ALL: [Self; 4] = [Self::Sweave, Self::Knitr, Self::KnitrLatex, Self::Render];

    pub fn is_latex(self) -> bool {
        matches!(self, Self::Sweave | Self::KnitrLatex)
    }

    pub fn source(self) -> &'static str {
        if self.is_latex() { "paper.Rnw" } else { "paper.Rmd" }
    }

    pub fn output(self) -> &'static str {
        match self {
            Self::Sweave | Self::KnitrLatex => "paper.tex",
            Self::Knitr => "paper.md",
            Self::Render => "paper.html",
        }
    }
}

/// A document that starts by defining `slow`.
#[derive(Clone, Debug)]
pub struct Paper {
    pub flavour: Flavour,
    header: String,
    body: Vec<String>,
}

impl Paper {
    pub fn new(flavour: Flavour) -> Self {
        Self { flavour, header: String::new(), body: Vec::new() }.chunk_with("echo=FALSE", SLOW)
    }

    /// More lines for the YAML header or the preamble.
    pub fn header(mut self, lines: &str) -> Self {
        self.header = format!("{lines}\n");
        self
    }

    pub fn chunk(self, code: &str) -> Self {
        self.chunk_with("", code)
    }

    pub fn chunk_with(mut self, options: &str, code: &str) -> Self {
        self.body.push(match self.flavour.is_latex() {
            true => format!("<<{options}>>=\n{code}\n@\n"),
            false => format!("```{{{}}}\n{code}\n```\n", format!("r {options}").trim()),
        });
        self
    }

    pub fn figure(self, code: &str) -> Self {
        let options = if self.flavour == Flavour::Sweave { "fig=TRUE" } else { "" };
        self.chunk_with(options, code)
    }

    /// `{{code}}` is inline code.
    pub fn prose(mut self, text: &str) -> Self {
        let (open, close) = if self.flavour.is_latex() { ("\\Sexpr{", "}") } else { ("`r ", "`") };
        self.body.push(text.replace("{{", open).replace("}}", close) + "\n");
        self
    }

    pub fn text(&self) -> String {
        let (header, body) = (&self.header, self.body.join("\n"));
        match self.flavour {
            Flavour::Knitr | Flavour::Render => format!("---\ntitle: A paper\n{header}---\n\n{body}"),
            flavour => {
                let weaver = if flavour == Flavour::KnitrLatex { "% !Rnw weave = knitr\n" } else { "" };
                format!(
                    "{weaver}\\documentclass{{article}}\n{header}\\begin{{document}}\n\n{body}\n\\end{{document}}\n"
                )
            }
        }
    }
}

/// How an editor leaves the ends of lines.
#[derive(Clone, Copy, Debug)]
pub struct Saving {
    pub as_on_windows: bool,
    pub ends_last_line: bool,
}

impl Saving {
    pub const ALL: [Self; 4] = [
        Self { as_on_windows: false, ends_last_line: true },
        Self { as_on_windows: true, ends_last_line: true },
        Self { as_on_windows: false, ends_last_line: false },
        Self { as_on_windows: true, ends_last_line: false },
    ];

    pub fn of(self, text: &str) -> String {
        let text = if self.ends_last_line { text } else { text.trim_end_matches('\n') };
        text.replace('\n', if self.as_on_windows { "\r\n" } else { "\n" })
    }
}
