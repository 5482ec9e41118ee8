//! Reads the YAML header of an R Markdown document, and refuses one that would hang rmarkdown or pandoc.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;

use serde::de::{DeserializeSeed, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::diagnostic::{Diagnostic, Result};
use crate::files::FileName;

/// With aliases expanded. Each value counts as its text plus `VALUE_COST`.
const MAX_EXPANDED: usize = 16 << 20;
const VALUE_COST: usize = 32;
/// The YAML scanner takes quadratic time on open brackets.
const MAX_BRACKETS: usize = 256;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Header {
    pub params: BTreeMap<String, IgnoredAny>,
    pub site: String,
}

impl Header {
    /// Errors of syntax are rmarkdown's to report.
    pub fn of(bytes: &[u8], source: &FileName) -> Result<Self> {
        let text = String::from_utf8_lossy(bytes);
        let lines: Vec<&str> = text.trim_start_matches('\u{feff}').lines().collect();
        let is_fence = |line: &&str| matches!(line.trim_end(), "---" | "...");
        let start = lines.iter().position(|line| !line.trim().is_empty()).filter(|at| is_fence(&lines[*at]));
        let span = start.and_then(|start| Some((start, lines[start + 1..].iter().position(is_fence)?)));
        let Some((start, length)) = span else { return Ok(Self::default()) };
        let yaml = lines[start + 1..][..length].join("\n");
        match excess(&yaml) {
            Some(excess) => Err(Diagnostic::new(excess).at(source.path(), start + 1, lines[start])),
            None => Ok(serde_yaml::from_str(&yaml).unwrap_or_default()),
        }
    }
}

fn excess(yaml: &str) -> Option<String> {
    let mut depth = 0_usize;
    for byte in yaml.bytes() {
        depth = (depth + usize::from(b"[{".contains(&byte))).saturating_sub(usize::from(b"]}".contains(&byte)));
        if depth > MAX_BRACKETS {
            return Some(format!("the header's brackets are nested more than {MAX_BRACKETS} deep"));
        }
    }
    let spent = Cell::new(0);
    let error = Meter(&spent).deserialize(serde_yaml::Deserializer::from_str(yaml)).err()?.to_string();
    // The parser has bounds of its own, which it tells apart only in words.
    if spent.get() > MAX_EXPANDED || error.contains("repetition limit") {
        Some(format!("the header's aliases repeat too much: it may expand to {} MiB at most", MAX_EXPANDED >> 20))
    } else {
        error.contains("recursion limit").then(|| "the header's values are nested too deep".to_owned())
    }
}

/// Walks a value with its aliases expanded, and keeps only its size.
#[derive(Clone, Copy)]
struct Meter<'a>(&'a Cell<usize>);

impl Meter<'_> {
    fn spend<E: Error>(self, bytes: usize) -> Result<(), E> {
        self.0.set(self.0.get() + bytes);
        if self.0.get() > MAX_EXPANDED { Err(E::custom("too large")) } else { Ok(()) }
    }
}

impl<'de> DeserializeSeed<'de> for Meter<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        self.spend(VALUE_COST).and_then(|()| from.deserialize_any(self))
    }
}

macro_rules! accept {
    ($($method:ident($($kind:ty)?)),*) => {
        $(fn $method<E: Error>(self $(, _: $kind)?) -> Result<(), E> {
            Ok(())
        })*
    };
}

impl<'de> Visitor<'de> for Meter<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    accept!(visit_unit(), visit_none(), visit_bool(bool), visit_f64(f64));
    accept!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while map.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }

    /// A tagged value, such as `!r Sys.Date()`.
    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        tagged.variant::<IgnoredAny>()?.1.newtype_variant_seed(self)
    }
}
