//! Finds the line that a chunk or an expression came from. The weavers hand over code without saying where it stood,
//! and it may have come from an included file, a script or another chunk, so we look for its text.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use crate::disk::Disk;
use crate::model::protocol::ChunkKind;
use crate::model::{FileName, Place};
use crate::source::expressions::expressions;
use crate::source::{Document, Expression, Flavour, Format};

pub(super) struct Locator {
    disk: Arc<Disk>,
    flavour: Flavour,
    sources: Vec<Source>,
    /// The source that the last chunk was found in.
    current: usize,
}

struct Source {
    name: FileName,
    bytes: Vec<u8>,
    /// Trimmed.
    lines: Vec<String>,
    inline: Vec<(usize, String)>,
    expressions: OnceCell<Vec<Expression>>,
    /// The line after the last code found here, from 0.
    cursor: usize,
    /// Some code came from it.
    is_woven: bool,
}

impl Source {
    fn is_script(&self) -> bool {
        self.name.has_extension(&["r"])
    }

    /// The first match at or after the cursor, or with `anywhere` also before it.
    fn find(&self, code: &[&str], anywhere: bool) -> Option<usize> {
        let fits = |start: &usize| {
            start + code.len().max(1) <= self.lines.len()
                && code.iter().zip(&self.lines[*start..]).all(|(wanted, line)| line == wanted)
        };
        (self.cursor..self.lines.len()).chain(0..if anywhere { self.cursor } else { 0 }).find(fits)
    }

    fn find_inline(&self, code: &str, anywhere: bool) -> Option<usize> {
        let mut lines = self.inline.iter().filter(|(_, inline)| inline == code).map(|(line, _)| line - 1);
        lines.clone().find(|line| line + 1 >= self.cursor).or_else(|| lines.next().filter(|_| anywhere))
    }
}

fn trimmed(text: &str) -> Vec<&str> {
    text.lines().map(str::trim).collect()
}

impl Locator {
    pub fn new(disk: Arc<Disk>, main: FileName, flavour: Flavour) -> Self {
        let mut locator = Self { disk, flavour, sources: Vec::new(), current: 0 };
        locator.add(main);
        locator.sources[0].is_woven = true;
        locator
    }

    pub fn add(&mut self, name: FileName) {
        let bytes = std::fs::read(self.disk.path(&name)).unwrap_or_default();
        self.sources.push(self.scan(name, bytes));
    }

    /// The document has been edited. `moved` gives the new number of a line that the weave has passed. Returns its
    /// old text.
    pub fn replace_main(&mut self, bytes: Vec<u8>, moved: impl Fn(usize) -> usize) -> Vec<u8> {
        let main = &self.sources[0];
        let new = Source { cursor: moved(main.cursor), is_woven: true, ..self.scan(main.name.clone(), bytes) };
        std::mem::replace(&mut self.sources[0], new).bytes
    }

    fn scan(&self, name: FileName, bytes: Vec<u8>) -> Source {
        let weaver = self.flavour.syntax().map(|(_, weaver)| weaver);
        let document = Format::of(name.path()).and_then(|format| Document::parse_for(&bytes, format, weaver).ok());
        let text = std::str::from_utf8(&bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(&bytes).0, Into::into);
        // R ends a line at a lone carriage return too.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let lines = text.trim_start_matches('\u{feff}').lines().map(|line| line.trim().to_owned()).collect();
        let inline = document.iter().flat_map(Document::inline);
        let inline = inline.map(|inline| (inline.line, inline.code.trim().to_owned())).collect();
        Source { name, bytes, lines, inline, expressions: OnceCell::new(), cursor: 0, is_woven: false }
    }

