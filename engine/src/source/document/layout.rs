//! Finds the chunks and inline code of a text, by each weaver's own rules. Prose edits rely on
//! these rules being exact; where a case is not covered, the layout says so.

use std::ops::Range;

use crate::source::{Format, Weaver};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Sweave,
    /// `.Rnw` as knitr reads it.
    Latex,
    Markdown,
}

impl Syntax {
    pub fn of(format: Format, weaver: Weaver) -> Self {
        match (format, weaver) {
            (Format::Rmd, _) => Self::Markdown,
            (Format::Rnw, Weaver::Knitr) => Self::Latex,
            (Format::Rnw, Weaver::Sweave) => Self::Sweave,
        }
    }

    /// The text between a chunk header's delimiters, if `line` is one.
    fn header(self, line: &str) -> Option<&str> {
        if self != Self::Markdown {
            let line = if self == Self::Latex { line.trim_ascii_start() } else { line };
            return Some(line.strip_prefix("<<")?.rsplit_once(">>=")?.0);
        }
        let inside = line[fence(line)?.len()..].trim_ascii().strip_prefix('{')?.strip_suffix('}')?;
        let options = inside.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_');
        (options.len() < inside.len() && (options.is_empty() || options.starts_with([' ', ',']))).then_some(inside)
    }

    fn is_end(self, line: &str) -> bool {
        match self {
            Self::Sweave => line.starts_with('@'),
            Self::Latex => (line.trim_ascii().strip_prefix('@'))
                .is_some_and(|rest| rest.is_empty() || rest.trim_ascii_start().starts_with('%')),
            Self::Markdown => fence(line) == Some(line.trim_ascii_end()),
        }
    }
}

/// A chunk, as indices of lines.
pub struct Block<'a> {
    /// From the header to the closing line, if there is one.
    pub lines: Range<usize>,
    pub code: Range<usize>,
    pub header: &'a str,
}

pub struct InlineCode<'a> {
    /// With its delimiters.
    pub bytes: Range<usize>,
    pub line: usize,
    pub code: &'a str,
}

pub struct Layout<'a> {
    pub text: &'a str,
    pub lines: Vec<&'a str>,
    /// Where each line starts, and then the end of the text.
    pub starts: Vec<usize>,
    pub blocks: Vec<Block<'a>>,
    pub inline: Vec<InlineCode<'a>>,
    /// The weaver may read this text otherwise, or refuse it.
    pub is_doubtful: bool,
}

impl<'a> Layout<'a> {
    /// The layout is doubtful unless `text` ends each of its lines with a line feed.
    pub fn scan(text: &'a str, syntax: Syntax) -> Self {
        let is_doubtful = !text.is_empty() && !text.ends_with('\n');
        let ends = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
        let starts = [0].into_iter().chain(ends).chain(is_doubtful.then_some(text.len())).collect();
        let lines = text.split_terminator('\n').collect();
        let mut layout = Self { text, lines, starts, blocks: Vec::new(), inline: Vec::new(), is_doubtful };
        let (mut prose, mut index) = (0, 0);
        while let Some(line) = layout.lines.get(index) {
            let Some(header) = syntax.header(line) else {
                index += 1;
                continue;
            };
            layout.scan_prose(prose..index, syntax);
            let (code_end, end) = layout.end_of_chunk(index, syntax);
            layout.blocks.push(Block { lines: index..end, code: index + 1..code_end, header });
            (prose, index) = (end, end);
        }
        layout.scan_prose(prose..index, syntax);
        layout
    }

    pub fn in_block(&self, line: usize) -> bool {
        let next = self.blocks.partition_point(|block| block.lines.end <= line);
        self.blocks.get(next).is_some_and(|block| block.lines.contains(&line))
    }

    /// The line after the code, and the line after the chunk.
    fn end_of_chunk(&mut self, header: usize, syntax: Syntax) -> (usize, usize) {
        let opening = fence(self.lines[header]).filter(|_| syntax == Syntax::Markdown);
        let mut closes_later = None;
        for (index, line) in self.lines.iter().enumerate().skip(header + 1) {
            if syntax.header(line).is_some() {
                // Under another fence, a header is just a line of code.
                if opening.is_none_or(|fence| line.strip_prefix(fence).is_some_and(|rest| rest.starts_with('{'))) {
                    return (index, index);
                }
                self.is_doubtful |= header == 0;
            } else if syntax.is_end(line) {
                let Some(fence) = opening.filter(|fence| *fence != line.trim_ascii_end()) else {
                    return (index, index + 1);
                };
                // knitr lets any fence close a chunk that starts on the first line.
                if header == 0 || !*closes_later.get_or_insert_with(|| self.closes_after(index, fence)) {
                    self.is_doubtful = true;
                    return (index, index + 1);
                }
            }
        }
        (self.lines.len(), self.lines.len())
    }

    /// Whether the matching fence comes before another chunk opens with it.
    fn closes_after(&self, line: usize, fence: &str) -> bool {
        (self.lines[line + 1..].iter().filter_map(|line| line.strip_prefix(fence)))
            .find(|rest| rest.trim_ascii().is_empty() || rest.trim_start_matches('`').starts_with('{'))
            .is_some_and(|rest| rest.trim_ascii().is_empty())
    }

    /// Sweave looks for inline code line by line; knitr in all the text between two chunks.
    fn scan_prose(&mut self, lines: Range<usize>, syntax: Syntax) {
        if syntax == Syntax::Sweave {
            lines.for_each(|line| self.scan_inline(self.starts[line]..self.starts[line + 1], syntax));
        } else {
            self.scan_inline(self.starts[lines.start]..self.starts[lines.end], syntax);
        }
    }

    fn scan_inline(&mut self, bytes: Range<usize>, syntax: Syntax) {
        let (open, close) = if syntax == Syntax::Markdown { ("`r", '`') } else { ("\\Sexpr{", '}') };
        let text = &self.text[..bytes.end];
        let mut from = bytes.start;
        let mut comment = (usize::MAX, false);
        while let Some(start) = text[from..].find(open).map(|at| from + at) {
            from = start + open.len();
            let line = self.starts.partition_point(|&at| at <= start) - 1;
            if syntax == Syntax::Markdown {
                if !text[from..].starts_with([' ', '#']) || &text[self.starts[line]..start] == "``" {
                    continue;
                }
                from += 1;
            }
            let Some(length) = text[from..].find(close) else { return };
            if length == 0 && syntax != Syntax::Sweave {
                continue;
            }
            let code = &text[from..from + length];
            from += length + 1;
            if syntax == Syntax::Latex {
                // knitr first unwraps the code on comment lines, which can pair braces differently.
                if comment.0 != line {
                    comment = (line, is_comment(self.lines[line]));
                }
                self.is_doubtful |= code.contains(open) || (comment.1 && code.contains('\n'));
                if comment.1 {
                    continue;
                }
            }
            self.inline.push(InlineCode { bytes: start..from, line, code });
        }
    }
}

pub fn is_comment(latex_line: &str) -> bool {
    latex_line.trim_ascii_start().starts_with('%')
}

/// The spaces and quote marks before a line's text.
pub fn indentation(line: &str) -> &str {
    &line[..line.len() - line.trim_start_matches([' ', '\t', '>']).len()]
}

/// A line's opening backticks, with their indentation.
fn fence(line: &str) -> Option<&str> {
    let indent = indentation(line).len();
    let ticks = line[indent..].bytes().take_while(|&byte| byte == b'`').count();
    (ticks >= 3).then(|| &line[..indent + ticks])
}
