//! Runs `quarto render` under the ledger. Where Quarto wants R or Python it gets a stand-in, whose calls come out here.

mod environment;
mod inputs;
mod log;
mod stand_ins;
mod state;

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

pub(crate) use environment::{Environment, python};
use log::Log;
pub(crate) use log::without_colours;
use orchestrate_store::Fingerprint;
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use stand_ins::StandIns;
pub(crate) use stand_ins::{Answer, Call, Purpose};
use tempfile::TempDir;

use crate::disk::file_tracer::Traced;
use crate::disk::{Console, Disk, Scrutiny, SharedLedger, env_vars, missing, process, temporary_folder};
use crate::model::{Caller, Diagnostic, FileName, Halt, Result, normalise};
use crate::source::quarto;

/// Deno and Quarto keep databases in places with these words in their names, which change with every run.
const CACHES: &[&str] = &["cache", "deno"];

/// What is to be rendered.
#[derive(Clone, Copy)]
pub(crate) struct Order<'a> {
    pub disk: &'a Disk,
    pub caller: &'a Caller,
    pub ledger: &'a SharedLedger,
    pub unit: &'a str,
    /// A document, or the config of a project.
    pub source: &'a FileName,
    pub formats: &'a [String],
    pub parameters: &'a BTreeMap<String, String>,
}

impl Order<'_> {
    fn folder(&self) -> PathBuf {
        self.disk.path(&self.source.parent().unwrap_or_default()).components().collect()
    }

    pub fn is_project(&self) -> bool {
        quarto::is_config(self.source.path())
    }

    /// The folder of the project, or else of the document.
    pub fn top(&self) -> PathBuf {
        let folder = self.folder();
        folder.ancestors().find(|above| quarto::config_in(above).is_some()).unwrap_or(&folder).to_owned()
    }

    fn command(&self, program: &Path, log: &Path) -> Command {
        let mut command = Command::new(program);
        command.arg("render").current_dir(self.folder()).env("PWD", self.folder());
        if !self.is_project() {
            command.arg(as_argument(&self.source.path().file_name().unwrap_or_default().to_string_lossy()));
        }
        if !self.formats.is_empty() {
            let formats = self.formats.iter().map(|name| if name == "word" { "docx" } else { name });
            command.args(["--to", &Vec::from_iter(formats).join(",")]);
        }
        command.args(self.parameters.iter().flat_map(|(name, value)| ["-P".to_owned(), format!("{name}:{value}")]));
        // A kernel that outlives the render would read its files out of the tracer's sight.
        command.args(["--no-execute-daemon", "--quiet", "--log-format", "json-stream", "--log"]).arg(log);
        command
    }
}

/// Quarto takes its argument for a glob.
fn as_argument(name: &str) -> String {
    let name = lazy_regex::regex_replace_all!(r"[*?\[{(]", name, |mark| format!("[{mark}]"));
    if name.starts_with('-') { format!("./{name}") } else { name.into_owned() }
}

pub(crate) struct Quarto<'a> {
    order: Order<'a>,
    /// Stands for the version that is installed.
    pub identity: Fingerprint,
    process: Traced,
    stand_ins: StandIns,
    console: Console,
    was_traced: bool,
    /// Holds the stand-ins, the log and Quarto's temporary files. Dropped last, when Quarto is gone.
    folder: TempDir,
}

pub(crate) struct Rendered {
    /// The finished documents.
    pub principal: Vec<FileName>,
    /// The documents that it has read.
    pub documents: Vec<FileName>,
}

impl<'a> Quarto<'a> {
    pub fn start(order: Order<'a>) -> Result<Self> {
        let Order { disk, caller, ledger, .. } = order;
        let identity = inputs::note_installation(order);
        let program = env_vars::find_program("quarto").ok_or_else(missing::missing_quarto)?;
        let folder = temporary_folder()?;
        let (failed, console) = (|error| Diagnostic::io("start", &program, &error), folder.path().join("console"));
        let stand_ins = StandIns::create(folder.path(), &order.top()).map_err(failed)?;
        {
            let mut ledger = ledger.lock();
            ledger.regions.private.push(folder.path().to_owned());
            (ledger.regions.caches, ledger.trusts_listings) = (CACHES, true);
            ledger.portable = !disk.has_kernel_tracer();
        }
        state::put_out_of_sight(order)?;
        inputs::guess_for_portable_tracer(order)?;
        let command = || {
            let mut command = order.command(&program, &folder.path().join("log"));
            let output = File::options().append(true).open(&console)?;
            command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
            command.envs(stand_ins.variables());
            Ok(command)
        };
        let console = Console::create(&console).map_err(failed)?;
        let (process, was_traced) =
            process::spawn(disk, caller, ledger, Some(folder.path()), command).map_err(failed)?;
        Ok(Self { order, identity, process, stand_ins, console, was_traced, folder })
    }

