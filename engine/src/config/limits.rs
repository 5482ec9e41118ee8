//! Bounds on the config's size and nesting, checked before anything is built from it.

use std::cell::Cell;
use std::fmt;

use serde::Deserializer;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};

pub const MAX_BYTES: usize = 256 << 10;
const MAX_DEPTH: usize = 32;
/// Each value counts as its text plus `VALUE_COST`, each time an alias repeats it.
const MAX_EXPANDED: usize = 2 << 20;
const VALUE_COST: usize = 16;

pub fn too_deep() -> String {
    format!("values are nested more than {MAX_DEPTH} deep")
}

/// The line on which brackets pile up. The YAML scanner takes quadratic time on those, so it must not see them.
/// Quotes and comments are not told apart here, hence the slack.
pub fn runaway_brackets(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let index = text.lines().position(|line| {
        line.bytes().any(|byte| {
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth > 8 * MAX_DEPTH
        })
    })?;
    Some(index + 1)
}

/// Walks the document with its aliases expanded, keeping nothing, until it ends or a limit is passed.
pub fn check(text: &str) -> Result<(), serde_yaml::Error> {
    Walk { spent: &Cell::new(0), depth: 0 }.deserialize(serde_yaml::Deserializer::from_str(text))
}

#[derive(Clone, Copy)]
struct Walk<'a> {
    spent: &'a Cell<usize>,
    depth: usize,
}

impl Walk<'_> {
    fn spend<E: Error>(self, bytes: usize) -> Result<(), E> {
        self.spent.set(self.spent.get() + VALUE_COST + bytes);
        if self.spent.get() > MAX_EXPANDED {
            return Err(E::custom(format!("with its aliases expanded, the config exceeds {} MiB", MAX_EXPANDED >> 20)));
        }
        Ok(())
    }

    fn descend<E: Error>(self) -> Result<Self, E> {
        self.spend(0)?;
        if self.depth == MAX_DEPTH { Err(E::custom(too_deep())) } else { Ok(Self { depth: self.depth + 1, ..self }) }
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        from.deserialize_any(self)
    }
}

macro_rules! visit_scalars {
    ($($method:ident($($kind:ty)?)),*) => {
        $(fn $method<E: Error>(self $(, _: $kind)?) -> Result<(), E> {
            self.spend(0)
        })*
    };
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value without a `!` tag (quote text that starts with `!`)")
    }

    visit_scalars!(visit_unit(), visit_none(), visit_bool(bool), visit_f64(f64));
    visit_scalars!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let inner = self.descend()?;
        while list.next_element_seed(inner)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let inner = self.descend()?;
        while map.next_entry_seed(inner, inner)?.is_some() {}
        Ok(())
    }
}
