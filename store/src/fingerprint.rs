//! Fingerprints: 128-bit XXH3 hashes of content.

use std::fmt;
use std::io::{self, Read};
use std::str::FromStr;

use rusqlite::types::{Assign, FromSql, FromSqlResult, ToSql, ValueRef};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use twox_hash::XxHash3_128;

use crate::hasher::{BLOCK, Hasher};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(pub(crate) u128);

impl Fingerprint {
    /// Stands for something that is not there.
    pub const ABSENT: Self = Self(0);

    pub fn of(bytes: impl AsRef<[u8]>) -> Self {
        let bytes = bytes.as_ref();
        if bytes.len() <= BLOCK {
            return Self(XxHash3_128::oneshot(bytes));
        }
        let mut hasher = Hasher::new();
        hasher.write(bytes);
        hasher.finish()
    }

    /// Equal to [`Fingerprint::of`] on all that `reader` yields.
    pub fn of_reader(mut reader: impl Read, size_hint: u64) -> io::Result<Self> {
        let mut hasher = Hasher::new();
        let mut buffer = vec![0; size_hint.clamp(512, 256 << 10) as usize];
        loop {
            match reader.read(&mut buffer) {
                Ok(0) => return Ok(hasher.finish()),
                Ok(count) => hasher.write(&buffer[..count]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(u128::from_be_bytes(bytes))
    }

    pub fn to_bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }
}

/// Builds one fingerprint from many parts, in bounded memory.
#[derive(Default)]
pub struct Digest(Vec<u8>);

impl Digest {
    const BLOCK: usize = 64 << 10;

    /// `domain` keeps digests of different kinds of thing apart.
    pub fn new(domain: &str) -> Self {
        Self(Vec::with_capacity(96)).text(domain)
    }

    /// Appends bytes with no delimiter: how they are split between calls makes no difference.
    pub fn write(&mut self, mut bytes: &[u8]) {
        while self.0.len() + bytes.len() > Self::BLOCK {
            let (head, rest) = bytes.split_at(Self::BLOCK - self.0.len());
            self.0.extend_from_slice(head);
            let folded = Fingerprint::of(&self.0);
            self.0.clear();
            self.0.extend_from_slice(&folded.to_bytes());
            bytes = rest;
        }
        self.0.extend_from_slice(bytes);
    }

    pub fn text(mut self, text: impl AsRef<[u8]>) -> Self {
        self.write(&(text.as_ref().len() as u64).to_le_bytes());
        self.write(text.as_ref());
        self
    }

    pub fn number(mut self, number: u64) -> Self {
        self.write(&number.to_le_bytes());
        self
    }

    pub fn part(mut self, part: Fingerprint) -> Self {
        self.write(&part.to_bytes());
        self
    }

    pub fn texts<T: AsRef<[u8]>>(self, texts: impl IntoIterator<Item = T>) -> Self {
        texts.into_iter().fold(self, Self::text)
    }

    pub fn parts(self, parts: impl IntoIterator<Item = Fingerprint>) -> Self {
        parts.into_iter().fold(self, Self::part)
    }

    pub fn finish(self) -> Fingerprint {
        Fingerprint::of(&self.0)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0 >> 96)
    }
}

impl FromStr for Fingerprint {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u128::from_str_radix(text, 16).map(Self)
    }
}

impl Serialize for Fingerprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_bytes(&self.to_bytes())
        }
    }
}

impl<'de> Deserialize<'de> for Fingerprint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Fingerprint;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a fingerprint")
            }

            fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Fingerprint, E> {
                bytes.try_into().map(Fingerprint::from_bytes).map_err(E::custom)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Fingerprint, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

impl ToSql for Fingerprint {
    fn to_sql(&self, assign: Assign<'_>) -> rusqlite::Result<()> {
        self.to_bytes().to_sql(assign)
    }
}

impl FromSql for Fingerprint {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        <[u8; 16]>::column_result(value).map(Self::from_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_ignores_how_bytes_are_split() {
        let bytes: Vec<u8> = (0..300_000u32).map(|i| (i % 251) as u8).collect();
        let in_steps = |step: usize| {
            let mut digest = Digest::new("test");
            bytes.chunks(step).for_each(|chunk| digest.write(chunk));
            digest.finish()
        };
        assert_eq!(in_steps(7), in_steps(100_000));
        assert_eq!(Fingerprint::of_reader(&bytes[..], 0).unwrap(), Fingerprint::of(&bytes));
    }

    #[test]
    fn texts_keep_their_borders() {
        assert_ne!(Digest::new("t").texts(["ab", "c"]).finish(), Digest::new("t").texts(["a", "bc"]).finish());
    }
}
