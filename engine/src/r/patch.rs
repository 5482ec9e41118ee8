//! An edit that changes only the code of R chunks, which a weave that has already read the document can still take.

use lazy_regex::bytes_regex;

use crate::source::document::Chunk;
use crate::source::{Document, Format, Weaver};

pub struct Patch {
    /// The document after the edit.
    pub text: Vec<u8>,
    /// The number of each chunk that changed, with its old and new code.
    pub chunks: Vec<(usize, Vec<String>, Vec<String>)>,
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
        is_patch.then(|| Self { text: new.to_vec(), chunks })
    }

    /// A worker must not have begun this chunk.
    pub fn first_chunk(&self) -> usize {
        self.chunks.first().map_or(usize::MAX, |(number, _, _)| *number)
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
