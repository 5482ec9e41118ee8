//! Accounts for programs and compiled code whose accesses we do not see, from what they are given.

use std::collections::BTreeSet;
use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::file_tracer::Access;
use super::guess::{looks_like_file, texts_of_command, words};
use super::region::Region;
use super::{Ledger, env_vars, named_paths};
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::file::{FileName, Reach, normalise};

/// Programs that read no file but those in their arguments. Any other may read all there are.
const PLAIN: &str = "cat cmp cp cut echo false head mkdir mv paste printf rm sleep sort tail tee touch tr true uname \
                     uniq wc which";
/// Where a pattern or a template for a name stops being literal.
const HOLES: [char; 4] = ['*', '?', '%', '$'];
/// The kinds of file that a workspace's [`Reach::Data`] may leave out.
const DOCUMENTS: &[&str] = &["docx", "html", "jpg", "md", "pdf", "png", "rmd", "rnw", "svg", "tex"];

/// The first word of each part of a shell command.
fn programs(command: &str) -> impl Iterator<Item = &str> {
    let parts = command.split(['|', ';', '&', '\n', '(', '`']).filter_map(|part| part.split_whitespace().next());
    // What follows the `&` in `2>&1` is no program.
    parts.map(|word| word.trim_matches(['\'', '"'])).filter(|word| word.parse::<u8>().is_err())
}

/// Whether the command's words are all the files that it can read.
fn is_plain(command: &str, folder: &Path) -> bool {
    let is_known = |program: &str| {
        PLAIN.split_whitespace().any(|known| Some(known) == program.rsplit('/').next())
            && (!program.contains('/') || super::is_system(program.as_ref()))
    };
    !command.contains(['$', '`', '*', '?', '[', '{', '\\', '~'])
        && !command.contains("-from")
        && programs(command).all(is_known)
        && !words([command]).any(|word| folder.join(word).is_dir())
}

fn with_home(text: &str) -> String {
    let home = format!("{}/", env::var("HOME").unwrap_or_default());
    ["~/", "$HOME/", "${HOME}/"].iter().fold(text.to_owned(), |text, name| text.replace(name, &home))
}

impl Ledger {
    /// A shell is about to run `command` in `folder`.
    pub(crate) fn start_unseen(&mut self, command: &str, folder: &Path) -> Result<()> {
        self.expect_writes()?;
        self.frame.started_unseen = true;
        let found = programs(command).filter(|name| !name.contains('/')).filter_map(env_vars::find_program);
        for program in found.chain(["/bin/sh".into()]).collect::<BTreeSet<_>>() {
            self.note(Access::Execute { program, arguments: vec![command.into()], folder: folder.to_owned() })?;
        }
        let mut texts = texts_of_command(&with_home(command), folder);
        if is_plain(command, folder) {
            words([command]).try_for_each(|word| self.note(Access::Probe(normalise(&folder.join(word)))))?;
            return self.give_files(&texts, folder);
        }
        let usual = env_vars::asked_by_programs(std::iter::empty(), false);
        let asked = env_vars::asked_by_programs(texts.iter().map(|text| format!("'{text}'").into_bytes()), false);
        texts.extend(asked.difference(&usual).filter_map(|name| env::var(name).ok()));
        for word in words(texts.iter().map(String::as_str)).filter(|_| self.in_expression).collect::<BTreeSet<_>>() {
            self.read_documents_like(word, folder)?;
        }
        self.call_unseen(&texts, folder, if self.in_expression { Reach::DataAndScripts } else { Reach::Data })
    }

    /// Code is about to run that may read any file of the workspace, and those beyond it to which `texts` lead.
    pub(crate) fn call_unseen(&mut self, texts: &[String], folder: &Path, reach: Reach) -> Result<()> {
        self.expect_writes()?;
        self.frame.calls_unseen = true;
        self.read_tree(FileName::default(), reach)?;
        let texts: Vec<_> = texts.iter().map(|text| with_home(text)).collect();
        let goes_up = texts.iter().any(|text| ["..", "dirname", "parent"].iter().any(|sign| text.contains(sign)));
        for word in words(texts.iter().map(String::as_str)).collect::<BTreeSet<_>>() {
            if word.contains('/') || word == ".." {
                self.read_folder_of(word, folder)?;
            } else if goes_up {
                // It may be one part of a path.
                self.read_folder(&normalise(&folder.join("..").join(word)))?;
            }
        }
        self.give_files(&texts, folder)
    }

    fn give_files(&mut self, texts: &[String], folder: &Path) -> Result<()> {
        for path in named_paths(texts.iter().map(String::as_str), folder) {
            if self.in_expression {
                self.suspect(&path)?;
            } else if path.is_file() && !self.outputs.stands(&self.disk.name(&path)) {
                self.note(Access::Read(path))?;
            }
        }
        Ok(())
    }

