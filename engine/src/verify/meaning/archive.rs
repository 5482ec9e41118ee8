//! Unpacks the formats that keep a time beside their content: zip (docx, xlsx, odt), gzip and PNG.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use flate2::read::MultiGzDecoder;
use lazy_regex::bytes_regex;
use zip::ZipArchive;

/// A file that unpacks to more is compared as it is.
pub const LARGEST: usize = 256 << 20;

/// The entries in which office formats say when a document was made.
const PROPERTIES: &[&[u8]] = &[b"docProps/core.xml", b"meta.xml"];

fn read_bounded(reader: impl Read) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(LARGEST as u64 + 1).read_to_end(&mut bytes).ok().filter(|length| *length <= LARGEST).map(|_| bytes)
}

pub fn gunzip(bytes: &[u8]) -> Option<Vec<u8>> {
    read_bounded(MultiGzDecoder::new(bytes))
}

/// The name and then the content of each entry, in the order of their names.
pub fn zip_entries(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (mut archive, mut entries, mut total) = (ZipArchive::new(Cursor::new(bytes)).ok()?, BTreeMap::new(), 0);
    for index in 0..archive.len() {
        let entry = archive.by_index(index).ok()?;
        let (name, mut content) = (entry.name_raw().to_vec(), read_bounded(entry)?);
        total = Some(total + content.len()).filter(|total| *total <= LARGEST)?;
        if PROPERTIES.contains(&&name[..]) {
            let time = bytes_regex!(r"(?-u)\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?");
            content = time.replace_all(&content, &b""[..]).into_owned();
        }
        entries.insert(name, content);
    }
    (!entries.is_empty()).then(|| entries.into_iter().flat_map(|(name, content)| [name, content]).collect())
}

/// All chunks but those that hold a time.
pub fn png_chunks(bytes: &[u8]) -> Option<Vec<Cow<'_, [u8]>>> {
    let (mut chunks, mut rest) = (Vec::new(), bytes.get(8..)?);
    while !rest.is_empty() {
        let length = u32::from_be_bytes(rest.get(..4)?.try_into().ok()?) as usize;
        let (chunk, next) = rest.split_at_checked(length.checked_add(12)?)?;
        let times = [&b"tIME"[..], b"tEXtdate:", b"tEXtCreation Time\0"];
        chunks.extend((!times.iter().any(|kind| chunk[4..].starts_with(kind))).then_some(chunk.into()));
        rest = next;
    }
    Some(chunks)
}
