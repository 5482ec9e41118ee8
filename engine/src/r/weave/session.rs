//! One attempt at a weave: an R process, and the loop that answers its messages.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint};

use super::chunk::{Chunk, Device, Occurrences, Step};
use super::footprint::Forecast;
use super::forks::Forks;
use super::loading::source_identity;
use super::locate::Locator;
use super::outline::{History, Outline};
use super::probes::Probes;
use super::sharing::Sharing;
use super::{Flow, Job, Lessons, Progress, Woven};
use crate::disk::env_vars;
use crate::language::rds::Landmarks;
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::event::{Place, Tally};
use crate::model::file::FileName;
use crate::model::subject::{Read, Reason, Subject};
use crate::model::trace::{Mark, Trace};
use crate::r::gate::Gate;
use crate::r::interpreter::Interpreter;
use crate::r::pipes::Incoming;
use crate::reuse::mirror::{Binding, Mirror};
use crate::source::unit::Flavour;

pub(super) struct Session<'a> {
    pub job: &'a Job<'a>,
    pub history: &'a History<'a>,
    pub progress: &'a mut Progress,
    pub r: Interpreter,
    pub gate: Option<&'a Gate>,
    pub mirror: Mirror,
    pub landmarks: Landmarks,
    pub temporary: PathBuf,
    pub share: PathBuf,
    /// R's working folder.
    pub folder: PathBuf,
    /// The open chunks: more than one while an expression knits a child.
    pub chunks: Vec<Open>,
    /// The device of the chunk that closed last, whose figures the weaver saves next.
    pub last_device: Option<Device>,
    pub locator: Locator,
    pub outline: Outline,
    pub occurrences: Occurrences,
    pub identities: HashMap<String, Fingerprint>,
    /// Stands for all that has happened outside expressions, as the origin of transient values made there.
    pub outside: Fingerprint,
    /// Of the variables read since the last expression.
    pub outside_reads: Fingerprint,
    /// The chunk in which the author's own device was last used, and whether any use of it was slow.
    pub own_device: (u32, bool),
    /// What forked workers have reported during the running expression.
    pub from_forks: Vec<(String, String)>,
    pub forks: Forks,
    pub probes: Probes,
    pub since: Instant,
    /// The variables that stale expressions have set so far.
    pub changed: BTreeSet<String>,
    /// For each setting that holds functions, their packages.
    pub lenders: HashMap<String, BTreeSet<String>>,
    /// What the running expression has read through our R package.
    pub service_reads: Vec<Read>,
    pub sharing: Sharing,
    /// The expressions so far that drew or made graphical objects, and whether each really ran.
    pub drawings: Vec<(Fingerprint, bool)>,
    /// Files that expressions read, as opposed to the weaver.
    pub expression_files: BTreeSet<FileName>,
    /// Where the last error came out of an expression, or a chunk did not parse.
    pub culprit: Option<(Place, String)>,
    pub unparsed: Option<Diagnostic>,
    pub habits: Lessons,
    /// Positions in the job's rules.
    pub applied_rules: BTreeSet<usize>,
    pub outdated_pins: HashMap<Fingerprint, Reason>,
    pub expires: Option<f64>,
    pub used: Vec<Fingerprint>,
    pub tally: Tally,
    pub seconds: f64,
    pub marks: BTreeSet<Mark>,
}

pub(super) struct Open {
    pub chunk: Chunk,
    pub running: Option<Running>,
    /// The device of the chunk around this one.
    pub outer_device: Option<Binding>,
}

pub(super) struct Running {
    pub step: Arc<Step>,
    pub reason: Reason,
    pub forecast: Forecast,
    /// The valid trace, if it runs in spite of one.
    pub valid: Option<Arc<Trace>>,
    pub since: Instant,
    /// Seconds spent fetching values for it.
    pub waited: f64,
    /// It has knitted other chunks, so it is only a frame for them.
    pub is_container: bool,
}

impl<'a> Session<'a> {
    pub fn start(job: &'a Job<'a>, history: &'a History<'a>, progress: &'a mut Progress) -> Result<Self> {
        let (disk, folder) = (job.disk, working_folder(job));
        let profiles =
            folder.ancestors().take_while(|above| above.starts_with(disk.root())).map(|above| above.join(".Rprofile"));
        let profiles: Vec<_> =
            profiles.map(|path| Read::new(Subject::File(disk.name(&path)), disk.content(&path))).collect();
        let found = profiles.iter().position(|read| read.fingerprint != Fingerprint::ABSENT);
        let start_in = found.and_then(|level| folder.ancestors().nth(level)).unwrap_or(&folder);
        let source = Read::new(Subject::File(job.source.clone()), disk.content(&disk.path(&job.source)));
        let obeyed = env_vars::OBEYED_BY_R.iter().map(|name| Subject::Environment((*name).to_owned()));
        let others = obeyed.chain(job.flavour.programs().iter().map(|name| Subject::Tool((*name).into())));
        let others: Vec<_> = others
            .filter_map(|subject| Some(Read { fingerprint: disk.fingerprint(&subject, &[])?, subject }))
            .collect();
        let relevant = &profiles[..found.map_or(profiles.len(), |level| level + 1)];
        job.ledger.lock().note_inputs(relevant.iter().chain(&others).chain([&source]));
        let locator = Locator::new(disk.clone(), job.source.clone(), job.flavour);
        let loads_packages = ["library(", "require("].iter().any(|call| locator.mentions(call));
        Ok(Self {
            job,
            history,
            progress,
            gate: None,
            r: Interpreter::launch(job.disk, job.caller, job.ledger, start_in, loads_packages)?,
            mirror: Mirror {
                session: Digest::new("profile").parts(relevant.last().map(|read| read.fingerprint)).finish(),
                ..Mirror::default()
            },
            landmarks: Landmarks::new(b"\0", b"\0"),
            temporary: PathBuf::new(),
            share: PathBuf::new(),
            folder: folder.clone(),
            chunks: Vec::new(),
            last_device: None,
            locator,
            outline: Outline::default(),
            occurrences: Occurrences::default(),
            identities: HashMap::new(),
            outside: Fingerprint::ABSENT,
            outside_reads: Fingerprint::ABSENT,
            own_device: (0, false),
            from_forks: Vec::new(),
            forks: Forks::default(),
            probes: Probes::default(),
            since: Instant::now(),
            changed: BTreeSet::new(),
            lenders: HashMap::new(),
            sharing: Sharing::default(),
            drawings: Vec::new(),
            service_reads: Vec::new(),
            expression_files: BTreeSet::new(),
            culprit: None,
            unparsed: None,
            habits: Lessons::default(),
            applied_rules: BTreeSet::new(),
            outdated_pins: HashMap::new(),
            expires: None,
            used: Vec::new(),
            tally: Tally::default(),
            seconds: 0.0,
            marks: BTreeSet::new(),
        })
    }

