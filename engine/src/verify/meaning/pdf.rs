//! A PDF without its dates, ids and file paths, and without the offsets and lengths that those move.

use std::collections::HashMap;
use std::sync::LazyLock;

use flate2::read::ZlibDecoder;
use memchr::memmem;
use regex::bytes::{Captures, Regex};

use super::archive::read_bounded;
use super::text::pattern;

static STREAM: LazyLock<Regex> = LazyLock::new(|| pattern(r">>\s*stream\r?\n"));

static MEANINGLESS: LazyLock<Regex> = LazyLock::new(|| {
    let string = r"(?:\((?:[^()\\]|\\(?s:.))*\)|<[0-9A-Fa-f\s]*>)";
    let rules = [
        &format!(r"/(?:CreationDate|ModDate|PTEX\.FileName)\s*{string}"),
        &format!(r"/ID\s*\[\s*{string}\s*{string}\s*\]"),
        r"<(?:xmp:(?:Create|Modify|Metadata)Date|xmpMM:(?:Document|Instance)ID)>[^<]*",
        r"/(?:Length1?|First)\s+\d+\s*",
        r"startxref\s+\d+",
        r"\d{10} \d{5} [nf]",
    ];
    pattern(&rules.join("|"))
});

/// The six letters that mark a subset of a font. XeTeX picks them at random.
static SUBSET: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?:/BaseFont|/FontName)\s*/([A-Z]{6})\+"));

static CREATED: LazyLock<Regex> = LazyLock::new(|| pattern(r"/CreationDate\s*\(D:(\d{8})"));

enum Part {
    /// Dictionaries and metadata.
    Structure(Vec<u8>),
    /// Pages, fonts and images: every byte counts.
    Content(Vec<u8>),
}

fn split(mut rest: &[u8]) -> Vec<Part> {
    let mut parts = Vec::new();
    while let Some(start) = STREAM.find(rest) {
        let (head, tail) = rest.split_at(start.end());
        let Some(length) = memmem::find(tail, b"endstream") else { break };
        let dictionary = &head[memmem::rfind(head, b" obj").unwrap_or(0)..];
        let has = |word: &[u8]| memmem::find(dictionary, word).is_some();
        let packed = &tail[..length];
        let inflated = has(b"/FlateDecode").then(|| read_bounded(ZlibDecoder::new(packed))).flatten();
        let mut data = inflated.unwrap_or_else(|| packed.to_vec());
        parts.push(Part::Structure(head.to_vec()));
        if has(b"/ObjStm") {
            // It starts with the offsets of its objects.
            let offsets = data.iter().take_while(|byte| byte.is_ascii_digit() || byte.is_ascii_whitespace()).count();
            parts.push(Part::Structure(data.split_off(offsets)));
        } else if has(b"/Type /Metadata") || has(b"/Type/Metadata") {
            parts.push(Part::Structure(data));
        } else if !has(b"/XRef") {
            parts.push(Part::Content(data));
        }
        rest = &tail[length..];
    }
    parts.push(Part::Structure(rest.to_vec()));
    parts
}

pub fn parts(bytes: &[u8]) -> Vec<Vec<u8>> {
    let parts = split(bytes);
    let mut tags: HashMap<Vec<u8>, usize> = HashMap::new();
    for part in &parts {
        let Part::Structure(text) = part else { continue };
        for found in SUBSET.captures_iter(text) {
            let next = tags.len();
            tags.entry(found[1].to_vec()).or_insert(next);
        }
    }
    static TAG: LazyLock<Regex> = LazyLock::new(|| pattern(r"([A-Z]{6})\+"));
    let renumber =
        |found: &Captures| tags.get(&found[1]).map_or(found[0].to_vec(), |tag| format!("{tag}+").into_bytes());
    let steady = parts.into_iter().map(|part| match part {
        Part::Structure(text) => MEANINGLESS.replace_all(&text, &b""[..]).into_owned(),
        Part::Content(data) => data,
    });
    steady.map(|part| TAG.replace_all(&part, renumber).into_owned()).collect()
}

/// The day on which it was made, where that was. Included figures have dates too, and the document's comes last.
pub fn creation_day(bytes: &[u8]) -> Option<jiff::civil::Date> {
    let day = split(bytes).iter().rev().find_map(|part| match part {
        Part::Structure(text) => Some(CREATED.captures_iter(text).last()?[1].to_vec()),
        Part::Content(_) => None,
    })?;
    jiff::civil::Date::strptime("%Y%m%d", day).ok()
}
