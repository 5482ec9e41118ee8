//! Reads one object in version 3 of R's native-endian binary format, as described in "R Internals".

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::sync::{Arc, LazyLock};

use memchr::memmem::Finder;
use orchestrate_store::{Digest, Fingerprint};

use super::input::{Input, Tee};
use super::node::{Cell, Node, Shape};
use crate::language::Mentions;

pub(super) mod kind {
    pub const SYMBOL: u8 = 1;
    pub const PAIRLIST: u8 = 2;
    pub const CLOSURE: u8 = 3;
    pub const ENVIRONMENT: u8 = 4;
    pub const PROMISE: u8 = 5;
    pub const CALL: u8 = 6;
    pub const SPECIAL: u8 = 7;
    pub const BUILTIN: u8 = 8;
    pub const CHARACTERS: u8 = 9;
    pub const LOGICAL: u8 = 10;
    pub const INTEGER: u8 = 13;
    pub const DOUBLE: u8 = 14;
    pub const COMPLEX: u8 = 15;
    pub const STRINGS: u8 = 16;
    pub const DOTS: u8 = 17;
    pub const LIST: u8 = 19;
    pub const EXPRESSIONS: u8 = 20;
    pub const BYTECODE: u8 = 21;
    pub const POINTER: u8 = 22;
    pub const WEAK_REFERENCE: u8 = 23;
    pub const RAW: u8 = 24;
    pub const S4: u8 = 25;
    pub const ALTREP: u8 = 238;
    pub const BASE_ENVIRONMENT: u8 = 241;
    pub const EMPTY_ENVIRONMENT: u8 = 242;
    pub const PERSISTENT: u8 = 247;
    pub const PACKAGE: u8 = 248;
    pub const NAMESPACE: u8 = 249;
    pub const BASE_NAMESPACE: u8 = 250;
    pub const MISSING: u8 = 251;
    pub const UNBOUND: u8 = 252;
    pub const GLOBAL_ENVIRONMENT: u8 = 253;
    pub const NULL: u8 = 254;
    pub const REFERENCE: u8 = 255;
}

const HAS_ATTRIBUTES: i32 = 1 << 9;
const HAS_TAG: i32 = 1 << 10;
const IS_S4: i32 = 1 << 16;
const LOCKED_OR_ACTIVE: i32 = 0b11 << 26;
const MOST_ENTRIES: usize = 300;
const SOURCE_ATTRIBUTES: [&str; 3] = ["srcref", "srcfile", "wholeSrcref"];
/// Stands for the data of a reference class's method.
static METHOD: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::of("method"));

/// Paths that tie a value to where, or in which process, it was made.
pub struct Landmarks {
    pub(super) root: Finder<'static>,
    pub(super) temporary: Finder<'static>,
}

impl Landmarks {
    pub fn new(root: &[u8], temporary: &[u8]) -> Self {
        Self { root: Finder::new(root).into_owned(), temporary: Finder::new(temporary).into_owned() }
    }
}

/// What was met inside a value.
#[derive(Clone, Default)]
pub struct Contents {
    pub size: u64,
    pub mentions: Mentions,
    pub classes: BTreeSet<String>,
    pub packages: BTreeSet<String>,
    pub has_s4: bool,
    pub has_function: bool,
    pub has_source: bool,
    pub has_pointer: bool,
    /// One that has not been forced.
    pub has_promise: bool,
    pub names_root: bool,
    pub names_temporary: bool,
    /// Some string looks like the text of a function.
    pub shows_function: bool,
    /// If the value itself is a list of no great length: its class, and the name and digest of each entry.
    pub class: Vec<String>,
    pub entries: Vec<(String, Fingerprint)>,
}

pub(super) struct Reader<'a, R> {
    pub input: Tee<'a, R>,
    pub landmarks: Option<&'a Landmarks>,
    pub contents: Contents,
    /// Keeps the shape of everything, not only of code.
    pub keep: bool,
    /// Above zero inside parts that are left out of the digest.
    pub skipping: u32,
    /// The next attributes are those of the value itself, whose names are wanted however many they are.
    keeps_names: bool,
    references: Vec<Node>,
    environments: u64,
}

