//! What can be told about a document without running it. The native tool weaves; what is read here only
//! picks that tool, orders a first build, points at lines, and (in [`prose`]) recognises edits that need no R.

mod active;
mod dialect;
mod layout;
mod literals;
mod options;
pub mod prose;
mod text;

use std::path::Path;

use serde::{Deserialize, Serialize};

use self::layout::{Block, InlineCode, Layout, Syntax};
pub(crate) use self::literals::renders;
pub use self::literals::{script_strings, script_written_names};
use self::options::Options;
use crate::model::{Diagnostic, Result};

/// The largest document that we read.
pub const MAX_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Format {
    Rnw,
    Rmd,
}

impl Format {
    /// By the extension, in any letter case. Quarto's documents have the syntax of R Markdown.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()? {
            extension if extension.eq_ignore_ascii_case("rnw") => Some(Self::Rnw),
            extension if extension.eq_ignore_ascii_case("rmd") => Some(Self::Rmd),
            extension if extension.eq_ignore_ascii_case("qmd") => Some(Self::Rmd),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Weaver {
    #[serde(alias = "Sweave")]
    Sweave,
    Knitr,
}

/// A chunk of code. Lines count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chunk {
    pub label: Option<String>,
    /// In lower case: `r`, `python`, ...
    pub engine: String,
    pub header_line: usize,
    /// The line of `code[0]`.
    pub first_code_line: usize,
    /// Without the chunk's indentation, and under knitr without its leading `#|` options.
    pub code: Vec<String>,
    /// The header's text after the engine, label included.
    pub options: String,
}

/// An inline expression.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inline {
    pub line: usize,
    pub code: String,
}

#[derive(Clone, Debug)]
pub struct Document {
    weaver: Option<Weaver>,
    suits_new_sweave: bool,
    chunks: Vec<Chunk>,
    /// Those of each chunk, from its header and its `#|` lines.
    options: Vec<Options>,
    inline: Vec<Inline>,
    /// The files of `\SweaveInput`, each with its line if that is outside a chunk.
    inputs: Vec<(String, Option<usize>)>,
}

impl Document {
    /// Scans a document by the rules of the weaver that it asks for, or else those of its format's default.
    pub fn parse(bytes: &[u8], format: Format) -> Result<Self> {
        Self::parse_for(bytes, format, None)
    }

    /// Scans a document for a known weaver: Sweave and knitr disagree on where an `.Rnw` chunk starts and ends.
    pub fn parse_for(bytes: &[u8], format: Format, weaver: Option<Weaver>) -> Result<Self> {
        let text = decode(bytes)?;
        let own = if format == Format::Rnw { dialect::weaver(&text) } else { Some(Weaver::Knitr) };
        let syntax = Syntax::of(format, weaver.or(own).unwrap_or(Weaver::Sweave));
        let layout = Layout::scan(&text, syntax);
        let (chunks, options) = layout.blocks.iter().map(|block| chunk(&layout, block, syntax)).unzip();
        let inline = |found: &InlineCode| Inline { line: found.line + 1, code: found.code.trim().to_owned() };
        let mut inline: Vec<_> = layout.inline.iter().map(inline).collect();
        inline.extend((format == Format::Rmd).then(|| braced_inline(&layout)).into_iter().flatten());
        inline.sort_by_key(|found| found.line);
        let input = |(index, line): (usize, &&str)| {
            let name = dialect::argument(line.trim_start(), "\\SweaveInput{")?;
            Some((name.to_owned(), (!layout.in_block(index)).then_some(index + 1)))
        };
        let inputs = layout.lines.iter().enumerate().filter(|_| format == Format::Rnw).filter_map(input).collect();
        let suits_new_sweave = format == Format::Rnw && own == Some(Weaver::Knitr) && dialect::suits_new_sweave(&text);
        Ok(Self { weaver: own, suits_new_sweave, chunks, options, inline, inputs })
    }

    /// The weaver that the document itself asks for or needs. For `.Rmd` that is always knitr.
    pub fn weaver(&self) -> Option<Weaver> {
        self.weaver
    }

