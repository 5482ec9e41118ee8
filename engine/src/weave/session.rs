//! One attempt at a weave: an R process, and the loop that answers its messages.

use std::collections::{BTreeSet, HashMap};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint};

use super::chunk::{Chunk, Device, Occurrences, Step};
use super::footprint::Forecast;
use super::locate::Locator;
use super::outline::{History, Outline};
use super::overrides::Named;
use super::{Flavour, Flow, Habits, Job, Progress, Splicing, Woven};
use crate::code::Mentions;
use crate::diagnostic::{Diagnostic, Result};
use crate::document::Format;
use crate::environment;
use crate::event::{Place, Tally};
use crate::files::{FileName, Scrutiny};
use crate::interpreter::{Incoming, Interpreter};
use crate::rds::{Landmarks, Node, Reply};
use crate::standby::Gate;
use crate::subject::{Read, Reason, Subject};
use crate::trace::{Mark, Trace, Value};
use crate::world::{Binding, CHUNK_DEVICE, World};

pub(super) struct Session<'a> {
    pub job: &'a Job<'a>,
    pub history: &'a History<'a>,
    pub progress: &'a mut Progress,
    pub r: Interpreter,
    pub gate: Option<&'a Gate>,
    pub world: World,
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
    occurrences: Occurrences,
    pub identities: HashMap<String, Fingerprint>,
    /// Stands for all that has happened outside expressions, as the origin of transient values made there.
    pub outside: Fingerprint,
    /// Of the variables read since the last expression.
    pub outside_reads: Fingerprint,
    /// The chunk in which the author's own device was last used, and whether any use of it was slow.
    pub own_device: (u32, bool),
    /// What forked workers have reported during the running expression.
    pub from_forks: Vec<(String, String)>,
    /// What the running expression has read through our R package.
    pub service_reads: Vec<Read>,
    /// The variables that share memory with a data frame, each with the variables that it was made from.
    pub aliased: HashMap<String, BTreeSet<String>>,
    /// Files that expressions read, as opposed to the weaver.
    pub expression_files: BTreeSet<FileName>,
    /// Where the last error came out of an expression, or a chunk did not parse.
    pub culprit: Option<(Place, String)>,
    pub unparsed: Option<Diagnostic>,
    pub habits: Habits,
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
    outer_device: Option<Binding>,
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
        let (disk, folder) = (&job.site.disk, working_folder(job));
        let profiles =
            folder.ancestors().take_while(|above| above.starts_with(disk.root())).map(|above| above.join(".Rprofile"));
        let profiles: Vec<_> =
            profiles.map(|path| Read::new(Subject::File(disk.name(&path)), disk.content(&path))).collect();
        let found = profiles.iter().position(|read| read.fingerprint != Fingerprint::ABSENT);
        let start_in = found.and_then(|level| folder.ancestors().nth(level)).unwrap_or(&folder);
        let source = Read::new(Subject::File(job.source.clone()), disk.content(&disk.path(&job.source)));
        let obeyed = environment::OBEYED_BY_R.iter().map(|name| Subject::Environment((*name).to_owned()));
        let others = obeyed.chain(job.flavour.programs().iter().map(|name| Subject::Tool((*name).into())));
        let others: Vec<_> = others
            .filter_map(|subject| Some(Read { fingerprint: disk.fingerprint(&subject, &[])?, subject }))
            .collect();
        let relevant = &profiles[..found.map_or(profiles.len(), |level| level + 1)];
        job.ledger.lock().note_inputs(relevant.iter().chain(&others).chain([&source]));
        Ok(Self {
            job,
            history,
            progress,
            gate: None,
            r: Interpreter::start(job.site, job.ledger, start_in)?,
            world: World {
                session: Digest::new("profile").parts(relevant.last().map(|read| read.fingerprint)).finish(),
                ..World::default()
            },
            landmarks: Landmarks::new(b"\0", b"\0"),
            temporary: PathBuf::new(),
            share: PathBuf::new(),
            folder: folder.clone(),
            chunks: Vec::new(),
            last_device: None,
            locator: Locator::new(disk.clone(), job.source.clone(), job.flavour),
            outline: Outline::default(),
            occurrences: Occurrences::default(),
            identities: HashMap::new(),
            outside: Fingerprint::ABSENT,
            outside_reads: Fingerprint::ABSENT,
            own_device: (0, false),
            from_forks: Vec::new(),
            aliased: HashMap::new(),
            service_reads: Vec::new(),
            expression_files: BTreeSet::new(),
            culprit: None,
            unparsed: None,
            habits: Habits::default(),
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
        loop {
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
                    self.world.session =
                        Digest::new("session").parts([self.world.session, message.get("settings").digest]).finish()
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
                "finish" => return self.finish(&message),
                other => return Err(std::io::Error::other(format!("R sent the unknown message `{other}`")).into()),
            }
        }
    }

    fn draft(&self) -> Option<PathBuf> {
        let name = self.job.source.path().with_extension(self.job.flavour.woven_extension()?);
        Some(self.r.file("drafts").join(name.file_name()?))
    }

    /// R has started and read its profile. It learns its job.
    fn greet(&mut self, hello: &Node) -> Flow<()> {
        let (job, disk) = (self.job, &self.job.site.disk);
        self.temporary = hello.get("temporary").path().unwrap_or_default();
        self.share = hello.get("share").path().unwrap_or_default();
        self.landmarks = Landmarks::new(disk.root().as_os_str().as_bytes(), self.temporary.as_os_str().as_bytes());
        self.set_libraries(hello.get("libraries").paths());
        let startup = {
            let mut ledger = job.ledger.lock();
            ledger.regions.temporary = Some(self.temporary.clone());
            ledger.regions.private.extend(hello.get("home").path().filter(|home| !disk.root().starts_with(home)));
            ledger.packages.insert("base".into());
            ledger.end_frame(&Scrutiny::default())?
        };
        let is_profile = |name: &FileName| name.is_in_workspace() || name.is_hidden();
        let profiles =
            startup.reads.iter().filter(|read| matches!(&read.subject, Subject::File(name) if is_profile(name)));
        let zone = std::env::var_os("TZ").is_none().then(|| disk.content(Path::new("/etc/localtime")));
        self.world.session = Digest::new(&format!("{:?}", job.flavour))
            .parts([self.world.session, self.identity("base")])
            .parts(profiles.map(|read| read.fingerprint).filter(|content| *content != Fingerprint::ABSENT))
            .parts(environment::AFFECT_RESULTS.iter().map(|name| environment::fingerprint(name)).chain(zone))
            .finish();

        if self.r.portable {
            job.ledger.lock().await_build()?;
        }
        let (flavour, needs): (_, &[&str]) = match job.flavour {
            Flavour::Sweave => ("sweave", &[]),
            Flavour::Knitr(_) => ("knitr", &["knitr"]),
            Flavour::Render => ("rmarkdown", &["rmarkdown"]),
            Flavour::Book => ("rmarkdown", &["bookdown"]),
            Flavour::Script => ("script", &[]),
        };
        std::fs::create_dir(self.r.file("drafts"))?;
        let source = if job.flavour == Flavour::Script {
            job.source.path()
        } else {
            job.source.path().file_name().map_or(Path::new(""), Path::new)
        };
        let parameters = job.parameters.iter().map(|(name, value)| (name.as_str(), Reply::string(value)));
        Ok(self.r.pipes.reply(&Reply::named([
            ("flavour", Reply::string(flavour)),
            ("needs", Reply::strings(needs)),
            ("latex", Reply::Logical(job.flavour == Flavour::Knitr(Format::Rnw))),
            ("book", Reply::Logical(job.flavour == Flavour::Book)),
            ("root", Reply::path(disk.root())),
            ("folder", Reply::path(&working_folder(job))),
            ("source", Reply::path(source)),
            ("draft", self.draft().map_or(Reply::Null, |draft| Reply::path(&draft))),
            ("params", Reply::named(parameters)),
            ("standby", Reply::Logical(self.gate.is_some())),
            ("portable", Reply::Logical(self.r.portable)),
            ("tmpdir", std::env::var_os("TMPDIR").map_or(Reply::Null, |folder| Reply::path(Path::new(&folder)))),
        ]))?)
    }

    /// R is about to begin a chunk, or to finish, and has no build yet that it knows of.
    fn answer_turn(&mut self, code: &[String], is_last: bool) -> Flow<()> {
        let (job, gate) = (self.job, self.gate.ok_or_else(out_of_turn)?);
        if is_last {
            job.ledger.lock().await_build()?;
        }
        gate.begin_chunk(code, || job.ledger.lock().position())?;
        let Some(patch) = gate.patch() else { return Ok(self.r.pipes.reply(&Reply::Null)?) };
        job.ledger.lock().replace_input(&job.source, Fingerprint::of(&patch.text));
        self.locator.replace_main(patch.text.clone());
        let chunks = patch
            .chunks
            .iter()
            .map(|(_, old, new)| Reply::named([("old", Reply::strings(old)), ("new", Reply::strings(new))]));
        Ok(self.r.pipes.reply(&Reply::List(chunks.collect()))?)
    }

    /// Files that an expression, hook or option looked at.
    pub fn note_inspected(&mut self, names: impl IntoIterator<Item = FileName>) {
        self.expression_files.extend(names);
        self.gate
            .filter(|_| self.expression_files.contains(&self.job.source))
            .inspect(|gate| gate.note_source_inspected());
    }

    pub fn set_libraries(&mut self, libraries: Vec<PathBuf>) {
        if !libraries.is_empty() && libraries != self.world.packages.libraries {
            self.job.ledger.lock().regions.libraries.clone_from(&libraries);
            self.world.packages.libraries = libraries;
            self.identities.clear();
        }
    }

    /// Of the copy of a package that is loaded, or else of the one that would be.
    pub fn identity(&mut self, package: &str) -> Fingerprint {
        let (disk, packages) = (&self.job.site.disk, &self.world.packages);
        *self.identities.entry(package.to_owned()).or_insert_with(|| match packages.namespace(package) {
            Some(namespace) => disk.package_at(package, &namespace.path),
            None => disk.package(package, &packages.libraries),
        })
    }

    fn open_chunk(&mut self, message: &Node) -> Flow<()> {
        let (kind, lines) = (message.get("kind").string(), message.get("code").strings());
        let (texts, layouts) = (message.get("texts").strings(), message.get("layouts").strings());
        self.locator.learn_sources(self.job.ledger.lock().files_read());
        let (start, places) = self.locator.locate(&kind, &lines, &texts);
        let label = message.get("label").string();
        let named = Named { label: &label, start: &start, policy: self.chunk_policy(message.get("policy"), &start)? };
        let mut steps = Vec::new();
        for (index, (code, place)) in message.get("exprs").items().zip(places).enumerate() {
            let [key, next_key] = self.occurrences.keys(&kind, code);
            let is_fresh = (self.job.always || self.job.forced.contains(&key)) && !self.progress.ran.contains_key(&key);
            let mut traces: Vec<Trace> = self.job.site.store.traces(key)?;
            if is_fresh {
                traces.iter().try_for_each(|trace| self.job.site.store.remove_trace(trace.id))?;
            }
            // If an earlier occurrence was deleted, this was the next one last time.
            if let Some(id) = self.history.trace_of(next_key) {
                let is_repeatable = |trace: &Trace| {
                    trace.is_slow() && trace.marks.is_empty() && trace.values().all(|value| value.temporary.is_none())
                };
                traces.extend(self.job.site.store.trace(id)?.filter(is_repeatable));
            }
            let code = if kind == "engine" { Mentions::of_foreign(&texts[index]) } else { Mentions::of(code) };
            steps.push(Arc::new(Step {
                index,
                key,
                policy: self.step_policy(&named, &code, &texts[index], &place),
                is_forced: is_fresh,
                code,
                text: texts[index].clone(),
                layout: Fingerprint::of(&layouts[index]),
                place,
                is_closing: false,
                traces: traces.into_iter().filter(|_| !is_fresh).map(Arc::new).collect(),
            }));
        }
        if let Some(running) = self.running_mut() {
            running.is_container = true;
        }
        let number = self.outline.chunks() + 1;
        let rows = (kind == "knitr")
            .then(|| Digest::new("rows").parts([message.get("code").digest, self.identity("evaluate")]).finish());
        let node = self.outline.add_chunk(&kind, &label, &start, &lines, rows);
        let outer_device = self.world.variables.take(CHUNK_DEVICE);
        let described = message.get("device");
        let device = (!described.is_null()).then(|| {
            let hooks = ["hooks:**", "current:*"].map(|name| self.world.context.fingerprint(name));
            let hooked = message.get("hooked").is_true().then_some([hooks[0], hooks[1], self.outside_reads]);
            let value = Value::transient(
                Digest::new("device").part(described.digest).parts(hooked.into_iter().flatten()).finish(),
            );
            self.world.variables.set(
                CHUNK_DEVICE,
                Some(Binding { value: value.into(), live: true, recipe: Arc::default(), writer: None }),
            );
            Device {
                reusable: described.get("reusable").is_true(),
                drawing: None,
                after: Vec::new(),
                recipe: Arc::default(),
            }
        });
        self.job.ledger.lock().device_file = message.get("device_file").path();
        let chunk = Chunk {
            number,
            node,
            steps,
            evaluation: message.get("context").digest,
            device,
            has_closing_step: kind == "knitr",
            rows,
            must_run: message.get("must_run").is_true(),
        };
        self.chunks.push(Open { chunk, running: None, outer_device });
        self.unparsed = None;
        self.culprit = None;
        Ok(())
    }

    fn close_chunk(&mut self) {
        let Some(open) = self.chunks.pop() else { return };
        let recipe = self.world.variables.take(CHUNK_DEVICE).map(|binding| binding.recipe).unwrap_or_default();
        self.world.variables.set(CHUNK_DEVICE, open.outer_device);
        self.last_device = open.chunk.device.map(|device| Device { recipe, ..device });
        self.outline.close_chunk(open.chunk.node);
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

    fn finish(&mut self, message: &Node) -> Flow<Woven> {
        let (job, disk) = (self.job, &self.job.site.disk);
        self.r.pipes.await_exit()?;
        let status = self.r.wait()?;
        if !status.success() {
            return Err(self.explain_exit(status).into());
        }
        if !self.r.was_fully_traced() {
            let notice = Diagnostic::new("a program could not be traced, so files that it reads are not tracked");
            job.site.caller.notice(Some(job.unit), notice);
        }
        self.note_own_device_closed();
        let mut principal: Vec<_> = message.get("outputs").paths().iter().map(|path| disk.name(path)).collect();
        let mut ledger = job.ledger.lock();
        self.habits.eager = ledger.has_unclosed_files();
        self.locator.learn_sources(ledger.files_read());
        if self.r.portable {
            self.guess_weavers_files(&mut ledger, &principal)?;
        }
        ledger.end_frame(&Scrutiny::default())?;
        if let Some(draft) = self.draft().filter(|draft| draft.is_file()) {
            let name = FileName(job.source.path().with_file_name(draft.file_name().unwrap_or_default()));
            ledger.deliver(&draft, &disk.path(&name))?;
            principal.push(name);
        }
        job.site.store.touch_traces(self.used.iter().copied())?;
        let splicing = match message.get("splicing").string().as_str() {
            "any" => Splicing::Any,
            "same_lines" => Splicing::SameLines,
            _ => Splicing::None,
        };
        let graph = std::mem::take(&mut self.outline).finish(self.history, &self.outdated_pins);
        self.report_unused_overrides(|key| graph.nodes.iter().any(|node| node.body.key == key));
        let variables = &self.world.variables;
        let with_objects = |name| {
            Digest::new("variable")
                .parts(variables.reach([name]).into_iter().map(|name| variables.fingerprint(name)))
                .finish()
        };
        Ok(Woven {
            expires: self.expires,
            variables: variables.global_names().map(|name| (name.to_owned(), with_objects(name))).collect(),
            principal,
            sources: self.locator.take_sources(&self.expression_files),
            splicing,
            changed_environment: self.world.settings.keys().any(|name| name.starts_with("variable:")),
            format: message.get("format").string(),
            libraries: self.world.packages.libraries.clone(),
            r_share: self.share.clone(),
            r_temporary: self.temporary.clone(),
            graph,
            habits: std::mem::take(&mut self.habits),
            tally: self.tally,
            seconds: self.seconds,
            marks: std::mem::take(&mut self.marks),
        })
    }
}

pub(super) fn out_of_turn() -> std::io::Error {
    std::io::Error::other("R sent a message out of turn")
}

/// A document is woven in its own folder. A script runs in the workspace's, as it would from a Makefile.
pub(super) fn working_folder(job: &Job) -> PathBuf {
    let disk = &job.site.disk;
    let folder =
        job.source.parent().filter(|folder| job.flavour != Flavour::Script && !folder.path().as_os_str().is_empty());
    folder.map_or_else(|| disk.root().to_owned(), |folder| disk.path(&folder))
}