/// Reads an object whole.
pub fn read_message<R: Read>(input: &mut Input<R>) -> io::Result<Node> {
    Ok(Reader::run(input, &mut io::sink(), None, true)?.0)
}

/// Reads a value of any size in little memory, and copies its bytes to `copy`. With `keep`, its shape is kept too.
pub fn read_value<R: Read>(
    input: &mut Input<R>,
    copy: &mut dyn Write,
    landmarks: &Landmarks,
    keep: bool,
) -> io::Result<(Node, Contents)> {
    Reader::run(input, copy, Some(landmarks), keep)
}

pub(super) fn malformed(what: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("R sent {what}"))
}

pub(super) fn tagged(kind: u8) -> Digest {
    Digest::default().number(kind.into())
}

impl<'a, R: Read> Reader<'a, R> {
    fn run(
        input: &'a mut Input<R>,
        copy: &'a mut dyn Write,
        landmarks: Option<&'a Landmarks>,
        keep: bool,
    ) -> io::Result<(Node, Contents)> {
        let (input, contents) = (Tee::new(input, copy), Contents::default());
        let mut reader = Self {
            input,
            landmarks,
            contents,
            keep,
            skipping: 0,
            keeps_names: false,
            references: Vec::new(),
            environments: 0,
        };
        reader.header()?;
        let flags = reader.input.integer()?;
        let is_list = landmarks.is_some() && flags as u8 == kind::LIST && flags & IS_S4 == 0;
        let node = if is_list { reader.outer_list(flags)? } else { reader.item_with(flags)? };
        reader.absorb(&node);
        if landmarks.is_some() {
            // A short string may be the name of a function or a class.
            node.strings().iter().for_each(|text| reader.contents.mentions.add_text(text));
        }
        reader.contents.size = reader.input.finish()?;
        Ok((node, reader.contents))
    }

    fn outer_list(&mut self, flags: i32) -> io::Result<Node> {
        let mut digests = Vec::new();
        let node =
            self.list_with(kind::LIST, |item| digests.extend((digests.len() <= MOST_ENTRIES).then_some(item.digest)))?;
        self.keeps_names = digests.len() <= MOST_ENTRIES;
        let attributes = self.attributes_if(flags)?;
        let strings = |wanted: &str| {
            let found = attributes.iter().find(|(name, _)| name.as_deref() == Some(wanted));
            found.map(|(_, value)| value.strings())
        };
        let (names, class) = (strings("names").unwrap_or_default(), strings("class"));
        if names.len() == digests.len() && class.as_ref().is_none_or(|class| !class.is_empty()) {
            (self.contents.class, self.contents.entries) =
                (class.unwrap_or_default(), names.into_iter().zip(digests).collect());
        }
        Ok(self.dress(node, &attributes, false))
    }

    fn header(&mut self) -> io::Result<()> {
        let mut format = Vec::new();
        self.input.bytes(2, &mut format)?;
        if format != b"B\n" || self.input.integer()? != 3 {
            return Err(malformed("an object in an unknown format"));
        }
        self.input.stream(8, |_| ())?;
        let encoding = self.input.integer()?;
        self.input.stream(encoding as u64, |_| ())
    }

    pub fn item(&mut self) -> io::Result<Node> {
        let flags = self.input.integer()?;
        self.item_with(flags)
    }

