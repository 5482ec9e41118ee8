//! Takes a woven `.tex` file to PDF, and reports what LaTeX complained of as data.
//!
//! LaTeX runs in the file's folder, so relative paths mean what the author expects, but it writes to a scratch
//! folder: the author's stays tidy, and a failed run cannot harm the last good PDF. The one exception is an EPS
//! figure, whose PDF copy `epstopdf` puts beside it.

pub(crate) mod auxiliaries;
mod bibliography;
mod job;
mod latexmk;
mod log;
mod nesting;
mod origin;
mod passes;
mod program;
mod remains;
pub(crate) mod synctex;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use auxiliaries::Files;
use job::{Exit, Job};
pub(crate) use origin::SourceMap;
pub use origin::source_line;
use program::Program;
pub(crate) use remains::Remains;

use crate::source::config::Latex;

/// Runs a command to its end, and returns its status with its standard output and error.
pub type Execute<'a> = dyn FnMut(Command) -> io::Result<(ExitStatus, String)> + 'a;

/// An error or a warning from LaTeX or one of its companions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Problem {
    pub message: String,
    /// Absolute, though it may hold `..`.
    pub file: Option<PathBuf>,
    /// Counted from 1.
    pub line: Option<usize>,
    /// The tool's own account of what it was reading; may be empty.
    pub context: String,
    pub hint: Option<String>,
}

/// The result of a successful run.
#[derive(Debug)]
pub struct Typeset {
    /// In the scratch folder, and not always named after the `.tex` file.
    pub pdf: PathBuf,
    pub warnings: Vec<Problem>,
}

/// The plan for typesetting one file.
#[derive(Debug)]
pub struct Typesetter {
    tex: PathBuf,
    r_share: Option<PathBuf>,
    scratch: PathBuf,
    latexmk: bool,
    /// Where LaTeX runs and which, if the file does not say.
    setting: Option<(PathBuf, Program)>,
    wishes: Latex,
    /// Where the files of a run that fails are kept.
    remains: Option<Remains>,
}

/// The files that the last build of a document left.
pub(crate) struct Start<'a> {
    pub files: &'a Files,
    /// Nothing has changed that BibTeX, biber or makeindex read.
    pub has_same_databases: bool,
    /// It has used one of R's own classes or packages.
    pub needs_r_files: bool,
}

/// How a run from the last build's files has ended.
pub(crate) enum Resumed {
    Settled(Settled),
    /// The result might not be that of a clean run. With `true`, it would be no better after the next edit.
    Abandoned(bool),
}

pub(crate) struct Settled {
    pub typeset: Typeset,
    pub log: String,
    /// What the next build can start from.
    pub files: Files,
    /// Those that the config wants beside the PDF, and SyncTeX that speaks of the `.tex`.
    pub kept: Files,
    pub synctex: Option<Vec<u8>>,
}

/// Plans to typeset `tex` into the empty folder `scratch`, or returns `None` when no LaTeX is installed.
///
/// Both paths are absolute. `r_share` is `R.home("share")`, which holds `Sweave.sty`.
pub fn command(tex: &Path, r_share: Option<&Path>, scratch: &Path) -> Option<Typesetter> {
    Program::ALL.iter().any(|program| program::installed(program.name())).then(|| Typesetter {
        tex: tex.to_owned(),
        r_share: r_share.map(Path::to_owned),
        scratch: scratch.to_owned(),
        latexmk: program::installed("latexmk"),
        setting: None,
        wishes: Latex::default(),
        remains: None,
    })
}

impl Typesetter {
    /// Has the engine of this name run in `folder`, with no latexmk.
    pub(crate) fn set(self, folder: &Path, engine: &str) -> Option<Self> {
        let program = Program::ALL.into_iter().find(|program| program.name() == engine)?;
        Some(Self { setting: Some((folder.to_owned(), program)), latexmk: false, ..self })
    }

    pub(crate) fn leaving(self, wishes: Latex, remains: Remains) -> Self {
        Self { wishes, remains: Some(remains), ..self }
    }

    /// Typesets until cross-references settle. Every process is started through `execute`.
    pub fn run(&self, execute: &mut Execute<'_>) -> Result<Typeset, Problem> {
        Ok(self.run_clean(execute)?.typeset)
    }

    pub(crate) fn run_clean(&self, execute: &mut Execute<'_>) -> Result<Settled, Problem> {
        let (job, requested) = self.prepare()?;
        let exit = if self.latexmk {
            latexmk::run(&job, requested, execute)
        } else {
            passes::run(&job, requested.unwrap_or(Program::Pdf), &Files::new(), execute)
        };
        exit.and_then(|exit| self.conclude(&job, exit)).map_err(|problem| match &self.remains {
            Some(remains) => remains.keep(&job, problem),
            None => problem,
        })
    }

