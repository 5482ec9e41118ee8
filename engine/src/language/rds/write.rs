//! Writes the engine's replies as R objects.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::read::kind;

#[derive(Clone, Debug, Default)]
pub enum Reply {
    #[default]
    Null,
    Logical(bool),
    Strings(Vec<Vec<u8>>),
    Raw(Vec<u8>),
    List(Vec<Reply>),
    Named(Vec<(String, Reply)>),
}

impl Reply {
    pub fn named<'a>(fields: impl IntoIterator<Item = (&'a str, Reply)>) -> Self {
        Self::Named(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    pub fn strings<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> Self {
        Self::Strings(texts.into_iter().map(|text| text.as_ref().as_bytes().to_vec()).collect())
    }

    pub fn string(text: &str) -> Self {
        Self::strings([text])
    }

    pub fn path(path: &Path) -> Self {
        Self::Strings(vec![path.as_os_str().as_bytes().to_vec()])
    }

    /// In version 2 of the format, whose header needs no encoding: strings are in R's native one.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = b"B\n".to_vec();
        integers(&mut out, [2, 0x04_00_00, 0x02_03_00]);
        self.write(&mut out);
        out
    }

    fn write(&self, out: &mut Vec<u8>) {
        let head = |out: &mut Vec<u8>, kind: u8, length: usize| integers(out, [kind.into(), length as i32]);
        match self {
            Self::Null => integers(out, [kind::NULL.into()]),
            Self::Logical(value) => integers(out, [kind::LOGICAL.into(), 1, (*value).into()]),
            Self::Raw(bytes) => {
                head(out, kind::RAW, bytes.len());
                out.extend_from_slice(bytes);
            }
            Self::Strings(texts) => {
                head(out, kind::STRINGS, texts.len());
                texts.iter().for_each(|text| characters(out, text));
            }
            Self::List(items) => {
                head(out, kind::LIST, items.len());
                items.iter().for_each(|item| item.write(out));
            }
            Self::Named(fields) => {
                const WITH_ATTRIBUTES: i32 = 1 << 9;
                const WITH_TAG: i32 = 1 << 10;
                integers(out, [i32::from(kind::LIST) | WITH_ATTRIBUTES, fields.len() as i32]);
                fields.iter().for_each(|(_, item)| item.write(out));
                integers(out, [i32::from(kind::PAIRLIST) | WITH_TAG, kind::SYMBOL.into()]);
                characters(out, b"names");
                Self::strings(fields.iter().map(|(name, _)| name)).write(out);
                Self::Null.write(out);
            }
        }
    }
}

fn integers<const N: usize>(out: &mut Vec<u8>, values: [i32; N]) {
    out.extend(values.iter().flat_map(|value| value.to_ne_bytes()));
}

fn characters(out: &mut Vec<u8>, text: &[u8]) {
    integers(out, [kind::CHARACTERS.into(), text.len() as i32]);
    out.extend_from_slice(text);
}
