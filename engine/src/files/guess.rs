//! Stands in for the tracer where there is none: takes the files that a text names for those that it uses.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use super::frame::read_script;
use super::{FileName, Ledger};
use crate::diagnostic::Result;
use crate::tracer::Access;

/// Removes `.` and resolves `..`, as the tracer does.
pub fn normalise(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => {
                normal = normal.canonicalize().unwrap_or(normal);
                normal.pop();
            }
            _ => normal.push(part),
        }
    }
    normal
}

/// The paths that `texts` or the words in them could be: those of files, and those that look like a file's.
pub fn named_paths<'a>(texts: impl IntoIterator<Item = &'a str>, folder: &Path) -> Vec<PathBuf> {
    let is_separator = |letter: char| letter.is_whitespace() || "\"'`<>|;&(){}[],=".contains(letter);
    let words = texts.into_iter().flat_map(|text| text.split(is_separator).chain([text]));
    let looks_like_file = |word: &str| {
        word.rsplit_once('.').is_some_and(|(stem, extension)| {
            !stem.is_empty()
                && !word.contains(is_separator)
                && extension.len() <= 8
                && extension.starts_with(char::is_alphabetic)
                && extension.chars().all(char::is_alphanumeric)
        })
    };
    let plausible = words.filter(|word| {
        !word.is_empty() && word.len() < 1000 && !word.contains(['\0', '\n', '*']) && !word.contains("://")
    });
    let paths = plausible
        .map(|word| (word, normalise(&folder.join(word))))
        .filter(|(word, path)| looks_like_file(word) || path.is_file());
    paths.map(|(_, path)| path).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The paths that a command names, itself or in the scripts that it names.
pub fn paths_in_command(command: &str, folder: &Path) -> Vec<PathBuf> {
    let named = named_paths([command], folder);
    let scripts: Vec<_> = named
        .iter()
        .filter_map(|path| read_script(path))
        .map(|text| String::from_utf8_lossy(&text).into_owned())
        .collect();
    let quoted = scripts.iter().flat_map(|text| text.split(['"', '\''])).filter(|piece| !piece.contains('\n'));
    let in_shell = named.iter().any(|path| {
        !FileName(path.clone()).has_extension(&["py", "r", "js", "jl", "rb"]) && read_script(path).is_some()
    });
    named_paths(quoted.chain(scripts.iter().map(String::as_str).filter(|_| in_shell)).chain([command]), folder)
}

impl Ledger {
    /// `path` may be read or written. It counts as an update, which is a mere read if nothing comes of it.
    pub fn suspect(&mut self, path: &Path) -> Result<()> {
        let is_ours = path.starts_with(self.disk.root())
            || self.regions.temporary.as_ref().is_some_and(|folder| path.starts_with(folder));
        if path.is_dir() {
            Ok(())
        } else if is_ours {
            self.suspected.insert(self.disk.name(path));
            self.outputs.originals.guessed.insert(self.disk.name(path));
            self.note(Access::Write { path: path.to_owned(), keeps_content: true })
        } else {
            self.note(Access::Read(path.to_owned()))
        }
    }

    /// `path` has been written unseen.
    pub fn adopt_written(&mut self, path: &Path) -> Result<()> {
        let name = self.disk.name(path);
        self.outputs.overwritten(&name, self.disk.state(path));
        Ok(())
    }
}