    /// Whether it needs knitr only where R is older than 4.6.
    pub(crate) fn suits_new_sweave(&self) -> bool {
        self.suits_new_sweave
    }

    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks
    }

    pub fn inline(&self) -> &[Inline] {
        &self.inline
    }

    /// The documents that this one includes by a literal name, relative to its folder.
    pub fn includes(&self) -> Vec<String> {
        let inputs = self.inputs.iter().map(|(name, _)| name.clone());
        let called = self.code().flat_map(|code| literals::included_names(&code));
        literals::distinct(inputs.chain(self.options.iter().flat_map(Options::children)).chain(called))
    }

    /// Those of [`Self::includes`] that no code or option can leave out, each after its line.
    pub fn certain_includes(&self) -> Vec<(usize, String)> {
        let inputs = self.inputs.iter().filter_map(|(name, line)| Some(((*line)?, name.clone())));
        let may_skip =
            self.code().any(|code| code.contains("knit_exit") || (code.contains("opts_") && code.contains("eval")));
        let children =
            self.chunks.iter().zip(&self.options).filter(|_| !may_skip).flat_map(|(chunk, options)| {
                options.certain_children().into_iter().map(|name| (chunk.header_line, name))
            });
        inputs.chain(children).collect()
    }

    /// Those of [`Self::includes`] whose woven text goes straight into this document's: no code gets to change it.
    pub fn verbatim_includes(&self) -> Vec<String> {
        let strings = literals::distinct(self.code().flat_map(|code| script_strings(&code)));
        let mut names = self.includes();
        names.retain(|name| !strings.contains(name) && !self.inputs.contains(&(name.clone(), None)));
        names
    }

    /// The string literals in the code and chunk options that could be file names.
    pub fn strings(&self) -> Vec<String> {
        let in_options = self.options.iter().flat_map(Options::files);
        literals::distinct(self.code().flat_map(|code| script_strings(&code)).chain(in_options))
    }

    /// Those of [`Self::strings`] that stand in a call that looks like writing. It is a guess.
    pub fn written_names(&self) -> Vec<String> {
        literals::distinct(self.code().flat_map(|code| script_written_names(&code)))
    }

    fn code(&self) -> impl Iterator<Item = String> {
        let chunks = self.chunks.iter().map(|chunk| chunk.code.join("\n"));
        chunks.chain(self.inline.iter().map(|inline| inline.code.clone()))
    }
}

/// Quarto's way to write inline code.
fn braced_inline(layout: &Layout) -> Vec<Inline> {
    let found = lazy_regex::regex!(r"(?:^|[^`])(`\{r\}[ \t]([^`]+))").captures_iter(layout.text);
    let inline = found.filter_map(|found| {
        let start = found.get(1)?.start();
        let line = layout.starts.partition_point(|at| *at <= start);
        (!layout.in_block(line - 1)).then(|| Inline { line, code: found[2].trim().to_owned() })
    });
    inline.collect()
}

fn decode(bytes: &[u8]) -> Result<String> {
    if bytes.len() > MAX_BYTES {
        return Err(Diagnostic::new(format!("the document is larger than the limit of {} MiB", MAX_BYTES >> 20))
            .hint("keep data in files of their own, and read them from a chunk"));
    }
    if matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) {
        return Err(Diagnostic::new("the document is saved as UTF-16, which neither Sweave nor knitr reads")
            .hint("save it as UTF-8"));
    }
    Ok(text::readable(bytes))
}

fn chunk(layout: &Layout, block: &Block, syntax: Syntax) -> (Chunk, Options) {
    let header = layout.lines[block.lines.start];
    let indent = if syntax == Syntax::Sweave { "" } else { layout::indentation(header) };
    let mut code: Vec<String> = (layout.lines[block.code.clone()].iter())
        .map(|line| line.strip_prefix(indent).unwrap_or(line))
        .map(|line| line.strip_prefix(indent.trim_end()).unwrap_or(line).to_owned())
        .collect();
    let (engine, written) = match syntax {
        Syntax::Markdown => block.header.split_at(block.header.find([' ', ',']).unwrap_or(block.header.len())),
        _ => ("r", block.header),
    };
    let written = written.trim_matches([' ', '\t', ',']);
    let mut options = Options::parse(written);
    let taken = if syntax == Syntax::Sweave { 0 } else { options.add_comments(&code) };
    code.drain(..taken);
    let chunk = Chunk {
        label: options.text("label").or_else(|| options.text("id")).map(str::to_owned),
        engine: options.text("engine").unwrap_or(engine).to_lowercase(),
        header_line: block.lines.start + 1,
        first_code_line: block.code.start + taken + 1,
        code,
        options: written.to_owned(),
    };
    (chunk, options)
}
