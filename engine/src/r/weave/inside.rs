//! Runs or reuses the steps inside an expression, and takes R's reports on them and on the stretches between them.
//! `reuse/inside/` has the rules.

use std::collections::BTreeSet;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::chunks::Running;
use super::session::{Session, out_of_turn};
use super::steps::Batch;
use super::{Flow, Job, sites};
use crate::disk::{FileUse, Scrutiny, Spans, env_vars};
use crate::language::Mentions;
use crate::model::protocol::{Conclusion, Inner, Receipt};
use crate::model::{Event, Policy, Reason, SLOW, Tally, Trace, VALUE, Value, policy};
use crate::r::service::UNIT;
use crate::reuse::inside::{Sum, can_stand_in, has_calls_with_sites, locals, may_be_needed};
use crate::reuse::record::{self, Ended};
use crate::reuse::{Decision, Forecast, Question, Report, Step, Variables};

/// What a running step has of the steps inside it.
#[derive(Default)]
pub(super) struct Pieces {
    pub sum: Option<Sum>,
    /// What it has done to files, once the sum is folded.
    files: Option<FileUse>,
    /// It has a span in the ledger, in case it goes on to render a document.
    pub has_span: bool,
    /// The position that the graph had as it began.
    pub first_node: u32,
    /// The seconds that reuse inside it has saved, and those that belong to the nodes inside it.
    pub saved: f64,
    shown: f64,
    /// When the oldest result was made that was reused inside it.
    oldest: Option<f64>,
    /// The site that it is a step of.
    site: String,
}

impl Pieces {
    /// The step will have no trace of its own.
    pub fn give_up(&mut self, job: &Job) {
        self.sum = None;
        if std::mem::take(&mut self.has_span) {
            Spans(&mut job.ledger.lock()).forget();
        }
    }

    /// A result is as old as the oldest that went into it.
    pub fn made(&self) -> f64 {
        self.oldest.unwrap_or_else(policy::now)
    }
}

#[derive(Default)]
pub(super) struct Inside {
    /// The value of the last inner step, for as long as R may name it in place of sending it.
    pub last: Option<Arc<Value>>,
    /// The variable that it is for, and the node of its site.
    target: Option<(String, u32)>,
    /// The last inner step, until R concludes it.
    ended: Option<Finished>,
    /// After a fold: the variables as R has them, and the cells that it must still be told to drop.
    folded: Option<(Variables, Vec<String>)>,
    /// What the steps took that are stored and not yet committed.
    uncommitted: f64,
}

struct Finished {
    trace: Arc<Trace>,
    /// If it has run and can be kept: what is known of that, and the variables as it found them.
    ran: Option<(Running, Variables)>,
}

impl Inside {
    /// Call once a report is entered. Returns the cells that nothing holds any more.
    pub fn catch_up(&mut self, variables: &mut Variables) -> Vec<String> {
        let Some((now, mut discard)) = self.folded.take() else { return variables.collect_garbage() };
        variables.take_presence(&now, |_, _| true);
        discard.extend(variables.collect_garbage());
        discard.retain(|cell| now.get(cell).is_none() || variables.get(cell).is_none());
        discard
    }
}

fn running<'s>(session: &'s mut Session) -> Flow<&'s mut Running> {
    Ok(session.chunks.running().ok_or_else(out_of_turn)?)
}

fn sum<'s>(session: &'s mut Session) -> Flow<&'s mut Sum> {
    Ok(running(session)?.pieces.sum.as_mut().ok_or_else(out_of_turn)?)
}

fn expression(session: &Session) -> Flow<Arc<Step>> {
    Ok(session.chunks.expression().ok_or_else(out_of_turn)?.step.clone())
}

