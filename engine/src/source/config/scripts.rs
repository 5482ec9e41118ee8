//! The config's `scripts` and `formats`.

use std::fmt;
use std::path::PathBuf;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::{globs, lists};

/// One entry of `scripts`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Script {
    /// A file or a glob, from the workspace's root.
    pub path: PathBuf,
    /// Its working folder, from the root.
    #[serde(default)]
    pub folder: PathBuf,
    #[serde(default, deserialize_with = "lists::words")]
    pub args: Vec<String>,
}

impl Script {
    fn checked<E: Error>(self) -> Result<Self, E> {
        let path = self.path.to_string_lossy();
        if path.is_empty() {
            return Err(E::custom("this entry is empty"));
        } else if path.contains('*') {
            globs::parse(&path, false).map_err(E::custom)?;
        }
        Ok(self)
    }
}

struct Entry;

impl<'de> Visitor<'de> for Entry {
    type Value = Script;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a file name, or keys such as `{ path: fit.R, args: [north] }`")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Script, E> {
        Script { path: text.into(), ..Script::default() }.checked()
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Script, A::Error> {
        Script::deserialize(MapAccessDeserializer::new(map))?.checked()
    }
}

impl<'de> Deserialize<'de> for Script {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Entry)
    }
}

pub(super) fn scripts<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Script>, D::Error> {
    struct Entries;
    impl<'de> Visitor<'de> for Entries {
        type Value = Vec<Script>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a file name or a list of them")
        }

        fn visit_unit<E: Error>(self) -> Result<Self::Value, E> {
            Ok(Vec::new())
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
            Ok(vec![Entry.visit_str(text)?])
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| list.next_element().transpose()).collect()
        }
    }
    from.deserialize_any(Entries)
}

/// Each glob with its output formats, as they are written.
pub(super) fn formats<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<(String, Vec<String>)>, D::Error> {
    #[derive(Deserialize)]
    struct Names(#[serde(deserialize_with = "lists::names")] Vec<String>);

    struct Formats;
    impl<'de> Visitor<'de> for Formats {
        type Value = Vec<(String, Vec<String>)>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("documents with their formats, such as `report.Rmd: [html_document, pdf_document]`")
        }

        fn visit_unit<E: Error>(self) -> Result<Self::Value, E> {
            Ok(Vec::new())
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut entries = Vec::new();
            while let Some((glob, Names(names))) = map.next_entry::<String, Names>()? {
                globs::parse(&glob, false).map_err(Error::custom)?;
                entries.push((glob, names));
            }
            Ok(entries)
        }
    }
    from.deserialize_any(Formats)
}
