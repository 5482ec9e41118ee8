//! The sites that R has found inside expressions, and which of the stored traces each may have.
//!
//! No trace serves twice in a weave: equal code with equal reads may still draw on something that we do not see.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::chunks::traces;
use super::session::{Session, out_of_turn};
use super::{Flow, Job};
use crate::language::Mentions;
use crate::model::protocol::{self, Mode, Prospects};
use crate::model::{Place, Policy, Reason, Trace, VALUE, is_pointer, state_of};
use crate::r::service::UNIT;
use crate::reuse::inside::{self, Shelf};
use crate::reuse::{Forecast, Step};

/// The topic of the store's notes on sites that were slow when they were no steps.
const SLOW_SITES: &str = "slow site";

#[derive(Default)]
pub(super) struct Sites {
    all: Vec<Site>,
    /// The position of each, by the key of its expression, its own key and its place.
    positions: HashMap<(Fingerprint, Fingerprint, String), usize>,
    pub shelves: HashMap<Fingerprint, Shelf>,
    /// The traces that this weave has used, or that are another expression's.
    pub taken: HashSet<Fingerprint>,
    /// The start of the code of each entry of `cache()` that is no step's.
    entries: Option<HashSet<String>>,
}

pub(super) struct Site {
    pub step: Arc<Step>,
    pub target: String,
    /// In the graph, once it has had a step that is kept.
    pub node: Option<u32>,
    /// The number of turns of the loop that it was last seen in, and the key of its expression.
    pub within: (usize, Fingerprint),
}

impl Sites {
    pub fn get(&self, id: &str) -> Option<&Site> {
        self.all.get(id.parse::<usize>().ok()?)
    }

    pub fn get_mut(&mut self, id: &str) -> Flow<&mut Site> {
        Ok(id.parse().ok().and_then(|at: usize| self.all.get_mut(at)).ok_or_else(out_of_turn)?)
    }

    /// What one turn of a loop is likely to take.
    pub fn expected(&self, within: (usize, Fingerprint)) -> Option<f64> {
        let sites =
            self.all.iter().rev().take_while(|site| site.within.1 == within.1).filter(|site| site.within == within);
        sites.filter_map(|site| self.shelves.get(&site.step.key)?.expected()).reduce(|sum, seconds| sum + seconds)
    }
}

/// A `line` of a `file`, or else one after the `start` of the expression.
pub(super) fn place_of(job: &Job, file: Option<&Path>, line: usize, start: &Place) -> Place {
    match file {
        Some(file) => Place { file: job.disk.name(file).0, line },
        None => Place { line: start.line + line, ..start.clone() },
    }
}

/// Whether the last weave used a trace in an expression other than `expression`, which is there still.
fn is_anothers(session: &Session, trace: Fingerprint, expression: Fingerprint) -> bool {
    let owner = session.orders.history.owner_of(trace);
    owner.is_some_and(|(key, code)| key != expression && session.surroundings.locator.has_code(code))
}

/// The trace of an assignment that has gone and had the same value as `step`, which is or lies in `expression`.
pub(super) fn adopt(session: &mut Session, step: &Step, expression: Fingerprint) -> Flow<Option<Trace>> {
    let (store, history) = (&session.job.disk.store, session.orders.history);
    for id in step.value.iter().flat_map(|(value, _)| history.assignments(*value)) {
        let is_free = !session.sites.taken.contains(&id) && !is_anothers(session, id, expression);
        let old = is_free.then(|| store.trace::<Trace>(id)).transpose()?.flatten();
        if let Some(trace) = old.filter(|old| old.key != step.key).and_then(|old| inside::renamed(&old, step)) {
            let trace = Trace { origin: session.surroundings.origin(Some(step)), ..trace };
            store.put_trace(trace.id, trace.key, &trace)?;
            session.sites.taken.insert(id);
            return Ok(Some(trace));
        }
    }
    Ok(None)
}

