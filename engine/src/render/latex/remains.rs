//! Keeps what a failed run of LaTeX wrote, so that its error can name a log that is still there.
//!
//! The author's folder is no place for that: after a failure, the last good outputs come back there.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use lazy_regex::regex_is_match;
use orchestrate_store::Fingerprint;

use super::job::Job;
use super::{Problem, log, read};
use crate::disk::{Disk, temporary_folder};
use crate::model::{Diagnostic, FileName};

/// The place for the files of one document.
#[derive(Clone, Debug)]
pub(crate) struct Remains {
    folder: PathBuf,
    stem: PathBuf,
}

impl Remains {
    pub fn of(tex: &FileName, disk: &Disk) -> Self {
        let (store, stem) = (disk.store.folder(), PathBuf::from(tex.path().file_stem().unwrap_or_default()));
        let short = |path: &Path| Fingerprint::of(path.as_os_str().as_bytes()).to_string()[..8].to_owned();
        let folder = match is_thrown_away(store) {
            true => std::env::temp_dir().join(format!("orchestrate-latex-{}", short(&store.join(tex.path())))),
            false => store.join("latex").join(short(tex.path())),
        };
        Self { folder, stem }
    }

    /// For when the document has been typeset.
    pub fn clear(&self) {
        fs::remove_dir_all(&self.folder).ok();
    }

    /// Copies the run's files here, and returns its problem in terms of the copies.
    pub(super) fn keep(&self, job: &Job, problem: Problem) -> Problem {
        self.clear();
        for name in job.written().into_iter().filter(|name| !FileName(name.clone()).has_extension(&["pdf", "synctex"]))
        {
            self.copy(&job.scratch.join(&name), &job.real_name(&name));
        }
        let copy_of = |file: PathBuf| match file.strip_prefix(&job.scratch) {
            Ok(name) => self.folder.join(job.real_name(name)),
            Err(_) => file,
        };
        let folder = self.folder.to_string_lossy();
        let relocate = |text: String| {
            let job_files =
                text.replace(&format!("{}/{}.", job.out, job.name), &format!("{folder}/{}.", self.stem.display()));
            job_files.replace(&job.out, &folder)
        };
        let Problem { message, file, context, .. } = problem;
        Problem { message: relocate(message), file: file.map(copy_of), context: relocate(context), ..problem }
    }

    /// For a run that a weaver made beside `tex`. Returns the error in its log.
    pub fn keep_from_beside(&self, tex: &Path) -> Option<Problem> {
        self.clear();
        for path in ["log", "blg", "tex"].map(|extension| tex.with_extension(extension)) {
            self.copy(&path, path.file_name().unwrap_or_default().as_ref());
        }
        let scratch = temporary_folder().ok()?;
        log::error(&read(&tex.with_extension("log")), &Job::prepare(tex, None, scratch.path()).ok()?)
    }

    /// The error matters more than its log, so a failure here only leaves that unnamed.
    fn copy(&self, from: &Path, name: &Path) {
        let to = self.folder.join(name);
        if let Ok(bytes) = fs::read(from) {
            fs::create_dir_all(to.parent().unwrap_or(&to)).and_then(|()| fs::write(&to, bytes)).ok();
        }
    }

    /// The kept file with this extension, if there is one.
    fn file(&self, extension: &str) -> Option<PathBuf> {
        Some(self.folder.join(OsString::from_iter([self.stem.as_os_str(), ".".as_ref(), extension.as_ref()])))
            .filter(|path| path.is_file())
    }

    /// Adds a note on the log that tells of the error.
    pub fn name_log(&self, diagnostic: Diagnostic) -> Diagnostic {
        let of_bibliography = self.file("blg").filter(|_| regex_is_match!("(?i)bibtex:|biber", &diagnostic.message));
        match of_bibliography.or_else(|| self.file("log")) {
            Some(log) => diagnostic.note(format!("the full log is {}", log.display())),
            None => diagnostic,
        }
    }
}

/// Whether it lies in one of our temporary folders, as with `--no-cache` or in the copy that `verify` builds.
fn is_thrown_away(store: &Path) -> bool {
    let temporary = std::env::temp_dir().canonicalize().unwrap_or_default();
    store.ancestors().take(2).any(|folder| {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(".orchestrate-") || (name.starts_with("orchestrate-") && folder.parent() == Some(&temporary))
    })
}