    /// `None` once Quarto has ended.
    pub fn next_call(&mut self) -> Result<Option<Call>, Halt> {
        let ended = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let id = Pid::from_raw(self.process.id() as i32);
        while id.is_some_and(|id| matches!(waitid(WaitId::Pid(id), ended), Ok(None) | Err(rustix::io::Errno::INTR))) {
            if self.order.caller.is_cancelled() {
                return Err(Halt::Cancelled);
            }
            if let Some(call) = self.stand_ins.receive(Duration::from_millis(10)).map_err(|it| self.broken(&it))? {
                return Ok(Some(call));
            }
        }
        Ok(None)
    }

    pub fn answer(&mut self, call: &Call, answer: Answer) -> Result<()> {
        let mut ledger = self.order.ledger.lock();
        if ledger.portable && answer != Answer::Failed {
            ledger.begin_unseen(true)?;
        }
        self.stand_ins.answer(call, answer).map_err(|error| self.broken(&error))
    }

    fn broken(&self, error: &std::io::Error) -> Diagnostic {
        Diagnostic::new(format!("cannot go on with {}: {error}", self.order.source))
    }

    /// Waits for Quarto to end. If it has failed, and a call has before, that is the `cause`.
    pub fn finish(mut self, cause: Option<Diagnostic>) -> Result<Rendered> {
        let order @ Order { disk, caller, ledger, unit, .. } = self.order;
        let status = self.process.wait().map_err(|error| self.broken(&error))?;
        ledger.lock().conclude_drafts(status);
        ledger.lock().count_own_environment();
        let (log, console) = (Log::read(&self.folder.path().join("log")), without_colours(&self.console.text()));
        if !status.success() {
            let says_more = cause.is_none();
            let diagnostic = cause.unwrap_or_else(|| log.failure(order, &console, status));
            caller.show_output(unit, if says_more { log.warnings() } else { String::new() });
            return Err(diagnostic);
        }
        caller.show_output(unit, console + &log.warnings());
        let mut held = ledger.lock();
        if self.was_traced && !self.process.is_complete() {
            held.doubt(None);
        }
        held.end_frame(&Scrutiny::default())?;
        let created = log.created().map(|path| disk.name(&normalise(&order.folder().join(path))));
        let principal = principal(created, held.woven());
        drop(held);
        Ok(Rendered { principal, documents: inputs::note_unseen(order) })
    }
}

impl Drop for Quarto<'_> {
    fn drop(&mut self) {
        self.order.ledger.lock().abandon_drafts();
    }
}

/// The finished documents among what was `written`, with the one that Quarto has named first. A site's front page
/// stands for its other pages.
fn principal(created: Option<FileName>, written: Vec<FileName>) -> Vec<FileName> {
    let created = created.filter(|name| written.contains(name));
    let front = created.clone().filter(|name| name.path().ends_with("index.html"));
    let is_support = |name: &FileName| {
        let is_store = |folder: &str| folder.ends_with("_files") || ["_freeze", "site_libs"].contains(&folder);
        name.path().iter().any(|part| is_store(&part.to_string_lossy()))
    };
    let is_document = |name: &FileName| match &front {
        Some(front) => name.parent() == front.parent() && name.has_extension(&["docx", "epub", "pdf"]),
        None => name.is_page() || name.has_extension(&["ipynb", "md", "pdf", "rtf"]),
    };
    let others = written.into_iter().filter(|name| is_document(name) && !is_support(name));
    created.clone().into_iter().chain(others.filter(|name| Some(name) != created.as_ref())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(created: &str, written: &[&str]) -> Vec<String> {
        let written = written.iter().map(|name| FileName(name.into())).collect();
        principal(Some(FileName(created.into())), written).iter().map(ToString::to_string).collect()
    }

    #[test]
    fn each_format_of_a_document_is_finished_and_its_figures_are_not() {
        assert_eq!(shown("a.pdf", &["a.html", "a.pdf", "a_files/figure-pdf/p.pdf"]), ["a.pdf", "a.html"]);
    }

    #[test]
    fn a_front_page_stands_for_the_other_pages() {
        let written = ["_book/a.html", "_book/book.pdf", "_book/index.html", "_book/images/b.pdf"];
        assert_eq!(shown("_book/index.html", &written), ["_book/index.html", "_book/book.pdf"]);
    }
}
