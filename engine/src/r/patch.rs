//! An edit that a weave which has already read the document can still take: new code for some chunks, or under knitr
//! a new text for all that it has not yet come to.

use lazy_regex::bytes_regex;

use crate::source::document::Chunk;
use crate::source::document::prose::has_same_head;
use crate::source::{Document, Format, Weaver};

pub struct Patch {
    /// The document after the edit.
    pub text: Vec<u8>,
    /// The number of each chunk that changed, with its old and new code.
    pub chunks: Vec<(usize, Vec<String>, Vec<String>)>,
    /// If more than code has changed: the chunks at the start that have not, each with its old and new line.
    pub(crate) kept: Option<Vec<(usize, usize)>>,
}

/// Whether each chunk's code is used at its own place only.
pub fn is_patchable(text: &[u8]) -> bool {
    let reuses_code = bytes_regex!(
        r"(?m-u)ref[.-]label|knit_code|all_labels|hook_purl|SweaveSyntax|knit_patterns|<<[^\n]*>>[ \t\r]*$"
    );
    std::str::from_utf8(text).is_ok() && !reuses_code.is_match(text)
}

/// The lines of a document that are not the code of `changed`, with a mark in place of each such chunk.
fn frame<'a>(text: &'a [u8], changed: impl Iterator<Item = &'a Chunk>) -> Vec<Option<&'a [u8]>> {
    let mut lines: Vec<_> = text.split_inclusive(|byte| *byte == b'\n').map(Some).collect();
    for chunk in changed.collect::<Vec<_>>().into_iter().rev() {
        let start = (chunk.first_code_line - 1).min(lines.len());
        lines.splice(start..(start + chunk.code.len()).min(lines.len()), [None]);
    }
    lines
}

/// Whether no text comes before a chunk; and the chunk's lines, with those of that text if it has inline code.
type Stretch<'a> = (bool, Vec<&'a [u8]>);

/// For each chunk, with its line.
fn stretches<'a>(text: &'a [u8], document: &Document) -> Vec<(usize, Stretch<'a>)> {
    let (lines, mut after_last) = (Vec::from_iter(text.split(|byte| *byte == b'\n')), 1);
    let stretch = |chunk: &Chunk| {
        let (prose, end) = (after_last..chunk.header_line, chunk.first_code_line + chunk.code.len());
        let has_code = document.inline().iter().any(|inline| prose.contains(&inline.line));
        let start = if has_code { prose.start } else { chunk.header_line };
        after_last = end + 1;
        (chunk.header_line, (prose.is_empty(), lines.get(start - 1..end - 1).unwrap_or_default().to_vec()))
    };
    document.chunks().iter().map(stretch).collect()
}

impl Patch {
    /// `None` if anything else differs. With no difference at all, the patch is empty.
    pub fn between(old: &[u8], new: &[u8], (format, weaver): (Format, Weaver)) -> Option<Self> {
        let parse = |text| Document::parse_for(text, format, Some(weaver)).ok().filter(|_| is_patchable(text));
        let (before, after) = (parse(old)?, parse(new)?);
        let pairs = before.chunks().iter().zip(after.chunks()).enumerate();
        let changed: Vec<_> = pairs.filter(|(_, (old, new))| old.code != new.code).collect();
        let old_lines: Vec<&[u8]> = old.split(|byte| *byte == b'\n').collect();
        let is_plain = |(_, (old, new)): &(usize, (&Chunk, &Chunk))| {
            let is_unique = before.chunks().iter().filter(|other| other.code == old.code).count() == 1;
            let is_indented =
                !matches!(old_lines.get(old.header_line - 1).and_then(|line| line.first()), Some(b'`' | b'<'));
            let has_code = |chunk: &Chunk| chunk.code.first().is_some_and(|line| !line.trim().is_empty());
            // Sweave takes line numbers, and included files, from its chunks too.
            let is_inert = |line: &String| !line.starts_with("#line") && !line.starts_with("\\Sweave");
            let is_r_code = old.engine == "r" && has_code(old) && has_code(new);
            is_r_code && is_unique && !is_indented && new.code.iter().all(is_inert)
        };
        let keeps_lines = changed.iter().all(|(_, (old, new))| old.code.len() == new.code.len());
        let is_patch = changed.iter().all(is_plain)
            && (keeps_lines || memchr::memmem::find(old, b"concordance").is_none())
            && (old.is_ascii() == new.is_ascii() || weaver == Weaver::Knitr)
            && frame(old, changed.iter().map(|(_, (old, _))| *old))
                == frame(new, changed.iter().map(|(_, (_, new))| *new));
        let chunks = changed.iter().map(|(number, (old, new))| (*number, old.code.clone(), new.code.clone())).collect();
        is_patch.then(|| Self { text: new.to_vec(), chunks, kept: None })
    }

