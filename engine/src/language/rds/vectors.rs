//! Reads vectors. A compact representation (ALTREP) gets the digest of the plain vector that it stands for.

use std::io::{self, Read};

use encoding_rs::mem::decode_latin1;
use memchr::memmem;
use orchestrate_store::Digest;

use super::node::{Node, Shape};
use super::read::{Reader, kind, malformed, tagged};

/// Vectors up to this length always keep their elements: they may be classes, or constants in code.
const SHORT: u64 = 32;
/// From this length on, a vector is worth storing apart.
const LONG: u64 = 20_000;
/// A longer sequence is digested by its bounds: it is cheap to make, and nobody spells it out.
const LONGEST_EXPANDED: u64 = 50_000_000;
const ENCODINGS: i32 = 0b1110 << 12;
const LATIN1: i32 = 0b0100 << 12;

impl<R: Read> Reader<'_, R> {
    fn length(&mut self) -> io::Result<u64> {
        match self.input.integer()? {
            -1 => Ok(u64::from(self.input.integer()? as u32) << 32 | u64::from(self.input.integer()? as u32)),
            length => u64::try_from(length).map_err(|_| malformed("a negative length")),
        }
    }

    fn cut_if_long(&mut self, length: u64) -> io::Result<()> {
        if length >= LONG { self.input.cut() } else { Ok(()) }
    }

    pub(super) fn atomic(&mut self, kind: u8) -> io::Result<Node> {
        let length = self.length()?;
        let width = match kind {
            kind::RAW => 1,
            kind::DOUBLE => 8,
            kind::COMPLEX => 16,
            _ => 4,
        };
        let keep = (self.keep || length <= SHORT) && width <= 8;
        let (mut digest, mut kept) = (tagged(kind).number(length), Vec::new());
        self.cut_if_long(length)?;
        self.input.stream(length.saturating_mul(width), |piece| {
            digest.write(piece);
            if keep {
                kept.extend_from_slice(piece);
            }
        })?;
        self.cut_if_long(length)?;
        let shape = match (keep, width) {
            (false, _) => Shape::Other,
            (_, 1) => Shape::Raw(kept.into()),
            (_, 4) => {
                Shape::Numbers(kept.as_chunks().0.iter().map(|bytes| i32::from_ne_bytes(*bytes).into()).collect())
            }
            _ => Shape::Numbers(kept.as_chunks().0.iter().map(|bytes| f64::from_ne_bytes(*bytes)).collect()),
        };
        Ok(Node::new(digest.finish(), shape))
    }

    /// Reads one string into `text`. Returns `false` for `NA`.
    pub(super) fn characters(&mut self, text: &mut Vec<u8>) -> io::Result<bool> {
        text.clear();
        let length = self.input.integer()?;
        if length >= 0 {
            self.input.bytes(length as u64, text)?;
        }
        Ok(length >= 0)
    }

    pub(super) fn strings(&mut self) -> io::Result<Node> {
        let length = self.length()?;
        let keep = self.keep || length <= SHORT;
        let (mut digest, mut kept, mut text) = (tagged(kind::STRINGS).number(length), Vec::new(), Vec::new());
        self.cut_if_long(length)?;
        for _ in 0..length {
            let flags = self.input.integer()?;
            let present = self.characters(&mut text)?;
            if keep {
                let is_latin1 = flags & LATIN1 != 0;
                kept.push(if is_latin1 { decode_latin1(&text).as_bytes().to_vec() } else { text.clone() });
            }
            self.inspect(&mut text);
            digest_string(&mut digest, if present { flags & ENCODINGS } else { -1 }, &text);
        }
        self.cut_if_long(length)?;
        Ok(Node::new(digest.finish(), if keep { Shape::Strings(kept.into()) } else { Shape::Other }))
    }

    /// Looks for landmarks, and takes the temporary folder's name out of `text`, since each process has another.
    fn inspect(&mut self, text: &mut Vec<u8>) {
        let Some(landmarks) = self.landmarks.filter(|_| self.skipping == 0 && text.len() > 3) else { return };
        while let Some(start) = landmarks.temporary.find(text) {
            text.splice(start..start + landmarks.temporary.needle().len(), *b"<temporary>");
            self.contents.names_temporary = true;
        }
        self.contents.names_root |= landmarks.root.find(text).is_some();
        if text.len() > 8 && !self.contents.shows_function && memchr::memchr(b'(', text).is_some() {
            let signs: [&[u8]; 3] = [b"function(", b"function (", b"\\("];
            self.contents.shows_function = signs.iter().any(|sign| memmem::find(text, sign).is_some());
        }
    }

    pub(super) fn list(&mut self, kind: u8) -> io::Result<Node> {
        self.list_with(kind, |_| ())
    }

    /// `look` sees each element before its shape is dropped.
    pub(super) fn list_with(&mut self, kind: u8, mut look: impl FnMut(&Node)) -> io::Result<Node> {
        let length = self.length()?;
        let (mut digest, mut kept) = (tagged(kind).number(length), Vec::new());
        for _ in 0..length {
            let item = self.item()?;
            digest = digest.part(item.digest);
            look(&item);
            self.absorb(&item);
            self.absorb_cells(&item);
            if self.keep {
                kept.push((None, item));
            }
        }
        Ok(Node::new(digest.finish(), if self.keep { Shape::List(kept.into()) } else { Shape::Other }))
    }

    pub(super) fn altrep(&mut self) -> io::Result<Node> {
        let info = self.skip(Self::item)?;
        let class = info.items().next().and_then(Node::symbol).unwrap_or_default();
        let keep = self.keep;
        self.keep |= class == "deferred_string";
        let state = self.item();
        self.keep = keep;
        let state = state?;
        let plain = match (class, state.numbers(), state.items().next()) {
            ("compact_intseq", &[length, start, step], _) => Some(sequence(kind::INTEGER, length as u64, start, step)),
            ("compact_realseq", &[length, start, step], _) => Some(sequence(kind::DOUBLE, length as u64, start, step)),
            ("deferred_string", _, Some(numbers)) => whole_numbers_as_strings(numbers, keep),
            (_, _, Some(inner)) if class.starts_with("wrap_") => Some(Node::new(inner.data, inner.shape.clone())),
            _ => None,
        };
        let opaque = || Node::new(tagged(kind::ALTREP).text(class).part(state.digest).finish(), Shape::Other);
        let node = plain.unwrap_or_else(opaque);
        let attributes = self.attributes()?;
        Ok(self.dress(node, &attributes, false))
    }
}

