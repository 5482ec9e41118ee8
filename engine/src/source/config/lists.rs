//! Lists in the config. Each item is checked while the parser stands on it, which gives an error its line.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::Step;

pub fn words<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    Ok(from.deserialize_any(Items(Item::Word))?.unwrap_or_default())
}

pub fn names<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    Ok(from.deserialize_any(Items(Item::Name))?.unwrap_or_default())
}

pub fn extensions<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    Ok(from.deserialize_any(Items(Item::Extension))?.unwrap_or_default())
}

pub fn globs<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    optional_globs(from).map(Option::unwrap_or_default)
}

pub fn optional_globs<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Vec<String>>, D::Error> {
    from.deserialize_any(Items(Item::Glob))
}

pub fn steps<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Step>, D::Error> {
    from.deserialize_any(Steps)
}

#[derive(Clone, Copy)]
enum Item {
    /// It may be empty.
    Word,
    Name,
    Glob,
    Extension,
}

impl Visitor<'_> for Item {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Word => "a word",
            Self::Name => "a name",
            Self::Glob => "a glob",
            Self::Extension => "an extension",
        })
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<String, E> {
        if text.is_empty() && !matches!(self, Self::Word) {
            return Err(E::custom("this entry is empty"));
        }
        match self {
            Self::Glob => drop(super::globs::parse(text, false).map_err(E::custom)?),
            Self::Extension => return super::latex::extension(text),
            Self::Word | Self::Name => {}
        }
        Ok(text.to_owned())
    }
}

impl<'de> DeserializeSeed<'de> for Item {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<String, D::Error> {
        from.deserialize_str(self)
    }
}

/// A list, a single item, or nothing.
struct Items(Item);

impl<'de> Visitor<'de> for Items {
    type Value = Option<Vec<String>>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.expecting(f)?;
        f.write_str(" or a list of them")
    }

    fn visit_unit<E: Error>(self) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Some(vec![self.0.visit_str(text)?]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| list.next_element_seed(self.0).transpose()).collect::<Result<_, _>>().map(Some)
    }
}

struct Steps;

impl<'de> Visitor<'de> for Steps {
    type Value = Vec<Step>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list of steps, each starting with `- name:`")
    }

    fn visit_unit<E: Error>(self) -> Result<Vec<Step>, E> {
        Ok(Vec::new())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<Step>, A::Error> {
        let mut steps = Vec::new();
        while let Some(step) = list.next_element_seed(StepAfter(&steps))? {
            steps.push(step);
        }
        Ok(steps)
    }
}

/// One step, given those above it.
struct StepAfter<'a>(&'a [Step]);

impl<'de> Visitor<'de> for StepAfter<'_> {
    type Value = Step;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a step with `name` and `run`")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Step, A::Error> {
        let step = Step::deserialize(MapAccessDeserializer::new(map))?;
        if step.name.trim().is_empty() || step.run.trim().is_empty() {
            return Err(Error::custom("a step's `name` and `run` cannot be empty"));
        }
        if self.0.iter().any(|earlier| earlier.name == step.name) {
            return Err(Error::custom(format!("two steps are named `{}`", step.name)));
        }
        Ok(step)
    }
}

impl<'de> DeserializeSeed<'de> for StepAfter<'_> {
    type Value = Step;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Step, D::Error> {
        from.deserialize_map(self)
    }
}