/// What a step has done to files and written to the console.
pub(super) fn end_frame(
    session: &mut Session,
    running: &mut Running,
    report: &Report,
    read: &BTreeSet<String>,
) -> Flow<(FileUse, Vec<u8>)> {
    let (mut files, console) = match running.pieces.files.take() {
        Some(files) => (files, session.r.console.since(running.console)),
        None => {
            let scrutiny = record::scrutiny(&running.forecast.code, report, read);
            (session.job.ledger.lock().end_frame(&scrutiny)?, session.r.console.take())
        }
    };
    files.reads.append(&mut running.service_reads);
    Ok((files, console))
}

/// Enters what the running step has done outside its inner steps, as if that were a step with this `code`.
fn enter_stretch(session: &mut Session, mut report: Report, code: Mentions, is_plain: bool) -> Flow<Vec<String>> {
    let (job, expression) = (session.job, expression(session)?);
    let read = report.variables_read(&session.course.mirror.variables);
    let scrutiny = record::scrutiny(&running(session)?.forecast.code, &report, &read);
    let files = job.ledger.lock().end_frame(&scrutiny)?;
    let last = session.inside.last.as_ref().map(|value| value.fingerprint).unwrap_or_default();
    let outer = running(session)?.step.clone();
    let sum = sum(session)?;
    // Control flow alone makes nothing, so what it leaves does not depend on the turns before.
    let history = if is_plain { [last, Fingerprint::ABSENT] } else { [outer.core, sum.history] };
    let core =
        Digest::new("stretch").parts(history).parts(report.values.iter().map(|sent| sent.value.content)).finish();
    let layout = Digest::new("stretch").parts([outer.layout, sum.texts()]).finish();
    let step = &Step { core, layout, code: Mentions { defines_function: true, ..code }, ..Step::default() };
    // The statements of a file have steps of their own.
    let scripts = std::mem::take(&mut report.scripts);
    let ended = Ended {
        step,
        forecast: &Forecast::default(),
        valid: None,
        read: read.clone(),
        files: files.clone(),
        console: &[],
        seconds: SLOW,
        is_shown_by_r: false,
    };
    let trace = record::record(session.scene()?, ended, &mut report)?.trace;
    session.course.check_premises(&trace, &report)?;
    session.course.enter_inside(&expression, &trace, true, None);
    if let Some((target, node)) = session.inside.target.take().filter(|(target, _)| trace.sets(target)) {
        session.course.mirror.variables.set_writer([target.as_str()].into_iter(), node);
    }
    session.course.take_surroundings(&report, env_vars::fingerprint);
    let discard = session.inside.catch_up(&mut session.course.mirror.variables);
    let sum = self::sum(session)?;
    sum.add_report(Report { scripts, ..report }, &read, files);
    sum.history = Digest::new("pieces").parts([sum.history, trace.id, core]).finish();
    sum.forget(discard.iter());
    Ok(discard)
}

pub(super) fn take_stretch(session: &mut Session, is_plain: bool, skipped: &[String]) -> Flow<()> {
    let is_expression = Arc::ptr_eq(&expression(session)?, &running(session)?.step);
    let Session { job, chunks, course, sites, .. } = session;
    let running = chunks.running().ok_or_else(out_of_turn)?;
    if running.pieces.sum.is_none() {
        running.pieces.sum = Some(Sum::new(course.mirror.clone()));
        running.pieces.has_span = is_expression && !running.is_whole && !running.is_container;
        running.pieces.has_span.then(|| Spans(&mut job.ledger.lock()).open());
    }
    let mut code = Mentions::default();
    let sites: Option<Vec<_>> = skipped.iter().map(|id| Some(&sites.get(id)?.step.code)).collect();
    let has_own_code = !is_plain && (sites.is_none() || has_calls_with_sites(&running.forecast.code));
    for part in sites.into_iter().flatten().chain(has_own_code.then_some(&running.step.code)) {
        code.extend(part);
        code.statements.extend_from_slice(&part.statements);
    }
    let seconds = running.since.elapsed().as_secs_f64() + running.pieces.saved;
    let report = session.read_report(Some(seconds))?;
    let settled = report.settled.clone();
    let discard = enter_stretch(session, report, code, is_plain)?;
    session.hand_to_author()?;
    Ok(session.r.pipes.say(Receipt { discard, settled })?)
}