    /// As [`Typesetter::run_clean`], from the files of the last build. Any problem is left for a clean run to find.
    pub(crate) fn resume(
        &self,
        Start { files, has_same_databases, needs_r_files }: Start,
        execute: &mut Execute<'_>,
    ) -> Resumed {
        let Ok((mut job, requested)) = self.prepare() else { return Resumed::Abandoned(false) };
        job.searches_little = !needs_r_files;
        let mut run = || {
            auxiliaries::lay_out(files, &job.scratch).ok()?;
            // latexmk takes half as long to start as a pass does, but only it knows what its settings mean.
            let exit = if self.latexmk && latexmk::has_settings(&job) {
                job.typeset(execute, || latexmk::command(&job, requested))
            } else {
                // A tool that does not run writes no log.
                let wants_logs = ["a.blg", "a.ilg"].iter().any(|name| self.wishes.keeps(name.as_ref()));
                let answered = if has_same_databases && !wants_logs { files } else { &Files::new() };
                passes::run(&job, requested.unwrap_or(Program::Pdf), answered, execute)
            };
            self.conclude(&job, exit.ok()?).ok()
        };
        let resumed = run().map_or(Resumed::Abandoned(false), |settled| {
            let tools = |files| Vec::from_iter(auxiliaries::requests(files, &job.name).into_iter().map(|it| it.0));
            let is_left_over = |name: &PathBuf| {
                !auxiliaries::is_from_tool(name, &job.name) && auxiliaries::is_as_laid_out(&job.scratch.join(name))
            };
            if files.keys().any(is_left_over) {
                Resumed::Abandoned(*files == settled.files)
            } else if tools(files) != tools(&settled.files) || auxiliaries::has_memory(files, &settled.files) {
                Resumed::Abandoned(false)
            } else {
                Resumed::Settled(settled)
            }
        });
        if matches!(resumed, Resumed::Abandoned(_)) {
            auxiliaries::clear(&job.scratch).ok();
        }
        resumed
    }

    fn prepare(&self) -> Result<(Job, Option<Program>), Problem> {
        let mut job = Job::prepare(&self.tex, self.r_share.as_deref(), &self.scratch)
            .map_err(|error| Problem::new(format!("cannot prepare to typeset {}: {error}", self.tex.display())))?;
        self.setting.iter().for_each(|(folder, _)| job.move_to(folder));
        job.synctex = self.wishes.synctex;
        let requested =
            self.setting.as_ref().map(|(_, program)| *program).or_else(|| Program::requested(&read(&self.tex)));
        requested.map(Program::require).transpose()?;
        Ok((job, requested))
    }

    fn conclude(&self, job: &Job, (status, output): Exit) -> Result<Settled, Problem> {
        let log = read(&job.output("log"));
        if !status.success() || log.contains(log::NO_PAGES) {
            let logged = log::error(&log, job).or_else(|| bibliography::error(job));
            let problem = logged.or_else(|| bibliography::missing_database(&output));
            return Err(problem.unwrap_or_else(|| unexplained(status, &output)));
        }
        let pdf = self.scratch.join(format!("{}.pdf", job.name));
        if self.scratch.canonicalize().ok().as_ref() != Some(&job.scratch) || !pdf.is_file() {
            std::fs::copy(job.output("pdf"), &pdf)
                .map_err(|error| Problem::new(format!("LaTeX left no PDF: {error}")))?;
        }
        let mut warnings = log::warnings(&log, job);
        if warnings.iter().any(|warning| warning.message.starts_with("citation")) {
            warnings.extend(bibliography::missing_database(&output));
        }
        // Only latexmk would tell of that again.
        let files =
            if bibliography::missing_database(&output).is_some() { Files::new() } else { auxiliaries::gather(job) };
        let kept = auxiliaries::gather_if(job, |name| self.wishes.keeps(name));
        let kept = kept.into_iter().map(|(name, bytes)| (job.real_name(&name), bytes)).collect();
        let synctex = job.synctex.then(|| synctex::take(job)).flatten();
        Ok(Settled { typeset: Typeset { pdf, warnings }, log, files, kept, synctex })
    }
}

/// A failure that no log accounts for: the last lines printed are the best that there is.
fn unexplained(status: ExitStatus, output: &str) -> Problem {
    let lines: Vec<_> = output.lines().filter(|line| !line.trim().is_empty()).collect();
    Problem::new(format!("LaTeX failed ({status})")).context(lines[lines.len().saturating_sub(15)..].join("\n"))
}

/// The text of a file, or nothing if there is none. Logs mix encodings and cut characters in half.
fn read(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

impl Problem {
    fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }

    fn at(self, file: impl Into<Option<PathBuf>>, line: Option<usize>) -> Self {
        Self { file: file.into(), line, ..self }
    }

    fn context(self, context: impl Into<String>) -> Self {
        Self { context: context.into(), ..self }
    }

    fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }
}