    /// For any other edit that leaves the head of the document alone.
    pub(crate) fn of_the_rest(old: &[u8], new: &[u8], (format, weaver): (Format, Weaver)) -> Option<Self> {
        let is_plain = |text: &[u8]| is_patchable(text) && memchr::memmem::find(text, b"concordance").is_none();
        let parse = |text| Document::parse_for(text, format, Some(weaver)).ok().filter(|_| is_plain(text));
        let (before, after) = (parse(old).filter(|_| weaver == Weaver::Knitr)?, parse(new)?);
        let pairs = stretches(old, &before).into_iter().zip(stretches(new, &after));
        let kept = pairs.take_while(|(old, new)| old.1 == new.1).map(|(old, new)| (old.0, new.0)).collect();
        has_same_head(old, new, format).then(|| Self { text: new.to_vec(), chunks: Vec::new(), kept: Some(kept) })
    }

    /// Where a line that the worker has passed stands now.
    pub(crate) fn line(&self, old: usize) -> usize {
        let above = self.kept.iter().flatten().rfind(|(line, _)| *line <= old);
        above.map_or(old, |(line, new)| old - line + new)
    }

    /// A worker must not have begun this chunk.
    pub fn first_chunk(&self) -> usize {
        let edited = self.chunks.first().map_or(usize::MAX, |(number, _, _)| *number);
        self.kept.as_ref().map_or(edited, Vec::len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OLD: &str = "Text.\n\n```{r a}\nx <- 1\n```\n\n```{r b}\ny <- 2\n```\n";

    fn patch(old: &str, new: &str) -> Option<Vec<usize>> {
        let patch = Patch::between(OLD.as_bytes(), OLD.replace(old, new).as_bytes(), (Format::Rmd, Weaver::Knitr))?;
        Some(patch.chunks.iter().map(|(number, _, _)| *number).collect())
    }

    #[test]
    fn an_edit_of_code_is_a_patch() {
        assert_eq!(patch("y <- 2", "y <- 3\nz <- 4"), Some(vec![1]));
    }

    #[test]
    fn any_other_edit_keeps_the_chunks_above_it() {
        let kept = |old, new| {
            let new = OLD.replace(old, new);
            Patch::of_the_rest(OLD.as_bytes(), new.as_bytes(), (Format::Rmd, Weaver::Knitr))?.kept
        };
        assert_eq!(kept("Text.", "More\ntext."), Some(vec![(3, 4), (7, 8)]));
        assert_eq!(kept("r b", "r b, echo=FALSE"), Some(vec![(3, 3)]));
        assert_eq!(kept("Text.", "`r 1`"), Some(vec![]));
        assert_eq!(kept("Text.", "---\ntitle: T\n---"), None);
    }

    #[test]
    fn prose_options_new_chunks_and_reused_code_are_not() {
        for (old, new) in [
            ("Text", "Words"),
            ("r b", "r b, echo=FALSE"),
            ("y <- 2", "#| echo: false\ny <- 2"),
            ("y <- 2", "y <- 2\n```\n```{r}\n3"),
            ("y <- 2", "<<a>>"),
        ] {
            assert_eq!(patch(old, new), None, "{new}");
        }
    }
}