/// If the running step has had steps inside it, takes the mirror back to its start, and returns the report on it all.
pub(super) fn fold(session: &mut Session, report: Report) -> Flow<Report> {
    let Some(code) = session.chunks.running().filter(|it| it.pieces.sum.is_some()).map(|it| it.forecast.code.clone())
    else {
        return Ok(report);
    };
    let discard = enter_stretch(session, report, Mentions { statements: Vec::new(), ..code }, false)?;
    let (job, pieces) = (session.job, &mut running(session)?.pieces);
    let (start, mut report, files) = pieces.sum.take().ok_or_else(out_of_turn)?.conclude();
    pieces.files = Some(files);
    pieces.give_up(job);
    let now = std::mem::replace(&mut session.course.mirror, start);
    session.course.mirror.variables.take_presence(&now.variables, |one, other| Arc::ptr_eq(&one.value, &other.value));
    session.surroundings.take_namespaces(&mut session.course.mirror.packages, &mut report);
    session.inside.folded = Some((now.variables, discard));
    Ok(report)
}

/// Has R run or reuse a step at a site.
pub(super) fn begin(session: &mut Session, Inner { site: id, turn, of, tags, max_age }: &Inner) -> Flow<()> {
    let (turn, of) = (*turn, *of);
    let (job, expression) = (session.job, expression(session)?);
    job.ledger.lock().end_frame(&Scrutiny::default())?;
    let site = session.sites.get_mut(id)?;
    site.within.0 = of;
    let (within, mut step) = (site.within, Step::clone(&site.step));
    if step.is_call {
        step.policy.tags = tags.iter().cloned().collect();
        step.policy.max_age = max_age.first().filter(|age| age.is_finite()).map(|age| *age as u64);
    }
    let mirror = &session.course.mirror;
    let is_needed = session.attempts.forces(&expression)
        || session.orders.lessons.counted.contains(&expression.key)
        || session.chunks.expression().is_some_and(|running| running.reason == Reason::Needed);
    step.traces = session.sites.shelves[&step.key].find(mirror, |trace| {
        (step.is_call || sites::is_free(session, trace, expression.key)) && !(is_needed && may_be_needed(trace))
    });
    session.chunks.open_inner()?;
    let question =
        Question { scene: session.scene()?, orders: session.orders, attempts: session.attempts, step: &step };
    let (reason, valid) = match question.decide()?.0 {
        Decision::Reuse(trace) if !can_stand_in(&step, &trace, &session.course.mirror.variables) => {
            (Reason::Unrestorable, None)
        }
        Decision::Reuse(trace) if reuse(session, id, &step, &trace)? => return Ok(()),
        Decision::Reuse(_) => (Reason::Lost, None),
        Decision::Run(reason, valid) => (reason, valid),
    };
    let forecast = Forecast::of(&step, session.scene()?);
    let missing = forecast.missing(&step, valid.as_deref(), session.scene()?);
    if !missing.is_empty() {
        return Err(missing.into());
    }
    let left =
        session.sites.expected(within).filter(|_| of > 0).map(|seconds| seconds * (of + 1).saturating_sub(turn) as f64);
    let (place, code, known) = (step.place.clone(), step.text.clone(), |count| (count > 0).then_some(count));
    job.caller.send(Event::Turn { unit: job.unit.to_owned(), place, code, turn: known(turn), of: known(of), left });
    let mut running = Running::new(Arc::new(step), reason, forecast, valid, session.r.console.mark());
    running.pieces.site = id.to_owned();
    session.set_going(running, true)
}

