//! Words LaTeX's problems so that they point at the line that the author wrote, rather than at the woven one.

use std::cell::OnceCell;
use std::fs;
use std::path::{Path, PathBuf};

use crate::build::Record;
use crate::disk::Disk;
use crate::model::{Diagnostic, normalise};
use crate::render::latex::{Problem, SourceMap};

pub(super) struct Problems<'a> {
    tex: &'a Path,
    weave: &'a Record,
    disk: &'a Disk,
    /// Made once, however many warnings there are.
    map: OnceCell<SourceMap>,
}

fn text(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

impl<'a> Problems<'a> {
    pub fn new(tex: &'a Path, weave: &'a Record, disk: &'a Disk) -> Self {
        Self { tex, weave, disk, map: OnceCell::new() }
    }

    pub fn explain(&self, problem: Problem) -> Diagnostic {
        let mut diagnostic =
            Diagnostic { hint: problem.hint, ..Diagnostic::new(format!("LaTeX: {}", problem.message)) };
        let (file, context) = (problem.file.as_deref().map(normalise), problem.context.trim());
        let place = file.as_ref().zip(problem.line).and_then(|(file, line)| self.place(file, line));
        if !context.is_empty() && place.as_ref().is_none_or(|(_, _, code)| code.trim() != context) {
            diagnostic = diagnostic.note(format!("at {context}"));
        }
        let typeset = self.disk.workspace.relative(file.as_deref().unwrap_or(self.tex));
        match place {
            Some((file, line, code)) => diagnostic.at(file, line, code),
            None => diagnostic.note(format!("while typesetting {}", typeset.display())),
        }
    }

    fn place(&self, file: &Path, line: usize) -> Option<(PathBuf, usize, String)> {
        let map = || {
            let names = self.weave.sources.iter().map(|source| &source.name);
            SourceMap::of(&text(self.tex), names.map(|name| (name.0.clone(), text(&self.disk.path(name)))).collect())
        };
        let in_source = (file == self.tex).then(|| self.map.get_or_init(map).place(line)).flatten();
        in_source.or_else(|| {
            Some((self.disk.workspace.relative(file), line, text(file).lines().nth(line.checked_sub(1)?)?.to_owned()))
        })
    }
}
