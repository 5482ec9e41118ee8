//! What carries no meaning, and so is no difference. Every rule here is listed in `docs/verify.md`.

mod archive;
mod pdf;
mod text;

use std::borrow::Cow;
use std::path::Path;

pub use pdf::creation_day;
use regex::Regex;
pub use text::steady_text;

use crate::r::values::{Leeway, Likeness};
use crate::source::Workspace;

/// How many archives may lie inside each other.
const DEEPEST: usize = 3;

/// Paths in R's temporary folder, the names that `tempfile` makes, and addresses in memory.
const OF_ONE_PROCESS: &[&str] = &[
    r#"(?:orchestrate-[A-Za-z0-9]{6}/)?Rtmp[A-Za-z0-9]{6}[^\s"']*"#,
    r"\b(?:file|pandoc)[0-9a-f]{8,}",
    r"\b0x[0-9a-f]{7,16}\b",
];

pub struct Rules {
    pub leeway: Leeway,
    incidental: Vec<Regex>,
}

impl Rules {
    /// `replicas` are the folders that stand for `/` in scratch builds.
    pub fn new<'a>(workspace: &Workspace, replicas: impl Iterator<Item = &'a Path>) -> Self {
        let escaped = |path: &Path| regex::escape(&path.to_string_lossy());
        let replicas: Vec<String> = replicas.map(escaped).collect();
        // A copy's path ends with the real one, so it is enough to make their starts alike.
        let start = escaped(&workspace.root.components().take(2).collect::<std::path::PathBuf>());
        let location = (!replicas.is_empty()).then(|| format!("(?:{})?{start}", replicas.join("|")));
        let patterns: Vec<_> = location.into_iter().chain(OF_ONE_PROCESS.iter().map(|text| text.to_string())).collect();
        let incidental = patterns.iter().filter_map(|pattern| Regex::new(pattern).ok()).collect();
        let tolerance = workspace.config.verify.tolerance.fraction();
        Self { leeway: Leeway { tolerance, incidental: patterns }, incidental }
    }

    /// Compares what an expression printed.
    pub fn printed(&self, old: &str, new: &str) -> Likeness {
        let same = |[old, new]: &[String; 2]| text::same(old.as_bytes(), new.as_bytes(), self.leeway.tolerance);
        let mask = |text: String, pattern: &Regex| pattern.replace_all(&text, "<>").into_owned();
        let texts = [old, new].map(steady_text);
        if same(&texts) {
            Likeness::Same
        } else if same(&texts.map(|text| self.incidental.iter().fold(text, mask))) {
            Likeness::Incidental
        } else {
            Likeness::Different
        }
    }

    pub fn same_file(&self, old: &[u8], new: &[u8]) -> bool {
        let [old, new] = [old, new].map(|bytes| parts(bytes, 0));
        // Digits in an image or a font are no numbers.
        let tolerance = |part: &[u8]| if part.contains(&0) { 0.0 } else { self.leeway.tolerance };
        old.len() == new.len() && old.iter().zip(&new).all(|(old, new)| text::same(old, new, tolerance(old)))
    }
}

/// The parts of a file that have meaning, unpacked. A file that is not what its first bytes say is taken as it is.
fn parts(bytes: &[u8], depth: usize) -> Vec<Cow<'_, [u8]>> {
    let unpack = |entries: Vec<Vec<u8>>| {
        let inner = entries.iter().flat_map(|entry| parts(entry, depth + 1));
        inner.map(|part| Cow::Owned(part.into_owned())).collect()
    };
    let found = match bytes {
        _ if depth > DEEPEST => None,
        [b'%', b'P', b'D', b'F', ..] => pdf::parts(bytes).map(|parts| parts.into_iter().map(Cow::Owned).collect()),
        [0x89, b'P', b'N', b'G', ..] => archive::png_chunks(bytes),
        [b'P', b'K', 3, 4, ..] => archive::zip_entries(bytes).map(unpack),
        [0x1f, 0x8b, ..] => archive::gunzip(bytes).map(|inner| unpack(vec![inner])),
        _ => (!bytes.contains(&0)).then(|| vec![text::steady(bytes)]),
    };
    found.unwrap_or_else(|| vec![Cow::Borrowed(bytes)])
}

#[cfg(test)]
mod tests;
