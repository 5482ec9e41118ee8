//! Takes a woven `.tex` file to PDF, and reports what LaTeX complained of as data.
//!
//! LaTeX runs in the file's folder, so relative paths mean what the author expects, but it writes to a scratch
//! folder: the author's stays tidy, and a failed run cannot harm the last good PDF. The one exception is an EPS
//! figure, whose PDF copy `epstopdf` puts beside it.

mod bibliography;
mod job;
mod log;
mod nesting;
mod origin;
mod passes;
mod program;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use job::Job;
use lazy_regex::regex_is_match;
pub use origin::source_line;
use program::Program;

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
    })
}

impl Typesetter {
    /// Typesets until cross-references settle. Every process is started through `execute`.
    pub fn run(&self, execute: &mut Execute<'_>) -> Result<Typeset, Problem> {
        let job = Job::prepare(&self.tex, self.r_share.as_deref(), &self.scratch)
            .map_err(|error| Problem::new(format!("cannot prepare to typeset {}: {error}", self.tex.display())))?;
        let requested = Program::requested(&read(&self.tex));
        requested.map(Program::require).transpose()?;
        let (status, output) = if self.latexmk {
            job.typeset(execute, || latexmk(&job, requested))?
        } else {
            passes::run(&job, requested.unwrap_or(Program::Pdf), execute)?
        };

        let log = read(&job.output("log"));
        if !status.success() || log.contains(log::NO_PAGES) {
            let logged = log::error(&log, &job).or_else(|| bibliography::error(&job));
            let problem = logged.or_else(|| bibliography::missing_database(&output));
            return Err(problem.unwrap_or_else(|| unexplained(status, &output)));
        }
        let pdf = self.scratch.join(format!("{}.pdf", job.name));
        if self.scratch.canonicalize().ok().as_ref() != Some(&job.scratch) || !pdf.is_file() {
            std::fs::copy(job.output("pdf"), &pdf)
                .map_err(|error| Problem::new(format!("LaTeX left no PDF: {error}")))?;
        }
        let mut warnings = log::warnings(&log, &job);
        if warnings.iter().any(|warning| warning.message.starts_with("citation")) {
            warnings.extend(bibliography::missing_database(&output));
        }
        Ok(Typeset { pdf, warnings })
    }
}

/// Options come after any `latexmkrc`, which therefore decides everything but where files go and what is shown.
fn latexmk(job: &Job, requested: Option<Program>) -> Command {
    let mut command = job.command("latexmk");
    // The "fudge" would run these tools inside the scratch folder, where `../refs.bib` leads nowhere.
    command.args(["-e", "$bibtex_fudge = 0; $makeindex_fudge = 0; $out2_dir = '';"]);
    // The system's default is no guide: Debian's is LuaLaTeX, whereas R uses pdfLaTeX.
    let chooses_engine = |rc: &&str| regex_is_match!(r"(?m)^[^#\n]*\$pdf_mode", &read(&job.folder.join(rc)));
    let rc_chooses = || ["latexmkrc", ".latexmkrc"].iter().any(chooses_engine);
    command.args(requested.or_else(|| (!rc_chooses()).then_some(Program::Pdf)).map(Program::latexmk_option));
    command.args(["-g", "-cd-", "-pv-", "-pvc-"]).args(job::ENGINE_OPTIONS);
    command.arg(format!("-outdir={}", job.out)).arg(format!("-auxdir={}", job.out));
    command.arg(format!("-jobname={}", job.name)).arg(&job.input);
    command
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
