//! What one pass of LaTeX hands to the next. Given those of the last build, one pass is usually enough.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use orchestrate_store::{Fingerprint, Store};
use serde::{Deserialize, Serialize};

use super::job::Job;
use crate::model::{FileName, Reason, Result};

/// By their names in the folder that LaTeX writes to.
pub(crate) type Files = BTreeMap<PathBuf, Vec<u8>>;

/// Those of one document, as they were when they had settled.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Auxiliaries {
    pub(crate) tex: FileName,
    /// They serve only for the same one, since each package has its own things in them.
    pub(crate) preamble: Fingerprint,
    /// Empty where starting from them has been found not to work.
    pub(crate) files: Vec<(PathBuf, Fingerprint)>,
    /// The document uses one of R's own classes or packages.
    pub(crate) needs_r_files: bool,
}

impl Auxiliaries {
    pub(crate) fn keep(tex: FileName, text: &[u8], files: &Files, store: &Store) -> Result<Self> {
        let files = files.iter().map(|(name, bytes)| Ok((name.clone(), store.put(bytes)?))).collect::<Result<_>>()?;
        Ok(Self { tex, preamble: preamble(text), files, needs_r_files: false })
    }

    /// Those among `kept` that are for this document, with this `text`.
    pub(crate) fn find<'a>(kept: &'a [Self], tex: &FileName, text: &[u8]) -> Option<&'a Self> {
        kept.iter().find(|kept| kept.tex == *tex && kept.preamble == preamble(text))
    }

    /// `None` if there are none, or the store has lost one.
    pub(crate) fn fetch(&self, store: &Store) -> Option<Files> {
        let files = self.files.iter().map(|(name, object)| Some((name.clone(), store.get(*object).ok()??)));
        files.collect::<Option<Files>>().filter(|files| !files.is_empty())
    }

    pub(crate) fn objects(&self) -> impl Iterator<Item = Fingerprint> {
        self.files.iter().map(|(_, object)| *object)
    }
}

fn preamble(text: &[u8]) -> Fingerprint {
    let begin = lazy_regex::bytes_regex!(r"(?m-u)^[^%\n]*\\begin\{document\}");
    Fingerprint::of(&text[..begin.find(text).map_or(text.len(), |found| found.start())])
}

/// Whether old files may still serve after this change. A class or a package may change their form.
pub(crate) fn outlive(reason: &Reason) -> bool {
    let is_content = |name: &FileName| {
        name.is_in_workspace()
            && name.path().extension().is_some()
            && !name.has_extension(&["cls", "clo", "sty", "cfg", "def"])
    };
    match reason {
        Reason::Changed { subject, .. } => subject.file().is_some_and(is_content),
        _ => matches!(reason, Reason::Lost | Reason::Always | Reason::Expired),
    }
}

/// Whether it is none of the results or logs.
pub(crate) fn is_auxiliary(name: &Path) -> bool {
    let results = ["pdf", "dvi", "xdv", "log", "blg", "ilg", "fls", "fdb_latexmk", "synctex", "gz"];
    !FileName(name.to_owned()).has_extension(&results)
}

/// Whether it tells of one run of LaTeX, with that run's times and folders, and so differs from any other's.
pub(crate) fn is_about_the_run(name: &FileName) -> bool {
    !is_auxiliary(name.path()) && !name.is_figure() && (!name.has_extension(&["gz"]) || is_synctex(name))
}

fn is_synctex(name: &FileName) -> bool {
    name.to_string().ends_with(super::synctex::EXTENSION)
}

/// Whether BibTeX, biber or makeindex writes it for the job itself, and not LaTeX.
pub(crate) fn is_from_tool(name: &Path, job: &str) -> bool {
    ["bbl", "ind"].iter().any(|extension| name.as_os_str() == format!("{job}.{extension}").as_str())
}

/// Each tool that the files ask for, the extension of its argument, and the text that it would work from.
pub(crate) fn requests(files: &Files, job: &str) -> Vec<(&'static str, &'static str, Vec<u8>)> {
    let own = |extension: &str| files.get(Path::new(&format!("{job}.{extension}"))).cloned();
    let aux_files = files.iter().filter(|(path, _)| path.extension() == Some("aux".as_ref()));
    let lines: Vec<&[u8]> = aux_files.flat_map(|(_, text)| text.split(|byte| *byte == b'\n')).collect();
    let starting = |word: &str| Vec::from_iter(lines.iter().copied().filter(|line| line.starts_with(word.as_bytes())));
    let [citations, databases, styles] = ["\\citation", "\\bibdata", "\\bibstyle"].map(starting);
    let is_cited = !citations.is_empty() && !databases.is_empty();
    let bibtex = || is_cited.then(|| ("bibtex", "", [citations, databases, styles].concat().concat()));
    let bibliography = own("bcf").map(|control| ("biber", ".bcf", control)).or_else(bibtex);
    bibliography.into_iter().chain(own("idx").map(|entries| ("makeindex", ".idx", entries))).collect()
}

/// Whether a pass that began with `before` and left `after` may have kept something of a document that is no more.
/// biblatex never takes back a number that it has given.
pub(crate) fn has_memory(before: &Files, after: &Files) -> bool {
    let remembers = |text: &Vec<u8>| memchr::memmem::find(text, b"\\abx@aux@number").is_some();
    before != after && before.values().any(remembers)
}

pub(super) fn gather(job: &Job) -> Files {
    gather_if(job, is_auxiliary)
}

pub(super) fn gather_if(job: &Job, is_wanted: impl Fn(&Path) -> bool) -> Files {
    let read = |name: PathBuf| fs::read(job.scratch.join(&name)).ok().map(|bytes| (name, bytes));
    job.written().into_iter().filter(|name| is_wanted(name)).filter_map(read).collect()
}

/// Their time is such that it shows which are written again.
pub(super) fn lay_out(files: &Files, scratch: &Path) -> io::Result<()> {
    files.iter().try_for_each(|(name, bytes)| {
        let path = scratch.join(name);
        fs::create_dir_all(path.parent().unwrap_or(scratch))?;
        fs::write(&path, bytes)?;
        File::options().write(true).open(path)?.set_modified(SystemTime::UNIX_EPOCH)
    })
}

pub(super) fn is_as_laid_out(path: &Path) -> bool {
    path.metadata().and_then(|found| found.modified()).is_ok_and(|time| time == SystemTime::UNIX_EPOCH)
}

/// Leaves the folder as a clean run finds it.
pub(super) fn clear(scratch: &Path) -> io::Result<()> {
    fs::read_dir(scratch)?.try_for_each(|entry| {
        let entry = entry?;
        match entry.file_type()? {
            kind if kind.is_dir() => fs::remove_dir_all(entry.path()),
            kind if kind.is_file() => fs::remove_file(entry.path()),
            _ => Ok(()),
        }
    })
}
