//! Finds the scripts and Makefile rules that seem to make the files which units read, and that are no units themselves.
//! A build would use such files as they are, however old.
//!
//! All of it is guessed from text, and nothing is run. So it leads only to a hint, and to what `init` writes.

mod hint;
mod inputs;
mod makefile;
mod rules;
mod scripts;
mod search;

use std::path::{Path, PathBuf};

pub use hint::untold;
use search::Search;

use super::Options;
use crate::model::{FileName, Result};
use crate::source::Workspace;
use crate::source::config::{Script, Step};

/// A larger file is data, whatever its name.
const LARGEST: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Script(Script),
    Step(Step),
}

#[derive(Clone, Debug)]
pub struct Maker {
    /// What the config would say.
    pub entry: Entry,
    /// The script or the Makefile, and the line that names the first of `makes`.
    pub source: FileName,
    pub line: usize,
    pub code: String,
    pub makes: Vec<FileName>,
    /// The files that it may read, and scripts that it runs.
    needs: Vec<FileName>,
}

/// Each comes after those that it seems to need.
pub fn find(workspace: &Workspace, options: &Options) -> Result<Vec<Maker>> {
    Ok(Search::prepare(workspace, options)?.map(|search| search.run()).unwrap_or_default())
}

impl Maker {
    fn does_as(&self, other: &Self) -> bool {
        match (&self.entry, &other.entry) {
            (Entry::Step(one), Entry::Step(other)) => one.run == other.run,
            (one, other) => one == other,
        }
    }

    fn take_in(&mut self, other: Self) {
        self.makes.extend(other.makes);
        self.needs.extend(other.needs);
        if let (Entry::Step(step), Entry::Step(other)) = (&mut self.entry, other.entry) {
            step.outputs.extend(other.outputs);
        }
    }
}

fn read_text(path: &Path) -> Option<String> {
    path.metadata().ok().filter(|found| found.is_file() && found.len() <= LARGEST)?;
    Some(String::from_utf8_lossy(&std::fs::read(path).ok()?).into_owned())
}

/// The name of what `path` means in `folder`, without a look at the disk.
fn within(folder: &FileName, path: &str) -> FileName {
    let mut name = PathBuf::new();
    for part in folder.path().join(path).components() {
        match part {
            std::path::Component::CurDir => {}
            std::path::Component::ParentDir if name.file_name().is_some() => _ = name.pop(),
            part => name.push(part),
        }
    }
    FileName(name)
}

/// As one word of a shell's command.
fn shell_word(text: &str) -> String {
    match lazy_regex::regex_is_match!(r"^[\w./+=,@-]+$", text) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

/// A step that runs `command` in `folder`, named after the file that it makes.
fn step(command: &str, folder: &FileName, file: &FileName) -> Entry {
    let run = match *folder == FileName::default() {
        true => command.to_owned(),
        false => format!("cd {} && {command}", shell_word(&folder.to_string())),
    };
    let name = file.path().file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Entry::Step(Step { name, run, inputs: Vec::new(), outputs: vec![globset::escape(&file.to_string())] })
}
