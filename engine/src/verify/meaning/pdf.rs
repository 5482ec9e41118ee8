//! A PDF without its dates, ids and file paths, and without the offsets and lengths that those move.

use jiff::civil::Date;
use lazy_regex::bytes_regex;
use lopdf::{Document, LoadOptions, Object};
use regex::bytes::Captures;

use super::archive::LARGEST;

const MEANINGLESS: &[&[u8]] = &[b"CreationDate", b"ModDate", b"PTEX.FileName", b"Length", b"Length1"];

fn load(bytes: &[u8]) -> Option<Document> {
    let options = LoadOptions { max_decompressed_size: Some(LARGEST), ..Default::default() };
    Document::load_mem_with_options(bytes, options).ok()
}

fn write(object: &Object, text: &mut Vec<u8>) {
    match (object, object.as_dict().or_else(|_| object.as_stream().map(|stream| &stream.dict))) {
        (_, Ok(entries)) => {
            for (key, value) in entries.iter().filter(|(key, _)| !MEANINGLESS.contains(&&key[..])) {
                text.extend([b"/", &key[..], b" "].concat());
                write(value, text);
            }
        }
        (Object::Array(items), _) => items.iter().for_each(|item| write(item, text)),
        (Object::String(bytes, _), _) => text.extend(bytes),
        _ => text.extend(format!("{object:?}").bytes()),
    }
    text.push(b';');
}

/// Each object, and after it the content of its stream. In pages, fonts and images every byte counts.
pub fn parts(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let metadata = bytes_regex!(r"(?-u)<(?:xmp:(?:Create|Modify|Metadata)Date|xmpMM:(?:Document|Instance)ID)>[^<]*");
    // The six letters that mark a subset of a font. XeTeX picks them at random.
    let subset = bytes_regex!(r"(?-u)/(?:BaseFont|FontName) /([A-Z]{6})\+");
    let tag = bytes_regex!(r"(?-u)([A-Z]{6})\+");
    let (document, mut parts, mut tags) = (load(bytes)?, Vec::new(), Vec::new());
    for object in document.objects.values().filter(|object| !matches!(object.type_name(), Ok(b"XRef" | b"ObjStm"))) {
        let mut text = Vec::new();
        write(object, &mut text);
        tags.extend(subset.captures_iter(&text).map(|found| found[1].to_vec()));
        parts.push(text);
        if let Ok(stream) = object.as_stream() {
            let data = stream.get_plain_content_with_limit(LARGEST).unwrap_or_else(|_| stream.content.clone());
            let is_metadata = stream.dict.has_type(b"Metadata");
            parts.push(if is_metadata { metadata.replace_all(&data, &b""[..]).into_owned() } else { data });
        }
    }
    let number = |found: &Captures| {
        tags.iter().position(|tag| *tag == found[1]).map_or(found[0].to_vec(), |at| format!("{at}+").into_bytes())
    };
    (!parts.is_empty()).then(|| parts.iter().map(|part| tag.replace_all(part, number).into_owned()).collect())
}

/// The day on which it was made, where that was.
pub fn creation_day(bytes: &[u8]) -> Option<Date> {
    let document = load(bytes)?;
    let info = document.trailer.get_deref(b"Info", &document).ok()?.as_dict().ok()?;
    Date::strptime("D:%Y%m%d", info.get_deref(b"CreationDate", &document).ok()?.as_str().ok()?.get(..10)?).ok()
}
