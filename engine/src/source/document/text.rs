//! A document's bytes as the lines that R's `readLines` sees: no byte-order mark, and each ended by a line feed.

use encoding_rs::{WINDOWS_1252, mem};

pub const BOM: &[u8] = b"\xEF\xBB\xBF";

/// The best reading of any bytes: UTF-8, or else Windows-1252.
pub fn readable(bytes: &[u8]) -> String {
    let bytes = bytes.strip_prefix(BOM).unwrap_or(bytes);
    let text = str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Into::into);
    end_lines(&text).replace('\r', "\n")
}

/// A way to read bytes that can be undone exactly.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Charset {
    Utf8,
    /// One character for each byte.
    Bytes,
}

impl Charset {
    /// `None` if R might see other lines than we do.
    pub fn decode(self, bytes: &[u8]) -> Option<String> {
        let bytes = bytes.strip_prefix(BOM).unwrap_or(bytes);
        let text = match self {
            Self::Utf8 => end_lines(str::from_utf8(bytes).ok()?),
            Self::Bytes => end_lines(&mem::decode_latin1(bytes)),
        };
        let is_doubtful = text.is_empty() || bytes.ends_with(b"\r") || text.contains(['\r', '\0']);
        (!is_doubtful && !text.lines().any(has_doubtful_space)).then_some(text)
    }

    pub fn encode(self, text: &str) -> Vec<u8> {
        match self {
            Self::Utf8 => text.into(),
            Self::Bytes => text.chars().map(|character| character as u8).collect(),
        }
    }
}

fn end_lines(text: &str) -> String {
    let mut text = text.replace("\r\n", "\n");
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    text
}

/// Whether the line may be markup or not, depending on what the locale counts as white space.
fn has_doubtful_space(line: &str) -> bool {
    let is_odd = |c: char| {
        !matches!(c, ' ' | '\t')
            && (c.is_whitespace() || c.is_control() || matches!(c, '\u{180E}' | '\u{200B}' | '\u{FEFF}'))
    };
    if !line.contains(is_odd) {
        return false;
    }
    let rest = line.trim_start_matches(|c| is_odd(c) || matches!(c, ' ' | '\t' | '>'));
    ["```", "<<", "@", "---", "..."].iter().any(|mark| rest.starts_with(mark))
        || (rest.starts_with('%') && rest.contains("\\Sexpr"))
}
