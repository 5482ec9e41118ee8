//! One attempt at a weave: an R process, and the loop that hands each of its messages to the part that answers it.

use std::io;
use std::path::Path;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint};

use super::account::Account;
use super::chunks::Chunks;
use super::failure::{Blame, explain_exit};
use super::figures::Figures;
use super::host::InBuild;
use super::inside::{self, Inside};
use super::probes::Probes;
use super::sites::{self, Sites};
use super::surroundings::Surroundings;
use super::typesetting::{self, Typesetting};
use super::wholes::Wholes;
use super::{Flow, Job, Stop, Woven, arrivals, fetch, guest, portable, texts};
use crate::disk::env_vars;
use crate::language::{FromR, Reply, ToR, rds};
use crate::model::protocol::{Canvas, Farewell, ForkTopic, Guest, Request};
use crate::model::{Diagnostic, Halt, Read, Result, SCOPE, Subject, Tally, Trace};
use crate::r::gate::Gate;
use crate::r::interpreter::Interpreter;
use crate::r::pipes::{ForkRequest, Incoming};
use crate::reuse::forks::inherited;
use crate::reuse::{Attempts, Course, Orders, Recipe, Scene};

pub(super) struct Session<'a> {
    pub job: &'a Job<'a>,
    pub orders: Orders<'a>,
    pub attempts: &'a mut Attempts,
    pub r: Interpreter,
    pub course: Course,
    pub surroundings: Surroundings<'a>,
    pub chunks: Chunks<'a>,
    pub wholes: Wholes,
    pub sites: Sites,
    pub inside: Inside,
    pub figures: Figures,
    pub typesetting: Typesetting,
    pub probes: Probes,
    pub account: Account,
    pub blame: Blame,
    /// Set while `r` is a process that the weaver has asked for.
    pub guest: Option<Guest>,
}

/// Starts R for the job, or for a `guest` in it.
pub(super) fn launch(job: &Job, surroundings: &Surroundings, guest: Option<&Guest>) -> Result<(Interpreter, Course)> {
    let (disk, folders) = (job.disk, job.profile_folders());
    let file = |path: &Path| Read::new(Subject::File(disk.name(path)), disk.content(path));
    let mut profiles: Vec<Read> = folders.iter().map(|folder| file(&folder.join(".Rprofile"))).collect();
    let found = profiles.iter().position(|read| read.fingerprint != Fingerprint::ABSENT);
    found.inspect(|level| profiles.truncate(level + 1));
    let obeyed = env_vars::OBEYED_BY_R.iter().map(|name| Subject::Environment((*name).to_owned()));
    let others = obeyed.chain(job.flavour.programs().iter().map(|name| Subject::Tool((*name).into())));
    let others = others.filter_map(|subject| disk.read(subject, &[])).chain([file(&disk.path(&job.source))]);
    job.ledger.lock().note_inputs(profiles.iter().chain(&others.collect::<Vec<_>>()));
    let needs_room = job.flavour.weaving().uses_pandoc
        || job.previous.nodes.len() > 1000
        || ["library(", "require("].iter().any(|call| surroundings.locator.mentions(call));
    let mut course = Course::default();
    course.folder = guest.map_or_else(|| job.folder(), |guest| guest.folder.clone());
    course.mirror.session = Digest::new("profile").parts(profiles.last().map(|read| read.fingerprint)).finish();
    let start_in = found.map_or(&course.folder, |level| &folders[level]);
    let environment = guest.map(|guest| guest.environment.as_slice());
    let manner = job.hosted.map(|hosted| &hosted.manner);
    Ok((Interpreter::launch(disk, job.caller, job.ledger, start_in, needs_room, environment, manner)?, course))
}

/// In a recipe: some code has looked into a template's environment after the template was rendered.
fn keep_scopes() -> Fingerprint {
    Fingerprint::of(SCOPE)
}

impl<'a> Session<'a> {
    pub fn start(job: &'a Job, orders: Orders<'a>, attempts: &'a mut Attempts, gate: Option<&'a Gate>) -> Result<Self> {
        let (surroundings, chunks) = (Surroundings::new(job, gate, attempts.failed == 0), Chunks::new(job));
        let (r, course) = launch(job, &surroundings, None)?;
        let (wholes, sites, inside, figures, typesetting, probes, account, blame, guest) = Default::default();
        Ok(Self {
            job,
            orders,
            attempts,
            r,
            course,
            surroundings,
            chunks,
            wholes,
            sites,
            inside,
            figures,
            typesetting,
            probes,
            account,
            blame,
            guest,
        })
    }

    /// The inner error is what must run in another attempt.
    pub fn attempt(mut self, tally: &mut Tally) -> Result<Result<Woven, Recipe>, Halt> {
        let (job, gate) = (self.job, self.surroundings.gate);
        gate.inspect(|gate| gate.watch(Some(self.r.id())));
        let result = self.converse().and_then(|farewell| self.finish(farewell));
        gate.inspect(|gate| gate.watch(None));
        let ending = match result {
            Ok(woven) => Ok(Ok(woven)),
            Err(Stop::Retry(recipe)) => Ok(Err(recipe)),
            Err(Stop::Halt(halt)) => Err(halt),
            Err(Stop::Broken(error)) => self.after_break(&error).map(Err),
        };
        self.r.kill();
        job.disk.store.commit()?;
        if !matches!(ending, Ok(Err(_))) {
            *tally += self.account.tally;
            job.caller.show_output(job.unit, self.r.console.text());
        }
        ending
    }

