//! Splits a source into prose, which the weaver copies, and active pieces, which it may act on.

use std::ops::Range;

use super::layout::{Layout, Syntax, is_comment};
use super::prose::Position;

/// With one of these, a document is not copied from start to end by the usual rules.
const IRREGULAR: [&str; 4] = ["knit_exit", "set_parent", "knit_patterns", "\\SweaveSyntax"];
/// Sweave and knitr look for these anywhere in an `.Rnw`, to choose an encoding or to write the preamble.
const LATEX_MARKS: [&str; 7] = ["\\Sweave", "\\Vignette", "usepackage", "{graphicx}", "{xcolor}", "\\hlstd", "\\hlstr"];

/// A source is `prose[0] active[0] prose[1] ... prose[n]`, where prose may be empty.
pub struct Pieces<'a> {
    pub prose: Vec<&'a str>,
    pub active: Vec<&'a str>,
    pub has_inline_code: bool,
    /// The YAML header or the preamble.
    pub head: &'a str,
}

/// `None` if we cannot tell what the weaver does with `text`.
pub fn split(text: &str, syntax: Syntax, position: Position) -> Option<Pieces<'_>> {
    let layout = Layout::scan(text, syntax);
    if layout.is_doubtful || IRREGULAR.iter().any(|mark| text.contains(mark)) {
        return None;
    }
    // knitr joins its parts with line feeds, so the one after a chunk is prose. Sweave drops whole lines.
    let bytes = |lines: Range<usize>| {
        layout.starts[lines.start]..layout.starts[lines.end] - usize::from(syntax != Syntax::Sweave)
    };
    let head = if syntax == Syntax::Markdown { front_matter(&layout, position) } else { preamble(&layout, position)? };
    let mut ranges: Vec<Range<usize>> = (head > 0).then(|| bytes(0..head)).into_iter().collect();
    ranges.extend(layout.blocks.iter().map(|block| bytes(block.lines.clone())));
    ranges.extend(layout.inline.iter().map(|inline| inline.bytes.clone()));
    let marked = layout.lines.iter().enumerate().filter(|(_, line)| is_active(line, syntax));
    ranges.extend(marked.map(|(index, _)| bytes(index..index + 1)));
    ranges.sort_by_key(|range| range.start);

    let mut merged: Vec<Range<usize>> = Vec::new();
    for range in ranges {
        match merged.last_mut() {
            Some(last) if range.start < last.end => last.end = last.end.max(range.end),
            _ => merged.push(range),
        }
    }
    let starts = [0].into_iter().chain(merged.iter().map(|range| range.end));
    let ends = merged.iter().map(|range| range.start).chain([text.len()]);
    Some(Pieces {
        prose: starts.zip(ends).map(|(start, end)| &text[start..end]).collect(),
        active: merged.iter().map(|range| &layout.text[range.clone()]).collect(),
        head: &text[..layout.starts[head].min(text.len())],
        has_inline_code: !layout.inline.is_empty(),
    })
}

fn is_active(line: &str, syntax: Syntax) -> bool {
    let is_marked = || LATEX_MARKS.iter().any(|mark| line.contains(mark));
    match syntax {
        Syntax::Sweave => line.starts_with('@') || is_marked(),
        Syntax::Latex => {
            line.trim_ascii_start().starts_with('@') || (is_comment(line) && line.contains("\\Sexpr")) || is_marked()
        }
        Syntax::Markdown => line.contains("`{r}") || line.contains("{{< include"),
    }
}

/// How many lines the LaTeX preamble takes, `\begin{document}` included.
fn preamble(layout: &Layout, position: Position) -> Option<usize> {
    let last = |mark: &str| {
        (0..layout.lines.len()).rev().find(|&index| layout.lines[index].contains(mark) && !layout.in_block(index))
    };
    let (class, begin) = (last("\\documentclass"), last("\\begin{document}"));
    // knitr inserts its header after the class's closing brace, on whichever line that is.
    let is_regular = class <= begin && (position == Position::Main || begin.is_none());
    is_regular.then(|| begin.map_or(0, |index| index + 1))
}

/// How many lines the YAML header takes, by the widest of the rules that knitr and rmarkdown apply.
fn front_matter(layout: &Layout, position: Position) -> usize {
    let lines = &layout.lines;
    let is_dashes = |index: &usize| lines[*index].trim_ascii_end() == "---";
    let Some(open) = (0..lines.len()).find(is_dashes) else { return 0 };
    let opening = layout.text[..layout.starts[open]].trim_start();
    if !opening.is_empty() && !opening.starts_with("<!--") {
        return 0;
    }
    let dashes = (open + 1..lines.len()).find(is_dashes);
    let dots = (open + 1..dashes.unwrap_or(lines.len())).find(|&index| lines[index].trim_ascii_end() == "...");
    // In a child, knitr blanks everything up to the second line of dashes.
    let close = if position == Position::Main { dots.or(dashes) } else { dashes.or(dots) };
    close.unwrap_or(open) + 1
}
