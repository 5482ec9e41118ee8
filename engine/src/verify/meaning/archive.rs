//! Unpacks the formats that keep a time beside their content: zip (docx, xlsx, odt), gzip and PNG.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::LazyLock;

use flate2::read::{DeflateDecoder, MultiGzDecoder};
use regex::bytes::Regex;

use super::text::pattern;

/// A file that unpacks to more is compared as it is.
const LARGEST: usize = 256 << 20;

/// The entries in which office formats say when a document was made.
const PROPERTIES: &[&[u8]] = &[b"docProps/core.xml", b"meta.xml"];
static TIME: LazyLock<Regex> = LazyLock::new(|| pattern(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?"));

pub fn read_bounded(reader: impl Read) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(LARGEST as u64 + 1).read_to_end(&mut bytes).ok().filter(|length| *length <= LARGEST).map(|_| bytes)
}

pub fn gunzip(bytes: &[u8]) -> Option<Vec<u8>> {
    read_bounded(MultiGzDecoder::new(bytes))
}

fn little_endian(bytes: &[u8], at: usize, width: usize) -> Option<usize> {
    Some(bytes.get(at..at.checked_add(width)?)?.iter().rev().fold(0, |number, byte| number << 8 | usize::from(*byte)))
}

/// The name and then the content of each entry, in the order of their names.
pub fn zip_entries(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let end = bytes.get(memchr::memmem::rfind(bytes, b"PK\x05\x06")?..)?;
    let mut directory = bytes.get(little_endian(end, 16, 4)?..)?;
    let (mut entries, mut total) = (BTreeMap::new(), 0);
    for _ in 0..little_endian(end, 10, 2)? {
        let field = |at, width| little_endian(directory, at, width).filter(|_| directory.starts_with(b"PK\x01\x02"));
        let (name, local) = (directory.get(46..46 + field(28, 2)?)?, bytes.get(field(42, 4)?..)?);
        let packed =
            local.get(30 + little_endian(local, 26, 2)? + little_endian(local, 28, 2)?..)?.get(..field(20, 4)?)?;
        let mut content = match field(10, 2)? {
            0 => packed.to_vec(),
            8 => read_bounded(DeflateDecoder::new(packed))?,
            _ => return None,
        };
        total = Some(total + content.len()).filter(|total| *total <= LARGEST)?;
        if PROPERTIES.contains(&name) {
            content = TIME.replace_all(&content, &b""[..]).into_owned();
        }
        entries.insert(name.to_vec(), content);
        directory = directory.get(46 + field(28, 2)? + field(30, 2)? + field(32, 2)?..)?;
    }
    (!entries.is_empty()).then(|| entries.into_iter().flat_map(|(name, content)| [name, content]).collect())
}

/// All chunks but those that hold a time.
pub fn png_chunks(bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let (mut chunks, mut rest) = (Vec::new(), bytes.get(8..)?);
    while !rest.is_empty() {
        let length = u32::from_be_bytes(rest.get(..4)?.try_into().ok()?) as usize;
        let (chunk, next) = rest.split_at_checked(length.checked_add(12)?)?;
        let is_time =
            [&b"tIME"[..], b"tEXtdate:", b"tEXtCreation Time\0"].iter().any(|kind| chunk[4..].starts_with(kind));
        chunks.extend((!is_time).then_some(chunk));
        rest = next;
    }
    Some(chunks)
}
