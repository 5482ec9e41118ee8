//! Has R rebuild stored values. One process serves a whole batch; `reader.R` is the other end.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use orchestrate_store::{Fingerprint, Store};

use super::Stored;
use crate::disk::{env_vars, missing, temporary_folder};
use crate::language::Reply;
use crate::model::{Diagnostic, Result};

const SCRIPT: &str = concat!(include_str!("../../../r/inst/likeness.R"), include_str!("../../../r/inst/reader.R"));

pub struct Reader {
    libraries: Vec<PathBuf>,
    cancel: Arc<AtomicBool>,
}

pub enum Request<'a> {
    Print(&'a Store, &'a Stored),
    /// Writes it as `saveRDS` does.
    Save(&'a Store, &'a Stored, &'a Path),
    /// Parts that are not stored count as equal.
    Compare([(&'a Store, &'a Stored); 2], &'a Leeway),
}

/// What a comparison lets pass.
#[derive(Clone, Debug, Default)]
pub struct Leeway {
    /// A fraction of the larger number.
    pub tolerance: f64,
    /// Regular expressions, in the syntax that Perl and Rust share, for incidental parts of strings.
    pub incidental: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Likeness {
    #[default]
    Same,
    /// They differ only in incidental text, or in timings.
    Incidental,
    Different,
}

#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// Each value as R prints it. Values that are the same are not printed.
    pub texts: Vec<String>,
    pub likeness: Likeness,
    /// Where two values first differ, such as `$coefficients[2]: 3.93 and 3.94`.
    pub first_difference: String,
}

/// The files that the batch's objects were copied to.
struct Objects<'a> {
    folder: &'a Path,
    paths: HashMap<Fingerprint, PathBuf>,
}

impl Reader {
    /// `libraries` are those of the stage's record.
    pub fn new(libraries: Vec<PathBuf>, cancel: Arc<AtomicBool>) -> Self {
        Self { libraries, cancel }
    }

    pub fn print(&self, store: &Store, stored: &Stored) -> Result<String> {
        Ok(self.ask_one(Request::Print(store, stored))?.texts.concat())
    }

    pub fn save(&self, store: &Store, stored: &Stored, path: &Path) -> Result<()> {
        self.ask_one(Request::Save(store, stored, path)).map(drop)
    }

    fn ask_one(&self, request: Request) -> Result<Answer> {
        self.ask(&[request])?.pop().unwrap_or_else(|| Ok(Answer::default()))
    }

    /// One answer for each request. R starts once, and only if some request can be met.
    pub fn ask(&self, requests: &[Request]) -> Result<Vec<Result<Answer>>> {
        let temporary = temporary_folder()?;
        let folder = temporary.path();
        let mut objects = Objects { folder, paths: HashMap::new() };
        let answer_path = |number: usize| folder.join(format!("answer-{number}"));
        let tasks: Vec<Result<Reply>> =
            requests.iter().enumerate().map(|(number, request)| objects.task(request, &answer_path(number))).collect();
        let sound: Vec<Reply> = tasks.iter().flatten().cloned().collect();
        let console = if sound.is_empty() { String::new() } else { self.run(sound, folder)? };
        let answers = tasks.into_iter().enumerate();
        Ok(answers.map(|(number, task)| task.and_then(|_| read_answer(&answer_path(number), &console))).collect())
    }