    fn item_with(&mut self, flags: i32) -> io::Result<Node> {
        use kind::*;
        let kind = flags as u8;
        let constant = |shape| Ok(Node::new(tagged(kind).finish(), shape));
        let node = match kind {
            NULL => return Ok(Node::default()),
            GLOBAL_ENVIRONMENT | EMPTY_ENVIRONMENT | BASE_ENVIRONMENT => {
                return constant(Shape::Environment { foreign: false });
            }
            BASE_NAMESPACE => return constant(Shape::Environment { foreign: true }),
            MISSING | UNBOUND => return constant(Shape::Other),
            REFERENCE => {
                let index = if flags >> 8 == 0 { self.input.integer()? } else { flags >> 8 };
                let found = self.references.get((index as usize).wrapping_sub(1));
                return found.cloned().ok_or_else(|| malformed("a reference to nothing"));
            }
            SYMBOL => return self.symbol(),
            PERSISTENT | PACKAGE | NAMESPACE => return self.named_environment(kind),
            ENVIRONMENT => return self.environment(),
            PAIRLIST | CALL | DOTS => return self.pairs(flags),
            CLOSURE | PROMISE => return self.closure(flags),
            ALTREP => return self.altrep(),
            LOGICAL | INTEGER | DOUBLE | COMPLEX | RAW => self.atomic(kind)?,
            STRINGS => self.strings()?,
            CHARACTERS => {
                let mut text = Vec::new();
                self.characters(&mut text)?;
                Node::new(tagged(kind).text(text).finish(), Shape::Other)
            }
            LIST | EXPRESSIONS => self.list(kind)?,
            BYTECODE => self.bytecode()?,
            SPECIAL | BUILTIN => {
                let (length, mut name) = (self.input.integer()?, Vec::new());
                self.input.bytes(length as u64, &mut name)?;
                Node::new(tagged(kind).text(name).finish(), Shape::Function)
            }
            POINTER | WEAK_REFERENCE => {
                let node = Node::new(tagged(kind).finish(), Shape::Other);
                self.references.push(node.clone());
                self.contents.has_pointer |= self.skipping == 0;
                if kind == POINTER {
                    self.skip(|reader| reader.item().and_then(|_| reader.item()))?;
                }
                node
            }
            S4 => Node::new(tagged(kind).finish(), Shape::Other),
            _ => return Err(malformed(format_args!("an object of the unknown type {kind}"))),
        };
        let attributes = self.attributes_if(flags)?;
        Ok(self.dress(node, &attributes, flags & IS_S4 != 0))
    }

    pub fn skip<T>(&mut self, read: impl FnOnce(&mut Self) -> io::Result<T>) -> io::Result<T> {
        self.skipping += 1;
        let result = read(self);
        self.skipping -= 1;
        result
    }

    /// Notes the names in code whose shape is about to be dropped.
    pub fn absorb(&mut self, node: &Node) {
        if self.landmarks.is_some() && self.skipping == 0 && matches!(node.shape, Shape::Call(_) | Shape::Symbol(_)) {
            self.contents.mentions.add_code(node);
        }
    }

    fn name(&mut self) -> io::Result<Vec<u8>> {
        let mut name = Vec::new();
        self.input.integer()?;
        self.characters(&mut name)?;
        Ok(name)
    }

    fn symbol(&mut self) -> io::Result<Node> {
        let name = self.name()?;
        let node =
            Node::new(tagged(kind::SYMBOL).text(&name).finish(), Shape::Symbol(String::from_utf8_lossy(&name).into()));
        self.references.push(node.clone());
        Ok(node)
    }

    /// A namespace, an attached package, or something that the runtime named: see `values-cells.R`.
    fn named_environment(&mut self, kind: u8) -> io::Result<Node> {
        self.input.integer()?;
        let mut names = Vec::new();
        for _ in 0..self.input.integer()? {
            names.push(String::from_utf8_lossy(&self.name()?).into_owned());
        }
        let package = match (kind, names.as_slice()) {
            (kind::PERSISTENT, [tag, package, ..]) if tag == "package" => Some(package.as_str()),
            (kind::PERSISTENT, _) | (_, []) => None,
            (_, [name, ..]) => Some(name.trim_start_matches("package:")),
        };
        let foreign = package.is_some() || names.last().is_some_and(|last| last == "foreign");
        self.contents.packages.extend(package.filter(|_| self.skipping == 0).map(str::to_owned));
        let node = Node::new(tagged(kind).texts(&names).finish(), Shape::Environment { foreign });
        self.references.push(node.clone());
        Ok(node)
    }

