//! Carries an edit of prose into the woven output without running R.
//!
//! The weaver copies prose and replaces each active piece with text that we know nothing about. So the woven
//! file is the prose pieces in order, with anything between them. Placing each piece as early as it can go, and then
//! as late as it can go, brackets its true place; where the two agree, that place is certain, whatever chunks printed.

use std::collections::BTreeSet;

use lazy_regex::bytes_regex;
use memchr::memmem;

use super::MAX_BYTES;
use super::active::{self, Pieces};
use super::layout::Syntax;
use super::text::{BOM, Charset};
use crate::source::{Format, Weaver};

/// Where the edited source stands in the woven file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// It is the document that was woven.
    Main,
    /// The weave read it, and only through [`crate::source::Document::verbatim_includes`] at each level.
    Included,
}

/// The bytes that the weaver would write from `new_source`, given that it wrote `woven` from `old_source`;
/// or `None` when that is not certain.
///
/// The caller vouches for what the source cannot show: no text or document hook, no concordance, the weaver's
/// standard patterns, no chunk that read the source, and no `knit_exit()` called from another file.
pub fn splice(
    old_source: &[u8],
    new_source: &[u8],
    woven: &[u8],
    format: Format,
    weaver: Weaver,
    position: Position,
) -> Option<Vec<u8>> {
    if old_source.len().max(new_source.len()) > MAX_BYTES || old_source.starts_with(BOM) != new_source.starts_with(BOM)
    {
        return None;
    }
    let syntax = Syntax::of(format, weaver);
    let declared = if syntax == Syntax::Sweave { declared_charset(old_source) } else { Some(Charset::Utf8) };
    let charset = declared.unwrap_or(Charset::Bytes);
    let (old_text, new_text) = (charset.decode(old_source)?, charset.decode(new_source)?);
    let (old, new) = (active::split(&old_text, syntax, position)?, active::split(&new_text, syntax, position)?);
    if old.active != new.active || (syntax == Syntax::Sweave && !sweave_copies(&old, &new, woven, declared)) {
        return None;
    }

    let pieces: Vec<Vec<u8>> = old.prose.iter().map(|piece| charset.encode(piece)).collect();
    let places = locate(&pieces, woven, position)?;
    let mut spliced = Vec::with_capacity(woven.len() + new_source.len().saturating_sub(old_source.len()));
    let mut copied = 0;
    for (index, edited) in new.prose.iter().enumerate().filter(|(index, edited)| old.prose[*index] != **edited) {
        let start = places[index]?;
        spliced.extend_from_slice(&woven[copied..start]);
        spliced.extend(charset.encode(edited));
        copied = start + pieces[index].len();
    }
    spliced.extend_from_slice(&woven[copied..]);
    Some(spliced)
}

/// The lines that knitr sees, however the file was saved.
fn lines(source: &[u8]) -> Option<String> {
    Charset::Utf8.decode(Some(source).filter(|source| source.len() <= MAX_BYTES)?)
}

/// Whether knitr goes over two texts by its usual rules, and they `agree`.
fn compare(old: &[u8], new: &[u8], syntax: Syntax, agree: impl Fn(Pieces, Pieces) -> bool) -> bool {
    let texts = [old, new].map(lines);
    let [before, after] = texts.each_ref().map(|text| active::split(text.as_ref()?, syntax, Position::Main));
    old.starts_with(BOM) == new.starts_with(BOM) && before.zip(after).is_some_and(|(old, new)| agree(old, new))
}

/// Whether two texts of an R Markdown document differ only in their prose.
pub(crate) fn has_same_code(old: &[u8], new: &[u8]) -> bool {
    compare(old, new, Syntax::Markdown, |old, new| old.active == new.active)
}

/// Whether `word` may stand in the prose of an R Markdown document.
pub(crate) fn mentions(text: &[u8], word: &str) -> bool {
    let is_only_in_code = || {
        let text = lines(text)?;
        Some(!active::split(&text, Syntax::Markdown, Position::Main)?.prose.iter().any(|piece| piece.contains(word)))
    };
    memmem::find(text, word.as_bytes()).is_some() && is_only_in_code() != Some(true)
}