fn digest_string(digest: &mut Digest, encoding: i32, text: &[u8]) {
    digest.write(&(i64::from(encoding) << 32 | text.len() as i64).to_le_bytes());
    digest.write(text);
}

fn sequence(kind: u8, length: u64, start: f64, step: f64) -> Node {
    let mut digest = tagged(kind).number(length);
    let numbers = (0..length).map(|i| start + i as f64 * step);
    if length > LONGEST_EXPANDED {
        digest = digest.number(start.to_bits()).number(step.to_bits());
    } else if kind == kind::INTEGER {
        numbers.for_each(|number| digest.write(&(number as i32).to_ne_bytes()));
    } else {
        numbers.for_each(|number| digest.write(&number.to_ne_bytes()));
    }
    let short = || Shape::Numbers((0..length).map(|i| start + i as f64 * step).collect());
    Node::new(digest.finish(), if length <= SHORT { short() } else { Shape::Sequence { length, start, step } })
}

/// What `as.character` makes of numbers, where that is sure: from 100000 on, R may choose exponents.
fn whole_numbers_as_strings(numbers: &Node, keep: bool) -> Option<Node> {
    let numbers: Vec<f64> = match numbers.shape {
        Shape::Numbers(ref numbers) => numbers.to_vec(),
        Shape::Sequence { length, start, step } if length < 100_000 => {
            (0..length).map(|i| start + i as f64 * step).collect()
        }
        _ => return None,
    };
    if numbers.iter().any(|number| number.fract() != 0.0 || number.abs() >= 100_000.0) {
        return None;
    }
    let texts: Vec<Vec<u8>> = numbers.iter().map(|number| (*number as i64).to_string().into_bytes()).collect();
    let mut digest = tagged(kind::STRINGS).number(texts.len() as u64);
    texts.iter().for_each(|text| digest_string(&mut digest, 0, text));
    let keep = keep || texts.len() as u64 <= SHORT;
    Some(Node::new(digest.finish(), if keep { Shape::Strings(texts.into()) } else { Shape::Other }))
}