    /// Later references to it count by the order in which environments were first met.
    fn environment(&mut self) -> io::Result<Node> {
        let locked = self.input.integer()?;
        self.environments += u64::from(self.skipping == 0);
        let ordinal = tagged(kind::REFERENCE).number(if self.skipping == 0 { self.environments } else { 0 }).finish();
        let position = self.references.len();
        self.references.push(Node::new(ordinal, Shape::Environment { foreign: false }));
        let mut parent = self.item()?;
        if parent.is_null() {
            // Compiled code may give it none, and it then comes back from the store with the base one.
            parent = Node::new(tagged(kind::BASE_ENVIRONMENT).finish(), Shape::Environment { foreign: false });
        }
        self.references[position].shape = parent.shape.clone();
        let frame = self.item()?;
        self.absorb_cells(&frame);
        let table = self.hash_table()?;
        let digest = tagged(kind::ENVIRONMENT).number(locked as u64).parts([parent.digest, frame.digest, table]);
        let attributes = self.attributes()?;
        Ok(self.dress(Node::new(digest.finish(), parent.shape), &attributes, false))
    }

    /// An object of a reference class takes in each method as it is first used, which changes nothing. So it counts by
    /// its other bindings, in the order of their names.
    fn hash_table(&mut self) -> io::Result<Fingerprint> {
        let flags = self.input.integer()?;
        if flags as u8 != kind::LIST {
            return Ok(self.item_with(flags)?.digest);
        }
        let (mut bindings, mut is_object) = (Vec::new(), false);
        let table = self.list_with(kind::LIST, |bucket| {
            for (name, value) in bucket.cells() {
                is_object |= name.as_deref() == Some(".refClassDef");
                bindings.extend((value.data != *METHOD).then(|| (name.clone(), value.digest)));
            }
        })?;
        let attributes = self.attributes_if(flags)?;
        if !is_object {
            return Ok(self.dress(table, &attributes, false).digest);
        }
        bindings.sort();
        let add = |all: Digest, (name, one): (Option<Arc<str>>, _)| all.text(name.as_deref().unwrap_or("")).part(one);
        Ok(bindings.into_iter().fold(tagged(kind::LIST), add).finish())
    }

    pub fn absorb_cells(&mut self, node: &Node) {
        if matches!(node.shape, Shape::Pairs(_)) {
            node.items().for_each(|item| self.absorb(item));
        }
    }

    fn closure(&mut self, flags: i32) -> io::Result<Node> {
        let kind = flags as u8;
        let attributes = self.attributes_if(flags)?;
        let environment = if flags & HAS_TAG != 0 { self.item()? } else { Node::default() };
        let (first, code) = (self.item()?, self.item()?);
        // A forced promise has no environment, but comes back from the store with the base one.
        let is_forced = kind == kind::PROMISE && first.digest != tagged(kind::UNBOUND).finish();
        self.contents.has_promise |= kind == kind::PROMISE && !is_forced && self.skipping == 0;
        let environment = if is_forced { Node::default() } else { environment };
        if self.skipping == 0 && matches!(environment.shape, Shape::Environment { foreign: false }) {
            self.contents.has_function |= kind == kind::CLOSURE;
            self.contents.mentions.add_function(&first, &code);
        } else if kind == kind::PROMISE {
            self.absorb(&first);
        }
        let digest = tagged(kind).parts([environment.digest, first.digest, code.digest]).finish();
        let shape = if kind == kind::CLOSURE { Shape::Function } else { Shape::Other };
        Ok(self.dress(Node::new(digest, shape), &attributes, flags & IS_S4 != 0))
    }

