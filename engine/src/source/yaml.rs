//! Bounds on the size and nesting of YAML, checked before anything is built from it.

use std::cell::Cell;
use std::fmt;

use serde::Deserializer;
use serde::de::{DeserializeSeed, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor};

/// Each value counts as its text plus this, each time an alias repeats it.
const VALUE_COST: usize = 16;
pub const MOST_BRACKETS: usize = 256;

pub struct Limits {
    /// In bytes, with aliases expanded.
    pub size: usize,
    pub depth: usize,
    /// Whether a value may have a tag, as in `!r Sys.Date()`.
    pub allows_tags: bool,
}

#[derive(Clone, Copy)]
pub enum Excess {
    Size,
    Depth,
}

/// The parser's error, which has the place, and the limit that was passed if that is its cause.
pub struct Refusal {
    pub error: serde_yaml::Error,
    pub excess: Option<Excess>,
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
            depth > MOST_BRACKETS
        })
    })?;
    Some(index + 1)
}

impl Limits {
    /// Walks the document with its aliases expanded, keeping nothing, until it ends or a limit is passed.
    pub fn check(&self, text: &str) -> Result<(), Refusal> {
        let excess = Cell::new(None);
        let walk = Walk { limits: self, spent: &Cell::new(0), excess: &excess, depth: 0 };
        walk.deserialize(serde_yaml::Deserializer::from_str(text)).map_err(|error| {
            // The parser has bounds of its own, which it tells apart only in words.
            let says = |words: &str| error.to_string().starts_with(words);
            let its_own = says("repetition limit").then_some(Excess::Size);
            Refusal { excess: excess.get().or(its_own).or(says("recursion limit").then_some(Excess::Depth)), error }
        })
    }
}

#[derive(Clone, Copy)]
struct Walk<'a> {
    limits: &'a Limits,
    spent: &'a Cell<usize>,
    excess: &'a Cell<Option<Excess>>,
    depth: usize,
}

impl Walk<'_> {
    fn refuse<E: Error>(self, excess: Excess) -> E {
        self.excess.set(Some(excess));
        E::custom("a limit is passed")
    }

    fn spend<E: Error>(self, bytes: usize) -> Result<(), E> {
        self.spent.set(self.spent.get() + VALUE_COST + bytes);
        if self.spent.get() > self.limits.size { Err(self.refuse(Excess::Size)) } else { Ok(()) }
    }

    fn descend<E: Error>(self) -> Result<Self, E> {
        self.spend(0)?;
        if self.depth == self.limits.depth {
            return Err(self.refuse(Excess::Depth));
        }
        Ok(Self { depth: self.depth + 1, ..self })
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
        f.write_str("any value")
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

    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        if !self.limits.allows_tags {
            return Err(Error::custom("expected a value without a `!` tag (quote text that starts with `!`)"));
        }
        tagged.variant::<IgnoredAny>()?.1.newtype_variant_seed(self)
    }
}