    /// Returns what R wrote to the terminal.
    fn run(&self, tasks: Vec<Reply>, folder: &Path) -> Result<String> {
        let rscript = env_vars::find_program("Rscript").ok_or_else(missing::missing_r)?;
        let failed = |error| Diagnostic::io("start", &rscript, &error);
        let libraries = Reply::List(self.libraries.iter().map(|path| Reply::path(path)).collect());
        let job = Reply::named([("libraries", libraries), ("tasks", Reply::List(tasks))]);
        fs::write(folder.join("job"), job.to_bytes()).map_err(failed)?;
        fs::write(folder.join("reader.R"), SCRIPT).map_err(failed)?;
        let console = File::create(folder.join("console")).map_err(failed)?;
        let mut command = Command::new(&rscript);
        command.args(["--vanilla", "reader.R"]).current_dir(folder).env("TMPDIR", folder).stdin(Stdio::null());
        let mut r = command.stdout(console.try_clone().map_err(failed)?).stderr(console).spawn().map_err(failed)?;
        while r.try_wait().map_err(failed)?.is_none() {
            if self.cancel.load(Ordering::Relaxed) {
                r.kill().ok();
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(String::from_utf8_lossy(&fs::read(folder.join("console")).unwrap_or_default()).into_owned())
    }
}

impl Objects<'_> {
    fn task(&mut self, request: &Request, answer: &Path) -> Result<Reply> {
        let (verb, values, mut fields) = match *request {
            Request::Print(store, stored) => {
                stored.require_whole()?;
                ("print", vec![(store, stored)], Vec::new())
            }
            Request::Save(store, stored, path) => {
                stored.require_whole()?;
                let path = std::path::absolute(path).map_err(|error| Diagnostic::io("write", path, &error))?;
                ("save", vec![(store, stored)], vec![("path", Reply::path(&path))])
            }
            Request::Compare(pair, leeway) => {
                let tolerance = Reply::string(&format!("{:e}", leeway.tolerance));
                let fields = vec![("tolerance", tolerance), ("incidental", Reply::strings(&leeway.incidental))];
                ("compare", pair.to_vec(), fields)
            }
        };
        let values = values.into_iter().map(|(store, stored)| self.describe(store, stored));
        let values = Reply::List(values.collect::<Result<_>>()?);
        fields.extend([("verb", Reply::string(verb)), ("values", values), ("answer", Reply::path(answer))]);
        Ok(Reply::named(fields))
    }

    fn describe(&mut self, store: &Store, stored: &Stored) -> Result<Reply> {
        let cells = stored.cells.iter().map(|(name, cell)| Ok((name.clone(), self.copy(store, stored, cell.object)?)));
        Ok(Reply::named([
            ("cells", Reply::Named(cells.collect::<Result<_>>()?)),
            ("path", self.copy(store, stored, stored.value.object)?),
            ("packages", Reply::strings(&stored.packages)),
            ("is_output", Reply::Logical(stored.is_output)),
        ]))
    }

    fn copy(&mut self, store: &Store, stored: &Stored, object: Option<Fingerprint>) -> Result<Reply> {
        let object = object.ok_or_else(|| stored.transient())?;
        if let Some(path) = self.paths.get(&object) {
            return Ok(Reply::path(path));
        }
        let path = self.folder.join(object.to_string());
        let mut file = File::create(&path).map_err(|error| Diagnostic::io("write", &path, &error))?;
        if !store.copy(object, &mut file)? {
            return Err(Diagnostic::new(format!("the store has lost {}", stored.label))
                .hint("`orchestrate build -B` makes it again"));
        }
        Ok(Reply::path(self.paths.entry(object).or_insert(path)))
    }
}

/// An answer is a list of strings, each ended by a zero byte: a word, a remark, and the printed values.
fn read_answer(path: &Path, console: &str) -> Result<Answer> {
    let bytes = fs::read(path).unwrap_or_default();
    let text = String::from_utf8_lossy(&bytes);
    let mut parts = text.split_terminator('\0');
    let (likeness, remark) = match (parts.next(), parts.next()) {
        (Some("failed"), Some(message)) => {
            return Err(Diagnostic::new(format!("R failed on a stored value: {message}")));
        }
        (Some("different"), Some(remark)) => (Likeness::Different, remark),
        (Some("incidental"), Some(remark)) => (Likeness::Incidental, remark),
        (Some(_), Some(remark)) => (Likeness::Same, remark),
        _ => return Err(Diagnostic::new("R ended before it had read a stored value").note(console.trim())),
    };
    Ok(Answer { texts: parts.map(str::to_owned).collect(), likeness, first_difference: remark.to_owned() })
}