    /// R code has made a path ready for use, or with `is_query` only asked about it. Compiled code may open it next.
    pub(crate) fn pass_on(&mut self, path: &Path, is_query: bool) -> Result<()> {
        let name = self.disk.name(path);
        if !self.frame.calls_unseen || !self.in_expression {
            Ok(())
        } else if path.is_dir() {
            if is_query { Ok(()) } else { self.read_folder(path) }
        } else if !is_query {
            self.suspect(path)
        } else if path.is_file() && !(name.is_in_workspace() && Reach::Data.includes(&name, &self.disk.woven())) {
            self.note(Access::Read(path.to_owned()))
        } else {
            Ok(())
        }
    }

    /// Whether a folder outside the workspace holds someone's data, as opposed to all that they have.
    fn is_data_folder(&self, path: &Path) -> bool {
        let is_common = |common: Option<PathBuf>| common.is_some_and(|common| common.starts_with(path));
        matches!(self.regions.of(path, &self.disk), Region::Tracked(name) if name.path().is_absolute())
            && path.is_dir()
            && ![env::home_dir(), Some(env::temp_dir()), self.regions.temporary.clone()].into_iter().any(is_common)
            && !self.regions.libraries.iter().any(|library| library.starts_with(path))
    }

    fn read_folder(&mut self, path: &Path) -> Result<()> {
        if self.is_data_folder(path) {
            self.watch(path.to_owned());
            self.read_tree(self.disk.name(path), Reach::DataAndScripts)?;
        }
        Ok(())
    }

    /// `word` may be a folder outside the workspace, or the start or pattern of a name there.
    fn read_folder_of(&mut self, word: &str, folder: &Path) -> Result<()> {
        let literal = word.split(HOLES).next().unwrap_or_default();
        let (place, start) = literal.split_at(literal.rfind('/').map_or(0, |slash| slash + 1));
        let (whole, place) = (normalise(&folder.join(word)), normalise(&folder.join(place)));
        if whole.is_dir() {
            self.read_folder(&whole)
        } else if literal == word && (whole.exists() || looks_like_file(&word[word.len() - start.len()..])) {
            Ok(())
        } else if self.is_data_folder(&place) {
            self.read_folder(&place)
        } else if place.is_dir() && place.parent().is_some() && !place.starts_with(self.disk.root()) {
            let end = word.rsplit_once('.').map(|(_, end)| end).filter(|end| end.chars().all(char::is_alphanumeric));
            let pattern = format!("^{}.*{}$", regex::escape(start), end.unwrap_or_default());
            let is_tracked =
                matches!(self.regions.of(&whole, &self.disk), Region::Tracked(name) if !name.is_temporary());
            if is_tracked && (!start.is_empty() || end.is_some()) {
                self.read_tree(self.disk.name(&place), Reach::Matching(pattern))?;
            }
            Ok(())
        } else {
            Ok(())
        }
    }

    /// A word such as `*.Rmd` or `.tex` stands for documents whose names a program computes.
    fn read_documents_like(&mut self, word: &str, folder: &Path) -> Result<()> {
        let Some((stem, extension)) = word.rsplit_once('.') else { return Ok(()) };
        let literal = stem.split(HOLES).next().unwrap_or_default();
        let place = normalise(&folder.join(&literal[..literal.rfind('/').unwrap_or_default()]));
        let is_document = DOCUMENTS.iter().any(|known| known.eq_ignore_ascii_case(extension));
        if is_document && (stem.is_empty() || literal != stem) && place.starts_with(self.disk.root()) {
            self.read_tree(self.disk.name(&place), Reach::Matching(format!(r"\.{extension}$")))?;
        }
        Ok(())
    }

    /// The kernel's tracer has met a process into which it may not look.
    pub(super) fn note_closed(&mut self, arguments: &[OsString]) -> Result<()> {
        let name = arguments.first().and_then(|program| Path::new(program).file_name());
        let name = name.map_or("a program".to_owned(), |name| format!("`{}`", name.display()));
        if self.frame.unseen.insert(format!("what {name} reads")) {
            let notice =
                Diagnostic::new(format!("{name} cannot be looked into, so the files that it reads are unknown"))
                    .note("the step or expression that starts it runs in every build")
                    .hint("a program can be traced if you may read its file, and it does not shut out debuggers");
            self.doubt(Some(notice));
        }
        let Some(folder) = self.frame.folder.clone().filter(|_| self.frame.closed.insert(arguments.to_vec())) else {
            return Ok(());
        };
        let texts: Vec<_> = arguments.iter().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
        self.give_files(&texts, &folder)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_plain_only_if_it_spells_out_its_files() {
        let folder = Path::new("/nonexistent");
        for command in ["sort in.txt > out.txt 2>&1", "'cat' a.txt | wc -l", "/usr/bin/which 'pandoc'"] {
            assert!(is_plain(command, folder), "{command}");
        }
        for command in ["cat *.txt", "cat $NAME", "sort a; python3 b.py", "./cat a", "cp -r / b", "cd a && cat b"] {
            assert!(!is_plain(command, folder), "{command}");
        }
    }
}