    fn pairs(&mut self, first: i32) -> io::Result<Node> {
        let attributes = self.attributes_if(first)?;
        let (mut cells, mut bindings, mut flags) = (Vec::new(), Vec::new(), first);
        loop {
            let tag = if flags & HAS_TAG != 0 { self.item()? } else { Node::default() };
            cells.push((name_of(&tag), self.item()?));
            if flags & LOCKED_OR_ACTIVE != 0 {
                bindings.push((cells.len() as u64) << 32 | (flags & LOCKED_OR_ACTIVE) as u64);
            }
            flags = self.input.integer()?;
            match flags as u8 {
                kind::NULL => break,
                kind::PAIRLIST | kind::CALL | kind::DOTS => drop(self.attributes_if(flags)?),
                _ => {
                    cells.push((None, self.item_with(flags)?));
                    break;
                }
            }
        }
        let mut node = chain(first as u8, cells);
        if !bindings.is_empty() {
            node.digest = bindings.into_iter().fold(Digest::default().part(node.digest), Digest::number).finish();
        }
        Ok(self.dress(node, &attributes, first & IS_S4 != 0))
    }

    fn attributes_if(&mut self, flags: i32) -> io::Result<Vec<Cell>> {
        if flags & HAS_ATTRIBUTES == 0 { Ok(Vec::new()) } else { self.attributes() }
    }

    /// Reads a pairlist of attributes, without those that point at source text.
    pub fn attributes(&mut self) -> io::Result<Vec<Cell>> {
        let (mut cells, keeps_names) = (Vec::new(), std::mem::take(&mut self.keeps_names));
        loop {
            let flags = self.input.integer()?;
            if flags as u8 != kind::PAIRLIST {
                return self.item_with(flags).map(|_| cells);
            }
            self.attributes_if(flags)?;
            let name = if flags & HAS_TAG != 0 { name_of(&self.item()?) } else { None };
            if name.as_deref().is_some_and(|name| SOURCE_ATTRIBUTES.contains(&name)) {
                self.contents.has_source |= self.skipping == 0;
                self.skip(Self::item)?;
            } else {
                let keep = self.keep;
                self.keep |= keeps_names && name.as_deref() == Some("names");
                let value = self.item()?;
                self.keep = keep;
                self.absorb(&value);
                cells.push((name, value));
            }
        }
    }

    pub fn dress(&mut self, mut node: Node, attributes: &[Cell], is_s4: bool) -> Node {
        if attributes.is_empty() && !is_s4 {
            return node;
        }
        node.digest = digest_cells(Digest::default().part(node.digest).number(is_s4.into()), attributes);
        self.contents.has_s4 |= is_s4 && self.skipping == 0;
        for (name, value) in attributes {
            match (name.as_deref(), &node.shape) {
                (Some("refClassName"), Shape::Function) => node.data = *METHOD,
                (Some("class"), _) if self.skipping == 0 => self.contents.classes.extend(value.strings()),
                (Some("package"), Shape::Strings(_)) if self.skipping == 0 => {
                    self.contents.packages.extend(value.strings())
                }
                (Some("names"), Shape::List(items)) => {
                    let names = value.raw_strings().iter().map(|name| Some(String::from_utf8_lossy(name).into()));
                    node.shape = Shape::List(names.zip(items.iter().map(|(_, item)| item.clone())).collect());
                }
                _ => {}
            }
        }
        node
    }
}

pub(super) fn name_of(tag: &Node) -> Option<Arc<str>> {
    match &tag.shape {
        Shape::Symbol(name) => Some(name.clone()),
        _ => None,
    }
}

fn digest_cells(digest: Digest, cells: &[Cell]) -> Fingerprint {
    let add = |digest: Digest, (name, node): &Cell| digest.text(name.as_deref().unwrap_or("")).part(node.digest);
    cells.iter().fold(digest, add).finish()
}

/// A call or pairlist from its elements.
pub(super) fn chain(kind: u8, mut cells: Vec<Cell>) -> Node {
    if kind == kind::CALL && cells.first().is_some_and(|(_, head)| head.symbol() == Some("function")) {
        cells.truncate(3); // The fourth is a source reference.
    }
    let digest = digest_cells(tagged(kind), &cells);
    Node::new(digest, if kind == kind::CALL { Shape::Call(cells.into()) } else { Shape::Pairs(cells.into()) })
}
