//! Cuts the two sides of a difference down to what a report can show.

use std::io::{self, Write};

use orchestrate_store::{Fingerprint, Store};

use super::{Difference, meaning};
use crate::model::FileName;

/// Larger files are compared by their hashes alone.
const LARGEST_FILE: usize = 128 << 20;
const LARGEST_FIGURE: usize = 4 << 20;
const MOST_LINES: usize = 200;
const CONTEXT: usize = 3;
const WIDEST: usize = 400;

pub enum Bytes {
    Held(Vec<u8>),
    /// With words to show in their place.
    Missing(String),
}

/// Counts all bytes, and keeps them while they are few enough.
#[derive(Default)]
struct Bounded(Vec<u8>, usize);

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1 += bytes.len();
        if self.1 <= LARGEST_FILE {
            self.0.extend_from_slice(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Bytes {
    pub fn of(store: &Store, object: Option<Fingerprint>) -> Self {
        let Some(object) = object else { return Self::Missing("(not written)".into()) };
        let mut sink = Bounded::default();
        match store.copy(object, &mut sink) {
            Ok(true) if sink.1 <= LARGEST_FILE => Self::Held(sink.0),
            Ok(true) => Self::Missing(format!("({} bytes, hash {object:?})", sink.1)),
            _ => Self::Missing(format!("(not in the store, hash {object:?})")),
        }
    }

    pub fn text(&self) -> String {
        match self {
            Self::Held(bytes) if bytes.contains(&0) || bytes.starts_with(b"%PDF") => {
                format!("({} bytes, hash {:?})", bytes.len(), Fingerprint::of(bytes))
            }
            Self::Held(bytes) => String::from_utf8_lossy(bytes).into_owned(),
            Self::Missing(words) => words.clone(),
        }
    }
}

pub fn show_files(difference: &mut Difference, name: &FileName, bytes: [Bytes; 2]) {
    let [old, new] = bytes.each_ref().map(|bytes| meaning::steady_text(&bytes.text()));
    show_texts(difference, &old, &new);
    let extension = name.path().extension().unwrap_or_default().to_string_lossy().to_lowercase();
    [difference.old.figure, difference.new.figure] = bytes.map(|bytes| match bytes {
        Bytes::Held(bytes) if name.is_figure() && bytes.len() <= LARGEST_FIGURE => Some((extension.clone(), bytes)),
        _ => None,
    });
}

/// Keeps the lines from just before the first difference to just after the last.
pub fn show_texts(difference: &mut Difference, old: &str, new: &str) {
    let lines: [Vec<&str>; 2] = [old, new].map(|text| text.lines().collect());
    let same_start = lines[0].iter().zip(&lines[1]).take_while(|(old, new)| old == new).count();
    let ends = lines.each_ref().map(|lines| lines[same_start..].iter().rev());
    let same_end = ends[0].clone().zip(ends[1].clone()).take_while(|(old, new)| old == new).count();
    let skipped = if old == new { 0 } else { same_start.saturating_sub(CONTEXT) };
    if skipped > 0 {
        difference.detail = format!("from line {}", same_start + 1);
    }
    [difference.old.text, difference.new.text] = [0, 1].map(|side| {
        let end = lines[side].len() - same_end.saturating_sub(CONTEXT);
        let kept = (skipped..end).take(MOST_LINES);
        kept.map(|at| narrowed(lines[side][at], lines[1 - side].get(at).unwrap_or(&"")) + "\n").collect()
    });
}

/// Of a very long line, the part where it leaves `other`.
fn narrowed(line: &str, other: &str) -> String {
    let length = line.chars().count();
    if length <= WIDEST {
        return line.to_owned();
    }
    let same = line.chars().zip(other.chars()).take_while(|(one, other)| one == other).count();
    let start = if same == length { 0 } else { same.saturating_sub(WIDEST / 4) };
    let part: String = line.chars().skip(start).take(WIDEST).collect();
    format!("{}{part}{}", if start > 0 { "…" } else { "" }, if start + WIDEST < length { "…" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_lines_around_a_difference_are_kept() {
        let text = |odd: &str| format!("{}{odd}\n{}", "a\n".repeat(50), "z\n".repeat(50));
        let mut difference = Difference::default();
        show_texts(&mut difference, &text("old"), &text("new"));
        assert_eq!((&*difference.new.text, &*difference.detail), ("a\na\na\nnew\nz\nz\nz\n", "from line 51"));
    }
}