/// Whether knitr goes over two texts by its usual rules, and all that is read of them before that is the same.
pub(crate) fn has_same_head(old: &[u8], new: &[u8], format: Format) -> bool {
    compare(old, new, Syntax::of(format, Weaver::Knitr), |old, new| old.head == new.head) && sets_alike(old, new)
}

/// rmarkdown looks through the whole text for some fields, to decide on pandoc's arguments.
pub(crate) fn sets_alike(old: &[u8], new: &[u8]) -> bool {
    let fields = bytes_regex!(
        r"(?m-u)^[ \t]*(?:geometry|documentclass|subtitle|header-includes)[ \t]*:|references:|bibliography:"
    );
    let found = |text| BTreeSet::from_iter(fields.find_iter(text).map(|field| field.as_bytes()));
    found(old) == found(new)
}

/// For each piece, its offset in `woven` if only one is possible. `None` if the pieces are not all there.
fn locate(pieces: &[Vec<u8>], woven: &[u8], position: Position) -> Option<Vec<Option<usize>>> {
    let is_first = |index| position == Position::Main && index == 0;
    let is_last = |index| position == Position::Main && index + 1 == pieces.len();
    let mut places = Vec::with_capacity(pieces.len());
    let mut from = 0;
    for (index, piece) in pieces.iter().enumerate() {
        let rest = &woven[from..];
        let start =
            from + if is_last(index) { rest.strip_suffix(&piece[..])?.len() } else { memmem::find(rest, piece)? };
        if is_first(index) && start != 0 {
            return None;
        }
        places.push(Some(start));
        from = start + piece.len();
    }
    let mut until = woven.len();
    for (index, piece) in pieces.iter().enumerate().rev() {
        until = if is_first(index) { 0 } else { memmem::rfind(&woven[..until], piece)? };
        places[index] = places[index].filter(|&earliest| earliest == until);
    }
    Some(places)
}

/// Whether Sweave, which re-encodes text and substitutes with `sub()`, copies the edited prose byte for byte.
fn sweave_copies(old: &Pieces, new: &Pieces, woven: &[u8], declared: Option<Charset>) -> bool {
    // An `\Sexpr` whose value is NA turns its whole line into `NA`.
    if old.has_inline_code && (woven.starts_with(b"NA\n") || memmem::find(woven, b"\nNA\n").is_some()) {
        return false;
    }
    let mut edited = old.prose.iter().zip(&new.prose).filter(|(old, new)| old != new).map(|(_, new)| new);
    // Other text goes through R's locale. Only old text of that kind, found unchanged, shows that it survives.
    let survives = declared.is_some() && old.prose.iter().any(|piece| !piece.is_ascii());
    edited.all(|piece| piece.is_ascii() || (survives && !piece.contains(|c| ('\u{80}'..'\u{A0}').contains(&c))))
}

/// The encoding that the source declares to Sweave, if it is UTF-8 or Latin-1.
fn declared_charset(source: &[u8]) -> Option<Charset> {
    let text = super::text::readable(source);
    let lines = || text.lines().map(str::trim_ascii);
    let comments = || lines().filter_map(|line| Some(line.strip_prefix('%')?.trim_start_matches(['%', ' ', '\t'])));
    let input_encoding = || {
        lines().take_while(|line| !line.starts_with("\\begin{document}")).find_map(|line| {
            let (option, package) = line.strip_prefix("\\usepackage[")?.split_once(']')?;
            (package.starts_with("{inputenc}") || package.starts_with("{inputenx}")).then_some(option)
        })
    };
    let name = (comments().find_map(|comment| super::dialect::argument(comment, "\\VignetteEncoding{")))
        .or_else(|| comments().any(|comment| comment == "\\SweaveUTF8").then_some("UTF-8"))
        .or_else(input_encoding)?;
    match name {
        "UTF-8" | "utf8" | "utf8x" => Some(Charset::Utf8),
        "latin1" => Some(Charset::Bytes),
        _ => None,
    }
}