    pub fn run(&mut self) -> Flow<Woven> {
        // Code may still run as R exits: `.Last`, finalizers and task callbacks.
        let mut farewell = None;
        loop {
            if let Some(message) = &farewell
                && !self.r.pipes.has_more_to_say()?
            {
                return self.finish(message);
            }
            let message = match self.r.pipes.receive()? {
                Incoming::Message(message) => message,
                Incoming::Forks(requests) => {
                    requests.into_iter().try_for_each(|request| self.answer_fork(request))?;
                    continue;
                }
            };
            match message.get("op").string().as_str() {
                "hello" => self.greet(&message)?,
                "begin" => {
                    self.mirror.session =
                        Digest::new("session").parts([self.mirror.session, message.get("settings").digest]).finish()
                }
                "chunk" => self.open_chunk(&message)?,
                "close" => self.close_chunk(),
                "next" => {
                    self.answer_next(message.get("index").number() as usize - 1, message.get("peek").is_true())?
                }
                "step" => self.take_step_report()?,
                "outside" => self.take_outside_report()?,
                "fetch" => self.answer_fetch(&message.get("name").string())?,
                "need" => return Err(self.need(&message.get("name").string())),
                "pointers" => self.answer_pointers(&message.get("names").strings())?,
                "fork" => self.answer_forking()?,
                "draw" => self.answer_draw(&message.get("device").string())?,
                "has_figure" => self.answer_has_figure(&message)?,
                "figure" => self.answer_figure(&message)?,
                "rows" => self.answer_rows(&message)?,
                "turn" => self.answer_turn(&message.get("code").strings(), message.get("last").is_true())?,
                "access" => self.answer_access(&message)?,
                "service" => self.answer_service(&message)?,
                "unparsed" => self.note_unparsed(&message),
                "abandon" => self.note_abandoned(),
                "fail" => return Err(self.explain_failure(&message).into()),
                "finish" => farewell = Some(message),
                other => return Err(std::io::Error::other(format!("R sent the unknown message `{other}`")).into()),
            }
        }
    }

    /// Files that an expression, hook or option looked at.
    pub fn note_inspected(&mut self, names: impl IntoIterator<Item = FileName>) {
        self.expression_files.extend(names);
        self.gate
            .filter(|_| self.expression_files.contains(&self.job.source))
            .inspect(|gate| gate.note_source_inspected());
    }

    pub fn set_libraries(&mut self, libraries: Vec<PathBuf>) {
        if !libraries.is_empty() && libraries != self.mirror.packages.libraries {
            self.job.ledger.lock().regions.libraries.clone_from(&libraries);
            self.mirror.packages.libraries = libraries;
            self.identities.clear();
        }
    }

    /// Of the copy of a package that is loaded, or else of the one that would be.
    pub fn identity(&mut self, package: &str) -> Fingerprint {
        let (disk, packages) = (self.job.disk, &self.mirror.packages);
        *self.identities.entry(package.to_owned()).or_insert_with(|| match packages.namespace(package) {
            Some(namespace) if namespace.is_from_source() => source_identity(disk, &namespace.path),
            Some(namespace) => disk.package_at(package, &namespace.path),
            None => disk.package(package, &packages.libraries),
        })
    }

    pub fn chunk(&self) -> Flow<&Chunk> {
        Ok(self.chunks.last().map(|open| &open.chunk).ok_or_else(out_of_turn)?)
    }

    pub fn open(&mut self) -> Flow<&mut Open> {
        Ok(self.chunks.last_mut().ok_or_else(out_of_turn)?)
    }

    pub fn running_mut(&mut self) -> Option<&mut Running> {
        self.chunks.last_mut()?.running.as_mut()
    }
}

pub(super) fn out_of_turn() -> std::io::Error {
    std::io::Error::other("R sent a message out of turn")
}

/// A document is woven in its own folder. A script runs in the workspace's, as it would from a Makefile.
pub(super) fn working_folder(job: &Job) -> PathBuf {
    let disk = job.disk;
    let folder =
        job.source.parent().filter(|folder| job.flavour != Flavour::Script && !folder.path().as_os_str().is_empty());
    folder.map_or_else(|| disk.root().to_owned(), |folder| disk.path(&folder))
}
