//! A source as its lines of text and its chunks, with the files that it includes in their places.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use lazy_regex::{Lazy, Regex, lazy_regex, regex, regex_captures, regex_is_match};

use super::Origin;

static INLINE: Lazy<Regex> = lazy_regex!(r"\\Sexpr\{[^}]*\}");

/// A line of text that is not blank, or a whole chunk.
pub(super) struct Piece<'a> {
    source: usize,
    pub line: usize,
    pub text: &'a str,
    /// The lines of a chunk, whose header is `text`.
    pub code: Option<Vec<&'a str>>,
}

fn is_header(text: &str) -> bool {
    regex_is_match!(r"^\s*<<.*>>=", text)
}

fn is_end(text: &str) -> bool {
    regex_is_match!(r"^(?:@(?:\s|$)|\s*@\s*(?:%.*)?$)", text)
}

/// The line of each chunk's `@`, by that of its header.
pub(super) fn chunk_ends(text: &str) -> HashMap<usize, usize> {
    let mut header = None;
    let close = |(line, text)| {
        header = if is_header(text) { Some(line) } else { header };
        header.take_if(|_| is_end(text)).map(|header| (header, line))
    };
    (1..).zip(text.lines()).filter_map(close).collect()
}

/// The pieces of `sources[source]`. The files that it includes are taken out of `unused`.
pub(super) fn flatten<'a>(source: usize, sources: &'a [(PathBuf, String)], unused: &mut Vec<usize>) -> Vec<Piece<'a>> {
    let mut pieces: Vec<Piece> = Vec::new();
    let mut chunk = None;
    for (line, text) in (1..).zip(sources[source].1.lines()) {
        let piece = Piece { source, line, text, code: None };
        if is_header(text) {
            chunk = Some(pieces.len());
            pieces.push(Piece { code: Some(Vec::new()), ..piece });
        } else if is_end(text) {
            chunk = None;
        } else if let Some(code) = chunk.and_then(|at| pieces[at].code.as_mut()) {
            code.push(text);
        } else if !text.trim().is_empty() {
            pieces.push(piece);
        }
        for name in included_names(text).into_iter().map(|name| name.trim_start_matches(['.', '/'])) {
            let is_named = |path: &Path| path.ends_with(name) || path.with_extension("").ends_with(name);
            if let Some(at) = unused.iter().position(|other| is_named(&sources[*other].0)) {
                pieces.extend(flatten(unused.remove(at), sources, unused));
            }
        }
    }
    pieces
}

fn included_names(text: &str) -> Vec<&str> {
    let alone = regex_captures!(r"^\s*(?:\\SweaveInput\{|#\|\s*child:\s*)([^}\x22'\[]+)", text).map(|it| it.1.trim());
    let listed = regex_captures!(r"(?:^\s*(?:<<|#\|).*\bchild\s*[=:]|knit_child\()(.*)", text).map_or("", |it| it.1);
    let quoted = regex!(r#"["']([^"']+\.\w+)["']"#).captures_iter(listed).filter_map(|found| found.get(1));
    alone.into_iter().chain(quoted.map(|name| name.as_str())).collect()
}

/// Whether `line` is these parts, with anything between them.
pub(super) fn fits(parts: &[&str], line: &str) -> bool {
    let [first, middle @ .., last] = parts else { return false };
    let inside = line.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    inside.and_then(|inside| middle.iter().try_fold(inside, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

impl<'a> Piece<'a> {
    pub fn origin(&self) -> Origin {
        Origin { source: self.source, line: self.line, exact_line: self.line, is_copied: false }
    }

    pub fn has_inline_code(&self) -> bool {
        self.code.is_none() && INLINE.is_match(self.text)
    }

    /// `None` unless it has both inline code and other text.
    pub fn text_around_code(&self) -> Option<Vec<&'a str>> {
        let parts = self.has_inline_code().then(|| Vec::from_iter(INLINE.split(self.text.trim())));
        parts.filter(|parts| parts.iter().any(|part| !part.trim().is_empty()))
    }
}