    pub fn converse(&mut self) -> Flow<Farewell> {
        // Code may still run as R exits: `.Last`, finalizers and task callbacks.
        let mut farewell = None;
        while farewell.is_none() || self.r.pipes.has_more_to_say()? {
            match self.r.pipes.receive()? {
                Incoming::Message(message) => farewell = self.answer(Request::from_r(&message)?)?.or(farewell),
                Incoming::Forks(requests) => requests.into_iter().try_for_each(|request| self.answer_fork(request))?,
            }
        }
        Ok(farewell.ok_or_else(out_of_turn)?)
    }

    fn answer(&mut self, request: Request) -> Flow<Option<Farewell>> {
        let Self { job, r, course, chunks, figures, account, blame, surroundings, .. } = self;
        let variables = &mut course.mirror.variables;
        match request {
            Request::Hello(hello) => self.greet(hello)?,
            Request::Begin { settings } => {
                course.mirror.session = Digest::new("session").parts([course.mirror.session, settings.digest]).finish();
            }
            Request::Chunk(opening) => self.open_chunk(&opening)?,
            Request::Close {} => self.close_chunk()?,
            Request::Next { index, pace } => self.answer_next(index.saturating_sub(1), pace)?,
            Request::Device { file } => job.ledger.lock().device_file = file,
            Request::Text {} => texts::recall(self).and_then(|text| self.say(text))?,
            Request::Hooks { made_with } => course.hooks = made_with.digest,
            Request::Calm {} => {
                let (options, _) = rds::read_value(&mut r.pipes.requests, &mut io::sink(), &r.landmarks, true)?;
                course.mirror.context.replace("current", &options);
            }
            Request::BeginText {} => texts::begin(self),
            Request::EndText { text } => texts::end(self, text).and_then(|()| self.say(Reply::Null))?,
            Request::Step {} => self.take_step_report()?,
            Request::Part {} => self.take_part()?,
            Request::Site(site) => sites::register(self, site).and_then(|prospects| self.say(prospects))?,
            Request::SlowSite { site } => sites::note_slow(self, &site)?,
            Request::Stretch { is_plain, skipped } => inside::take_stretch(self, is_plain, &skipped)?,
            Request::Inner(inner) => inside::begin(self, &inner)?,
            Request::InnerEnd {} => inside::take_step(self)?,
            Request::Conclude { is_sound, names } => {
                inside::conclude(self, is_sound, &names).and_then(|conclusion| self.say(conclusion))?
            }
            Request::Knit {} => {
                chunks.occurrences().begin_format();
                surroundings.locator.rewind();
            }
            Request::Leave { is_held } => {
                let (holders, key) = (variables.holders_of_scope(), keep_scopes());
                let is_wanted = self.attempts.forced.contains(&key) || self.orders.lessons.counted.contains(&key);
                course.lessons.counted.extend(is_wanted.then_some(key));
                r.pipes.say((is_held || is_wanted || !holders.is_empty()).then_some(holders))?;
            }
            Request::Guest(guest) => guest::host(self, guest).and_then(|succeeded| self.say(succeeded))?,
            Request::Program { words, folder } => {
                typesetting::begin(self, &words, &folder).and_then(|it| self.say(it))?
            }
            Request::ProgramEnded { succeeded } => {
                typesetting::end(self, succeeded).and_then(|again| self.say(again))?
            }
            Request::Between {} => self.read_report(None).and_then(|report| self.take_between(report))?,
            Request::Fetch { name } => {
                let since = Instant::now();
                fetch::answer(job, r, variables, &name)?;
                chunks.running().into_iter().for_each(|running| running.waited += since.elapsed().as_secs_f64());
            }
            Request::Need { name } if name == SCOPE => return Err(Recipe::from([keep_scopes()]).into()),
            Request::Need { name } => return Err(variables.recipe_of(&name).into()),
            Request::Pointers { names } => match variables.recipe_for_pointers(names.iter().map(String::as_str)) {
                recipe if recipe.is_empty() => r.pipes.say(Reply::Null)?,
                recipe => return Err(recipe.into()),
            },
            Request::Fork {} if !course.mirror.packages.absent.is_empty() => {
                let is_for_edit = chunks.running().is_some_and(|running| running.valid.is_none());
                return Err(arrivals::miss(self, "*".to_owned(), is_for_edit).into());
            }
            Request::Fork {} => {
                let key = chunks.running().ok_or_else(out_of_turn)?.step.key;
                course.forks.remember(key, variables);
                r.pipes.say(key.to_string())?;
            }
            Request::Draw { device } => {
                // That needs the device to hold what was drawn on it before.
                let is_own = chunks.innermost().is_ok_and(|chunk| course.is_own_device_current(chunk));
                for canvas in is_own.then_some(Canvas::Own).into_iter().chain([device]) {
                    course.mirror.variables.fetch_order(canvas.variable())?;
                }
                r.pipes.say(Reply::Null)?;
            }
            Request::HasFigure { figure, drawn } => r.pipes.say(figures.find(job, &course.mirror, &figure, drawn)?)?,
            Request::Figure { figure } => {
                let saved = figures.save(job, &course.mirror, &figure, surroundings.origin(None))?;
                saved.iter().for_each(|(key, effect)| account.add_figure(*key, effect));
                figures.saved.extend(saved);
                r.pipes.say(Reply::Null)?;
            }
            Request::Rows {} => r.pipes.say(stored_rows(job, account.use_rows(chunks.innermost()?))?)?,
            Request::KeepRows { rows } => {
                let (key, store) = (account.use_rows(chunks.innermost()?), &job.disk.store);
                let trace =
                    Trace { console: Some(store.put(&rows)?), ..Trace::of_no_step(key, surroundings.origin(None)) };
                store.put_trace(key, key, &trace)?;
            }
            Request::Turn { code, point } => r.pipes.say(surroundings.turn(&code, point, &mut account.outline)?)?,
            Request::Access { access, paths, to } => {
                for (index, path) in paths.iter().enumerate() {
                    portable::note(&mut job.ledger.lock(), access, path, to.get(index))?;
                }
                r.pipes.say(Reply::Null)?;
            }
            Request::Service(request) => {
                let origin = surroundings.origin(chunks.running().map(|running| &*running.step));
                let host = InBuild { job, running: chunks.running(), variables, origin };
                r.pipes.say(host.answer(&request, account))?;
            }
            Request::Unparsed { code, message } => blame.note_unparsed(surroundings.locator(), &code, message),
            Request::Abandon {} => {
                job.ledger.lock().note_error();
                blame.note_abandoned(chunks.running_steps().last(), chunks.expression().map(|it| &*it.step));
            }
            Request::Fail(failure) => {
                if let Some(spot) = &failure.place {
                    blame.note_spot(job, spot, chunks.expression().map(|running| &*running.step));
                }
                let (running, console) = (chunks.running_steps().last(), r.console.text());
                let diagnostic = blame.explain(job, &surroundings.locator, failure, running, &console);
                return Err(self.typesetting.explain(job, diagnostic).into());
            }
            Request::Finish(farewell) => return Ok(Some(farewell)),
        }
        Ok(None)
    }

