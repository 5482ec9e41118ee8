//! An R object as read: its digest, and as much of its shape as anyone needs.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

#[derive(Clone, Debug, Default)]
pub struct Node {
    /// Of the object with its attributes.
    pub digest: Fingerprint,
    /// Of the object alone.
    pub(super) data: Fingerprint,
    pub shape: Shape,
}

/// An element of a call, pairlist or list, with its name.
pub type Cell = (Option<Arc<str>>, Node);

/// In a value only code and short vectors keep their shape, so that reading takes little memory.
#[derive(Clone, Debug, Default)]
pub enum Shape {
    #[default]
    Null,
    Symbol(Arc<str>),
    Call(Arc<[Cell]>),
    Pairs(Arc<[Cell]>),
    List(Arc<[Cell]>),
    Strings(Arc<[Vec<u8>]>),
    /// Logical, integer or double.
    Numbers(Arc<[f64]>),
    Raw(Arc<[u8]>),
    /// `length` whole numbers, `step` apart.
    Sequence {
        length: u64,
        start: f64,
        step: f64,
    },
    Function,
    /// `foreign` if a package's code made it.
    Environment {
        foreign: bool,
    },
    Other,
}

static NULL: Node = Node { digest: Fingerprint::ABSENT, data: Fingerprint::ABSENT, shape: Shape::Null };

impl Node {
    pub(super) fn new(digest: Fingerprint, shape: Shape) -> Self {
        Self { digest, data: digest, shape }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.shape, Shape::Null)
    }

    pub fn cells(&self) -> &[Cell] {
        match &self.shape {
            Shape::Call(cells) | Shape::Pairs(cells) | Shape::List(cells) => cells,
            _ => &[],
        }
    }

    pub fn items(&self) -> impl Iterator<Item = &Node> {
        self.cells().iter().map(|(_, node)| node)
    }

    /// The element called `name`, or `NULL`.
    pub fn get(&self, name: &str) -> &Node {
        self.cells().iter().find(|(tag, _)| tag.as_deref() == Some(name)).map_or(&NULL, |(_, node)| node)
    }

    pub fn symbol(&self) -> Option<&str> {
        match &self.shape {
            Shape::Symbol(name) => Some(name),
            _ => None,
        }
    }

    pub fn raw_strings(&self) -> &[Vec<u8>] {
        match &self.shape {
            Shape::Strings(strings) => strings,
            _ => &[],
        }
    }

    pub fn strings(&self) -> Vec<String> {
        self.raw_strings().iter().map(|bytes| String::from_utf8_lossy(bytes).into_owned()).collect()
    }

    /// The first string, or an empty one.
    pub fn string(&self) -> String {
        self.raw_strings().first().map(|bytes| String::from_utf8_lossy(bytes).into_owned()).unwrap_or_default()
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.raw_strings().iter().map(|bytes| OsStr::from_bytes(bytes).into()).collect()
    }

    pub fn path(&self) -> Option<PathBuf> {
        self.paths().into_iter().next()
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        match &self.shape {
            Shape::Raw(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn numbers(&self) -> &[f64] {
        match &self.shape {
            Shape::Numbers(numbers) => numbers,
            _ => &[],
        }
    }

    /// The first number, or zero.
    pub fn number(&self) -> f64 {
        self.numbers().first().copied().unwrap_or_default()
    }

    pub fn is_true(&self) -> bool {
        self.number() == 1.0
    }
}
