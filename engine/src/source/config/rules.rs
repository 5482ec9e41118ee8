//! The config's `rules`: chunk options by selector.

use std::fmt;

use orchestrate_store::Fingerprint;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::lists;
use crate::model::{Policy, Rule, parse_duration};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "options, such as `{ max_age: 1d, tags: [raw] }`")]
struct Options {
    cache: Option<Flag>,
    always: Option<Flag>,
    extra: Option<serde_yaml::Value>,
    #[serde(deserialize_with = "lists::names")]
    skip: Vec<String>,
    max_age: Option<Age>,
    #[serde(deserialize_with = "lists::names")]
    tags: Vec<String>,
}

/// Reads a scalar by its text, while the parser stands on it, so that an error has its line.
pub(super) fn scalar<'de, D: Deserializer<'de>, T>(
    from: D,
    parse: fn(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct Scalar<T>(fn(&str) -> Result<T, String>);
    impl<T> Visitor<'_> for Scalar<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a single value")
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
            self.0(text).map_err(E::custom)
        }
    }
    from.deserialize_str(Scalar(parse))
}

/// As R users write it, too.
struct Flag(bool);

impl<'de> Deserialize<'de> for Flag {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        scalar(from, |text| match text.to_lowercase().as_str() {
            "true" | "t" | "yes" | "y" | "on" => Ok(Self(true)),
            "false" | "f" | "no" | "n" | "off" => Ok(Self(false)),
            _ => Err(format!("`{text}` is neither true nor false")),
        })
    }
}

struct Age(u64);

impl<'de> Deserialize<'de> for Age {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        scalar(from, |text| parse_duration(text).map(Self))
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Rule>, D::Error> {
    struct Rules;
    impl<'de> Visitor<'de> for Rules {
        type Value = Vec<Rule>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("selectors with their options, such as `\"paper.Rnw:download\": { max_age: 1d }`")
        }

        fn visit_unit<E: Error>(self) -> Result<Vec<Rule>, E> {
            Ok(Vec::new())
        }

        fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Vec<Rule>, A::Error> {
            let mut rules = Vec::new();
            while let Some((selector, options)) = entries.next_entry::<String, Options>()? {
                let extra = options.extra.and_then(|value| serde_yaml::to_string(&value).ok());
                let policy = Policy {
                    never: options.cache.is_some_and(|flag| !flag.0),
                    always: options.always.is_some_and(|flag| flag.0),
                    extra: extra.map(Fingerprint::of).unwrap_or_default(),
                    skip: options.skip.into_iter().collect(),
                    max_age: options.max_age.map(|age| age.0),
                    tags: options.tags.into_iter().collect(),
                };
                rules.push(Rule { selector, policy });
            }
            Ok(rules)
        }
    }
    from.deserialize_any(Rules)
}