/// Returns `false` if the store has lost part of the trace.
fn reuse(session: &mut Session, id: &str, step: &Step, trace: &Arc<Trace>) -> Flow<bool> {
    let (mut batch, store) = (Batch::default(), &session.job.disk.store);
    for object in trace.objects() {
        if !store.has(object)? {
            return Ok(store.remove_trace(trace.id).map(|()| false)?);
        }
    }
    if !session.restore(step, trace, &mut batch)? {
        return Ok(false);
    }
    session.chunks.close_inner();
    let variables = session.course.mirror.variables.clone_read_by(trace);
    let tags = &step.policy.tags | &trace.tags;
    let policy = Policy { tags: if step.is_call { tags } else { step.policy.tags.clone() }, ..step.policy.clone() };
    session.account.use_trace(session.job, &Step { key: step.key, policy, ..Step::default() }, trace)?;
    let node = show(session, id, trace, trace.seconds, None, &variables)?;
    let (expression, course) = (expression(session)?, &mut session.course);
    batch.load = trace.loads.iter().filter(|name| course.mirror.packages.namespace(name).is_none()).cloned().collect();
    course.enter_inside(&expression, trace, false, Some(node));
    batch.changed = course.mirror.variables.unload(trace.variables_written());
    let discard = course.mirror.variables.collect_garbage();
    let Running { step: outer, pieces, .. } = running(session)?;
    (pieces.saved, pieces.shown) = (pieces.saved + trace.seconds, pieces.shown + trace.seconds);
    pieces.oldest = Some(pieces.made().min(trace.made));
    pieces.sum.iter_mut().for_each(|sum| sum.add_trace(trace, outer));
    pieces.sum.iter_mut().for_each(|sum| sum.forget(discard.iter()));
    batch.changed.extend(discard);
    session.account.tally += Tally { reused: 1, saved: trace.seconds, ..Tally::default() };
    session.inside.ended = Some(Finished { trace: trace.clone(), ran: None });
    session.hand_to_author()?;
    session.r.pipes.say(batch.into_reply(&session.course.mirror))?;
    Ok(true)
}

/// Enters a trace of a site in the account. `variables` are those that it read. Returns the site's node.
fn show(
    session: &mut Session,
    id: &str,
    trace: &Trace,
    seconds: f64,
    ran: Option<&Reason>,
    variables: &Variables,
) -> Flow<u32> {
    let (chunk, outline) = (session.chunks.innermost()?.node, &mut session.account.outline);
    let site = session.sites.get_mut(id)?;
    let node = *site.node.get_or_insert_with(|| outline.add_site(chunk, &site.step, &site.target));
    outline.add_turn(node, trace, seconds, ran, variables);
    session.inside.target = Some((site.target.clone(), node));
    session.sites.taken.insert(trace.id);
    Ok(node)
}

/// Takes the report on an inner step that has run.
pub(super) fn take_step(session: &mut Session) -> Flow<()> {
    let (mut report, seconds) = session.read_step_report()?;
    let mut running = session.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;
    let step = &*running.step.clone();
    if step.code.only_loads() {
        report.adopt_methods(&mut session.course.mirror.packages);
    }
    let read = report.variables_read(&session.course.mirror.variables);
    let (files, console) = end_frame(session, &mut running, &report, &read)?;
    let narrowed = locals::narrow(&read, &step.code, &report, &files, &session.course.mirror.variables);
    let ended = Ended {
        step,
        forecast: &running.forecast,
        valid: running.valid.as_deref(),
        read: narrowed.unwrap_or_else(|| read.clone()),
        files: files.clone(),
        console: &console,
        // The author has said that a cached call is worth trusting.
        seconds: if step.is_call { seconds.max(SLOW) } else { seconds },
        is_shown_by_r: session.chunks.innermost()?.is_script,
    };
    let mut trace = Trace { seconds, ..record::record(session.scene()?, ended, &mut report)?.trace };
    session.course.check_premises(&trace, &report)?;
    session.chunks.close_inner();
    let variables = &session.course.mirror.variables;
    let variables = can_stand_in(step, &trace, variables).then(|| variables.clone_read_by(&trace));
    if variables.is_some() {
        trace.console = trace.console.map(|_| session.job.disk.store.put(&console)).transpose()?;
        (trace.made, trace.origin) = (running.pieces.made(), session.surroundings.origin(Some(step)));
        if step.is_call {
            trace.origin.unit = UNIT.to_owned();
        }
    }
    let (expression, node) = (expression(session)?, session.sites.get_mut(&running.pieces.site)?.node);
    session.course.enter_inside(&expression, &trace, true, node);
    session.course.take_surroundings(&report, env_vars::fingerprint);
    let discard = session.inside.catch_up(&mut session.course.mirror.variables);
    let settled = report.settled.clone();
    let Running { step: outer, pieces, waited, .. } = self::running(session)?;
    (pieces.saved, pieces.shown) = (pieces.saved + running.pieces.saved, pieces.shown + running.pieces.shown);
    pieces.oldest = pieces.oldest.into_iter().chain(running.pieces.oldest).reduce(f64::min);
    *waited += running.waited;
    let sum = pieces.sum.as_mut().ok_or_else(out_of_turn)?;
    sum.add_subjects(&trace, outer, false);
    sum.add_report(report, &read, files);
    sum.forget(discard.iter());
    session.inside.ended =
        Some(Finished { trace: Arc::new(trace), ran: variables.map(|variables| (running, variables)) });
    session.hand_to_author()?;
    Ok(session.r.pipes.say(Receipt { discard, settled })?)
}