fn step_at(session: &Session, site: &protocol::Site, expression: &Step) -> Step {
    let value = (site.mode == Mode::Value).then(|| inside::assigned(&site.code, site.context.digest)).flatten();
    let key = value.as_ref().map_or_else(|| inside::key(site.mode, &site.code, site.context.digest), |(key, _)| *key);
    let (mut code, is_call) = (Mentions::default(), site.mode == Mode::Call);
    match (site.mode, site.code.cells()) {
        (Mode::Element, [_, (_, formals), (_, body)]) => code.add_function(formals, body),
        // It is a package's function, which only the code around it names.
        (Mode::Element, _) => session.chunks.running_steps().last().iter().for_each(|outer| code.extend(&outer.code)),
        _ => code = Mentions::of(&site.code),
    }
    Step {
        key,
        core: key,
        value,
        code,
        layout: Fingerprint::of(if site.mode == Mode::Element { "" } else { &site.text }),
        text: site.text.clone(),
        place: place_of(session.job, site.file.as_deref(), site.line, &expression.place),
        is_inline: site.mode == Mode::Element || is_call,
        is_call,
        policy: if is_call {
            Policy { skip: site.skip.iter().cloned().collect(), ..Policy::default() }
        } else {
            expression.policy.clone()
        },
        shuns_marks: expression.shuns_marks && !is_call,
        is_forced: (expression.is_forced || session.job.forced.contains(&key))
            && !session.attempts.ran.contains_key(&key),
        ..Step::default()
    }
}

fn shelf_for(session: &mut Session, step: &Step, expression: Fingerprint) -> Flow<Shelf> {
    let mut found: Vec<Trace> =
        traces(&session.job.disk.store, step, None)?.into_iter().map(Arc::unwrap_or_clone).collect();
    if step.is_forced {
        session.attempts.ran.insert(step.key, Reason::Forced);
    } else if session.orders.history.trace_of(step.key).is_none() {
        found.extend(adopt(session, step, expression)?);
    }
    let is_old = |trace: &Trace| session.orders.history.owner_of(trace.id).is_none();
    found.sort_by(|one, other| is_old(one).cmp(&is_old(other)).then(one.made.total_cmp(&other.made)));
    Ok(Shelf::new(found, &step.policy))
}

/// Whether a step inside `expression` may have a trace. One that would come out alike anywhere is everybody's.
pub(super) fn is_free(session: &Session, trace: &Trace, expression: Fingerprint) -> bool {
    !session.sites.taken.contains(&trace.id) && (trace.is_repeatable() || !is_anothers(session, trace.id, expression))
}

/// Whether the console, or a build that could make no step of it, has left entries for the code of a call.
fn has_entries(session: &mut Session, step: &Step) -> Flow<bool> {
    let start = |code: &str| code.chars().filter(|letter| !letter.is_whitespace()).take(40).collect::<String>();
    if session.sites.entries.is_none() {
        let is_entry = |trace: &Trace| trace.origin.unit == UNIT && !trace.sets(VALUE);
        let entries = session.job.disk.store.traces_where(is_entry)?;
        session.sites.entries = Some(entries.iter().map(|trace| start(&trace.origin.code)).collect());
    }
    Ok(session.sites.entries.as_ref().is_some_and(|entries| entries.contains(&start(&step.text))))
}

pub(super) fn register(session: &mut Session, site: protocol::Site) -> Flow<Prospects> {
    let expression = session.chunks.expression().ok_or_else(out_of_turn)?.step.clone();
    let step = step_at(session, &site, &expression);
    if !session.sites.shelves.contains_key(&step.key) {
        let shelf = shelf_for(session, &step, expression.key)?;
        session.sites.shelves.insert(step.key, shelf);
    }
    let shelf = &session.sites.shelves[&step.key];
    let is_slow = !shelf.is_empty() || session.job.disk.store.note::<()>(SLOW_SITES, &step.key.to_string())?.is_some();
    let mut wanted = Forecast::of(&step, session.scene()?).variables;
    wanted.extend(shelf.variables().map(str::to_owned));
    let variables = &session.course.mirror.variables;
    // Any use of a connection counts as a change to it, which the author has asked us to overlook.
    let is_refused = variables.reach(site.skip.iter().map(String::as_str)).into_iter().any(is_pointer);
    let has_entries = step.is_call && variables.get(&state_of("methods")).is_none() && has_entries(session, &step)?;
    let Sites { all, positions, .. } = &mut session.sites;
    let at = *positions.entry((expression.key, step.key, step.place.to_string())).or_insert(all.len());
    if at == all.len() {
        all.push(Site { step: Arc::new(step), target: site.target, node: None, within: (0, expression.key) });
    }
    Ok(Prospects { id: at.to_string(), is_slow, wanted: Vec::from_iter(wanted), is_refused, has_entries })
}

pub(super) fn note_slow(session: &mut Session, id: &str) -> Flow<()> {
    let key = session.sites.get_mut(id)?.step.key;
    Ok(session.job.disk.store.put_note(SLOW_SITES, &key.to_string(), &())?)
}
