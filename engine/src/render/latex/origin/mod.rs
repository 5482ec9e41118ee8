//! Maps the lines of the woven `.tex` file back to the lines that the author wrote.
//!
//! Weaving copies text and replaces code, so a diff against the sources' text anchors most lines. Whatever lies
//! between two anchors came from the inline code and the chunks that lie between them in the source. Only the texts
//! are needed, so it holds after a splice as it does after a weave.

mod pieces;
mod printers;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::PathBuf;

use pieces::Piece;
use similar::{Algorithm, DiffOp, capture_diff_slices};

/// Where a woven line came from. Lines count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    /// A position among the sources.
    pub source: usize,
    /// For what a chunk printed, that of its header.
    pub line: usize,
    /// The same, but in a chunk the line of code that was last echoed, and for a blank line its own.
    pub exact_line: usize,
    /// The line is the author's text, and no guess.
    is_copied: bool,
}

/// The file, line and text that gave rise to `line` of `woven`. Lines count from 1.
///
/// `sources` holds the document first, then the files that it includes. A line that a chunk printed maps to the
/// chunk's header, and a blank line to what precedes it.
pub fn source_line(woven: &str, line: usize, sources: &[(PathBuf, String)]) -> Option<(PathBuf, usize, String)> {
    SourceMap::of(woven, sources.to_vec()).place(line)
}

/// Gives [`source_line`] for many lines of one text.
pub(crate) struct SourceMap {
    sources: Vec<(PathBuf, String)>,
    origins: Vec<Option<Origin>>,
}

impl SourceMap {
    pub fn of(woven: &str, sources: Vec<(PathBuf, String)>) -> Self {
        Self { origins: origins_of(woven, &sources), sources }
    }

    pub fn place(&self, line: usize) -> Option<(PathBuf, usize, String)> {
        let origin = (*self.origins.get(line.checked_sub(1)?)?)?;
        let (file, text) = &self.sources[origin.source];
        Some((file.clone(), origin.line, text.lines().nth(origin.line - 1)?.to_owned()))
    }
}

/// One for each line of `woven`.
pub(crate) fn origins_of(woven: &str, sources: &[(PathBuf, String)]) -> Vec<Option<Origin>> {
    let lines: Vec<_> = woven.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let mut unused = Vec::from_iter(0..sources.len());
    let mut found = vec![None; lines.len()];
    if !unused.is_empty() {
        found = align(&pieces::flatten(unused.remove(0), sources, &mut unused), &lines);
    }
    while !unused.is_empty() {
        place_stray(&pieces::flatten(unused.remove(0), sources, &mut unused), &lines, &mut found);
    }
    // TeX ends a paragraph at a blank line, and gives its boxes that line's number.
    let blanks_of = |text: &str| Vec::from_iter((1..).zip(text.lines()).filter(|it| is_blank(it.1)).map(|it| it.0));
    let blanks: Vec<Vec<usize>> = sources.iter().map(|(_, text)| blanks_of(text)).collect();
    let ends = sources.iter().map(|(_, text)| pieces::chunk_ends(text)).collect::<Vec<_>>();
    let as_blank = |origin: Origin| {
        let last = ends[origin.source].get(&origin.line).map_or(origin.exact_line, |end| origin.exact_line.max(*end));
        let exact_line = blanks[origin.source].binary_search(&(last + 1)).map_or(origin.exact_line, |_| last + 1);
        Origin { exact_line, ..origin }
    };
    let (mut found, mut last) = (found.into_iter().peekable(), None::<Origin>);
    let next = |text| {
        let is_inside_chunk = found
            .peek()
            .copied()
            .flatten()
            .zip(last)
            .is_some_and(|(next, last)| (next.source, next.line) == (last.source, last.line));
        last = match is_blank(text) {
            true if is_inside_chunk => last,
            true => last.map(as_blank),
            false => found.next().flatten(),
        };
        last
    };
    woven.lines().map(next).collect()
}

fn is_blank(text: &str) -> bool {
    text.trim().is_empty()
}

/// A file that is included under a computed name has no known place. It is sought among the lines that are no copies.
fn place_stray(pieces: &[Piece], lines: &[&str], found: &mut [Option<Origin>]) {
    let is_copied = |origin: &Option<Origin>| origin.is_some_and(|origin| origin.is_copied);
    let open = Vec::from_iter((0..lines.len()).filter(|at| !is_copied(&found[*at])));
    let own = align(pieces, &Vec::from_iter(open.iter().map(|at| lines[*at])));
    let anchors = Vec::from_iter((0..open.len()).filter(|at| is_copied(&own[*at])));
    let unbroken = anchors.windows(2).filter(|pair| open[pair[1]] - open[pair[0]] == pair[1] - pair[0]);
    for at in unbroken.flat_map(|pair| pair[0]..pair[1]).chain(anchors.iter().copied()) {
        found[open[at]] = own[at];
    }
}

/// The origin of each of the `lines`, which are trimmed and not blank.
fn align(pieces: &[Piece], lines: &[&str]) -> Vec<Option<Origin>> {
    let texts: Vec<_> = pieces.iter().map(|piece| piece.text.trim()).collect();
    let copies = capture_diff_slices(Algorithm::Patience, &texts, lines).into_iter().flat_map(|step| match step {
        DiffOp::Equal { old_index, new_index, len } => (old_index..old_index + len).zip(new_index..),
        _ => (0..0).zip(0..),
    });
    let end = (pieces.len(), lines.len());
    let (mut anchors, mut start) = (Vec::new(), (0, 0));
    for copy in copies.chain([end]) {
        anchors.extend(inline_anchors(pieces, start.0..copy.0, lines, start.1..copy.1));
        anchors.push(copy);
        start = (copy.0 + 1, copy.1 + 1);
    }
    let (mut found, mut from) = (Vec::new(), 0);
    for (piece, line) in anchors {
        let printed = &lines[found.len()..line];
        match &pieces[from..piece] {
            // With nothing between the anchors, the weaver itself added the lines.
            [] => found.extend(printed.iter().map(|_| pieces.get(from).or(pieces.last()).map(Piece::origin))),
            between => found.extend(printers::share_out(between, printed).into_iter().map(Some)),
        }
        found.extend(pieces.get(piece).map(|piece| Some(Origin { is_copied: true, ..piece.origin() })));
        from = piece + 1;
    }
    found
}

/// A line with inline code is an anchor too, once it is found by the text around the code.
fn inline_anchors(pieces: &[Piece], from: Range<usize>, lines: &[&str], mut made: Range<usize>) -> Vec<(usize, usize)> {
    let find = |piece: usize| {
        let parts = pieces[piece].text_around_code()?;
        let line = made.clone().find(|line| pieces::fits(&parts, lines[*line]))?;
        made.start = line + 1;
        Some((piece, line))
    };
    from.filter_map(find).collect()
}