    /// A worker names the step that forked it. It has the variables of that moment.
    fn answer_fork(&mut self, request: ForkRequest) -> Flow<()> {
        let Ok(topic) = request.topic.parse() else {
            return portable::note_from_fork(self.job, request.topic.parse()?, &request.name);
        };
        let name = String::from_utf8_lossy(&request.name).into_owned();
        let (process, key) = request.process.split_once(' ').unwrap_or((&request.process, ""));
        let is_earlier = self.chunks.running().is_none_or(|running| running.step.key.to_string() != key);
        let at_fork = self.course.forks.variables(key).filter(|_| is_earlier);
        if topic == ForkTopic::Fetch {
            let variables = at_fork.unwrap_or(&self.course.mirror.variables);
            return fetch::answer_fork(self.job, &self.r, variables, &name, process);
        }
        let name = if topic == ForkTopic::Reads && at_fork.is_some() { inherited(key, &name) } else { name };
        self.chunks.from_forks.push((topic, name));
        Ok(())
    }

    /// The exchange with R ended in `error`: because we are cancelled, because R is gone, or because the store failed.
    /// Returns what must run in another attempt, if reuse may be why.
    pub fn after_break(&mut self, error: &io::Error) -> Result<Recipe, Halt> {
        if self.job.caller.is_cancelled() {
            return Err(Halt::Cancelled);
        }
        let Some(Ok(status)) = (error.kind() == io::ErrorKind::UnexpectedEof).then(|| self.r.wait()) else {
            return Err(Diagnostic::new(format!("cannot go on with {}: {error}", self.job.source)).into());
        };
        arrivals::after_trap(self)
            .or_else(|| fetch::recipe_after_exit(&self.r, status, &self.course.mirror.variables, &self.attempts.forced))
            .ok_or_else(|| explain_exit(self.job, &self.r, status, self.chunks.running_steps().last()).into())
    }

    fn say(&mut self, answer: impl ToR) -> Flow<()> {
        Ok(self.r.pipes.say(answer)?)
    }

    pub fn scene(&self) -> Flow<Scene<'_>> {
        Ok(Scene { course: &self.course, chunk: self.chunks.innermost()?, outside: &self.surroundings })
    }
}

/// Splitting a chunk into rows takes evaluate longer than all else that a reused chunk needs, so it is kept too.
fn stored_rows(job: &Job, key: Fingerprint) -> Flow<Option<Vec<u8>>> {
    let object = job.disk.store.trace::<Trace>(key)?.and_then(|trace| trace.console);
    Ok(object.map(|object| job.disk.store.get(object)).transpose()?.flatten())
}

pub(super) fn out_of_turn() -> io::Error {
    io::Error::other("R sent a message out of turn")
}