    /// Takes the documents and scripts among the files that have been read.
    pub fn learn_sources<'a>(&mut self, files: impl Iterator<Item = &'a FileName>) {
        let is_code = |name: &FileName| name.has_extension(&["rnw", "rmd", "qmd", "r", "snw", "nw", "rtex"]);
        for name in files.filter(|name| is_code(name) && !name.is_temporary()) {
            if !self.is_merged(name) && !self.is_source(name) && self.disk.path(name).is_file() {
                self.add(name.clone());
            }
        }
    }

    /// A merged copy of the chapters is no place to send the author to.
    pub fn is_merged(&self, name: &FileName) -> bool {
        let file = name.path().file_name().unwrap_or_default().as_encoded_bytes();
        self.flavour.weaving().merges_into.is_some_and(|start| file.starts_with(start.as_bytes()))
            || (self.flavour == Flavour::Quarto && name.has_extension(&["rmarkdown"]))
    }

    pub fn is_source(&self, name: &FileName) -> bool {
        self.sources.iter().any(|source| source.name == *name)
    }

    pub fn mentions(&self, word: &str) -> bool {
        self.sources.iter().any(|source| memchr::memmem::find(&source.bytes, word.as_bytes()).is_some())
    }

    /// Whether some source has these lines.
    pub fn has_code(&self, code: &str) -> bool {
        let lines = trimmed(code);
        self.sources.iter().any(|source| source.find(&lines, true).is_some())
    }

    /// Those of the documents that are known so far, in order.
    pub fn expressions(&self) -> Vec<Expression> {
        let documents = self.sources.iter().enumerate().filter(|(at, source)| *at == 0 || !source.is_script());
        let parsed = documents.flat_map(|(_, it)| it.expressions.get_or_init(|| expressions(&it.name, &it.bytes)));
        parsed.cloned().collect()
    }

    /// Of the text of all sources so far.
    pub fn fingerprint(&self) -> Fingerprint {
        Digest::new("sources").texts(self.sources.iter().map(|source| &source.bytes)).finish()
    }

    /// The documents that were read, and whether each is among `inspected`. One that expressions read, and that gave
    /// no code, is data.
    pub fn take_sources(&mut self, inspected: &BTreeSet<FileName>) -> Vec<(FileName, Vec<u8>, bool)> {
        let is_document = |source: &Source| !source.is_script() && !inspected.contains(&source.name);
        let sources =
            std::mem::take(&mut self.sources).into_iter().filter(|source| source.is_woven || is_document(source));
        sources.map(|source| (source.name.clone(), source.bytes, inspected.contains(&source.name))).collect()
    }

    /// Looks onward in the source read last (a child just opened), the current one and the others; then anywhere.
    fn search(&mut self, length: usize, find: impl Fn(&Source, bool) -> Option<usize>) -> Option<Place> {
        let is_unread = |source: &Source| !source.is_woven && !source.is_script();
        let unread = (0..self.sources.len()).rev().filter(|at| is_unread(&self.sources[*at]));
        let order: Vec<usize> = std::iter::once(self.current).chain(unread).chain(0..self.sources.len()).collect();
        let attempts = [false, true].into_iter().flat_map(|anywhere| order.iter().map(move |at| (*at, anywhere)));
        let (at, line, anywhere) =
            attempts.into_iter().find_map(|(at, anywhere)| Some((at, find(&self.sources[at], anywhere)?, anywhere)))?;
        let source = &mut self.sources[at];
        source.is_woven = true;
        if !anywhere {
            (source.cursor, self.current) = (line + length, at);
        }
        Some(Place { file: source.name.path().to_owned(), line: line + 1 })
    }

    /// A weaver starts on this document. Returns its place, as for a chunk of one expression.
    pub fn begin(&mut self, name: FileName) -> (Place, Vec<Place>) {
        self.learn_sources([&name].into_iter());
        self.current = self.sources.iter().position(|source| source.name == name).unwrap_or(self.current);
        let is_own = self.sources[self.current].name == name;
        self.sources[self.current].is_woven |= is_own;
        let place = if is_own { Place { file: name.0, line: 1 } } else { self.here() };
        self.rewind();
        (place.clone(), vec![place])
    }

    /// The documents are woven from their start again.
    pub fn rewind(&mut self) {
        self.sources.iter_mut().filter(|source| !source.is_script()).for_each(|source| source.cursor = 0);
    }

    /// Where the weave has got to.
    pub fn here(&self) -> Place {
        let source = &self.sources[self.current];
        Place { file: source.name.path().to_owned(), line: source.cursor }
    }

    pub fn find_code(&mut self, code: &str) -> Option<Place> {
        let lines = trimmed(code);
        if lines.iter().all(|line| line.is_empty()) {
            return None;
        }
        self.search(lines.len(), |source, anywhere| source.find(&lines, anywhere))
    }

    pub fn find_inline(&mut self, code: &str) -> Option<Place> {
        self.search(1, |source, anywhere| source.find_inline(code.trim(), anywhere))
    }

    /// Where a `line` of `text` came from, if that was put together from the sources: where most lines from there on
    /// are the same.
    pub fn origin(&self, text: &str, line: usize) -> Option<Place> {
        let wanted = trimmed(text).split_off(line.checked_sub(1)?.min(text.lines().count()));
        let run = |lines: &[String]| lines.iter().zip(&wanted).take_while(|(line, wanted)| line == *wanted).count();
        let starts = self.sources.iter().flat_map(|source| (0..source.lines.len()).map(move |at| (source, at)));
        let (source, at) = starts.rev().max_by_key(|(source, at)| run(&source.lines[*at..]))?;
        (run(&source.lines[at..]) > 0).then(|| Place { file: source.name.path().to_owned(), line: at + 1 })
    }

    /// The line of a file as it was written, counted from 1.
    pub fn line(&self, place: &Place) -> Option<String> {
        let source = self.sources.iter().find(|source| source.name.path() == place.file)?;
        let line = source.bytes.split(|byte| *byte == b'\n').nth(place.line.checked_sub(1)?)?;
        Some(String::from_utf8_lossy(line).trim_end().to_owned())
    }

    /// The place of a chunk with these `lines`, and of each of its expressions.
    pub fn locate(&mut self, kind: ChunkKind, lines: &[String], texts: &[String]) -> (Place, Vec<Place>) {
        let code = lines.join("\n");
        if kind == ChunkKind::Inline {
            let place = self.find_inline(&code).unwrap_or_else(|| self.here());
            return (place.clone(), vec![place; texts.len()]);
        }
        let Some(start) = self.find_code(&code) else {
            // It was put together from other chunks, or tidied.
            let places: Vec<_> = texts.iter().map(|text| self.find_code(text).unwrap_or_else(|| self.here())).collect();
            return (places.first().cloned().unwrap_or_else(|| self.here()), places);
        };
        let (lines, mut from) = (trimmed(&code), 0);
        let mut previous: Option<&String> = None;
        let places = texts.iter().map(|text| {
            let own = trimmed(text);
            // Expressions that share a line have the same text; equal ones on lines of their own do too.
            let skip = usize::from(previous.replace(text) == Some(text) && !text.contains(';'));
            let found = (from + skip..lines.len()).find(|at| lines[*at..].starts_with(&own)).unwrap_or(from);
            from = found + own.len().saturating_sub(1);
            Place { file: start.file.clone(), line: start.line + found }
        });
        (start.clone(), places.collect())
    }
}