/// Stores the trace of an inner step, under an id of its own if another turn has read just the same.
fn keep(session: &mut Session, trace: &Trace, running: &Running, variables: &Variables) -> Flow<()> {
    let (store, expression) = (&session.job.disk.store, expression(session)?.key);
    let ids = (0..).map(|number| Digest::new("turn").part(trace.id).number(number).finish());
    let mut kept = trace.clone();
    for id in running.valid.iter().map(|valid| valid.id).chain(ids) {
        kept.id = id;
        if running.step.is_call || sites::is_free(session, &kept, expression) {
            break;
        }
    }
    session.probes.store(store, &kept)?;
    session.inside.uncommitted += trace.seconds;
    if session.inside.uncommitted >= SLOW {
        session.inside.uncommitted = 0.0;
        store.commit()?;
    }
    session.account.use_trace(session.job, &running.step, &kept)?;
    session.sites.shelves.entry(running.step.key).or_default().add(Arc::new(kept.clone()), &running.step.policy);
    let seconds = (trace.seconds - running.pieces.shown).max(0.0);
    let node = show(session, &running.pieces.site, &kept, seconds, Some(&running.reason), variables)?;
    session.course.mirror.variables.set_writer(trace.variables_written(), node);
    self::running(session)?.pieces.shown += seconds;
    Ok(())
}

/// The last inner step is over, and its hidden variables `names` go. It `is_sound` if R knows nothing against it.
pub(super) fn conclude(session: &mut Session, is_sound: bool, names: &[String]) -> Flow<Conclusion> {
    let Finished { trace, ran } = session.inside.ended.take().ok_or_else(out_of_turn)?;
    if let Some((running, variables)) = ran.filter(|_| is_sound) {
        keep(session, &trace, &running, &variables)?;
    }
    let variables = &mut session.course.mirror.variables;
    let value = variables.get(VALUE).map(|binding| binding.value.clone());
    names.iter().for_each(|name| variables.set(name, None));
    let discard = variables.collect_garbage();
    sum(session)?.forget(names.iter().chain(&discard));
    let is_plain = |value: &Value| {
        value.object.is_some() && value.refs.is_empty() && value.source == value.fingerprint && !value.is_hollow
    };
    let has_value = value.as_deref().is_some_and(is_plain);
    session.inside.last = value;
    let made = if trace.made > 0.0 { trace.made } else { policy::now() }.to_string();
    let is_sticky = trace.variables_written().any(|name| name.starts_with("<state "));
    Ok(Conclusion { discard, reads: trace.variables_read().map(str::to_owned).collect(), is_sticky, has_value, made })
}
