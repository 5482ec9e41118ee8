//! Opens and closes chunks: finds their place, their policy and the traces of their steps.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint, Store};

use super::failure::Blame;
use super::figures::Figures;
use super::inside::Pieces;
use super::locate::Locator;
use super::session::{Session, out_of_turn};
use super::{Flow, Hosted, Job, knitted, sites, wholes};
use crate::language::Mentions;
use crate::model::protocol::{CacheOptions, ChunkKind, ForkTopic, Opening};
use crate::model::{CHUNK_DEVICE, Diagnostic, Place, Policy, Read, Reason, Result, Trace, policy};
use crate::reuse::{Binding, Chunk, Device, Forecast, Keys, Named, Occurrences, Overrides, Step, inside};

pub(super) struct Chunks<'a> {
    /// More than one while a step knits a child.
    open: Vec<Open>,
    /// One for the weave, and one for each document that a step is rendering.
    occurrences: Vec<Occurrences>,
    /// The weaver has read the document that it is on, and come to its code.
    pub has_begun: bool,
    pub overrides: Overrides<'a>,
    /// What forked workers have said since the last report. A hook or a chunk option may have forked them too.
    pub from_forks: Vec<(ForkTopic, String)>,
}

struct Open {
    chunk: Chunk,
    running: Option<Running>,
    /// The device of the chunk around this one.
    outer_device: Option<Binding>,
    /// `None` for a step inside an expression, which is a chunk by itself.
    kind: Option<ChunkKind>,
}

impl ChunkKind {
    /// Whether it is a weaver's work on a whole document.
    fn renders(self) -> bool {
        matches!(self, Self::Render | Self::Knit)
    }
}

pub(super) struct Running {
    pub step: Arc<Step>,
    pub reason: Reason,
    pub forecast: Forecast,
    /// The valid trace, if it runs in spite of one.
    pub valid: Option<Arc<Trace>>,
    /// When it began, or last went on; and how much was on the console when it began.
    pub since: Instant,
    pub console: usize,
    /// Seconds spent fetching values for it.
    pub waited: f64,
    /// It has opened chunks of its own. Unless it is a whole, it is only a frame for them.
    pub is_container: bool,
    pub is_whole: bool,
    /// Set as it is recorded.
    pub is_plain_loading: bool,
    /// What it has read through our R package.
    pub service_reads: Vec<Read>,
    pub pieces: Pieces,
}

impl Running {
    /// `console` is how much is on that.
    pub fn new(step: Arc<Step>, reason: Reason, forecast: Forecast, valid: Option<Arc<Trace>>, console: usize) -> Self {
        let (since, is_whole) = (Instant::now(), step.is_render);
        let (waited, is_container, is_plain_loading, service_reads, pieces) = Default::default();
        Self {
            step,
            reason,
            forecast,
            valid,
            since,
            console,
            waited,
            is_container,
            is_whole,
            is_plain_loading,
            service_reads,
            pieces,
        }
    }
}

impl<'a> Chunks<'a> {
    pub fn new(job: &'a Job) -> Self {
        let overrides = Overrides::new(job.unit, job.rules);
        Self {
            open: Vec::new(),
            occurrences: vec![job.hosted.map(Hosted::occurrences).unwrap_or_default()],
            has_begun: false,
            overrides,
            from_forks: Vec::new(),
        }
    }

    pub fn innermost(&self) -> io::Result<&Chunk> {
        self.open.last().map(|open| &open.chunk).ok_or_else(out_of_turn)
    }

    /// The innermost chunk, and its running step.
    pub fn innermost_mut(&mut self) -> io::Result<(&mut Chunk, &mut Option<Running>)> {
        self.open.last_mut().map(|open| (&mut open.chunk, &mut open.running)).ok_or_else(out_of_turn)
    }

    pub fn running(&mut self) -> Option<&mut Running> {
        self.open.last_mut()?.running.as_mut()
    }

    /// The running step of the innermost chunk that a weaver has opened.
    pub fn expression(&self) -> Option<&Running> {
        self.open.iter().rfind(|open| open.kind.is_some())?.running.as_ref()
    }

    /// Opens the chunk of a step inside the running one.
    pub fn open_inner(&mut self) -> io::Result<()> {
        let outer = self.innermost()?;
        let Chunk { number, node, evaluation, is_script, must_run, .. } = *outer;
        let device = outer.device.as_ref().map(|_| Device::default());
        let chunk = Chunk { number, node, evaluation, is_script, must_run, device, ..Chunk::default() };
        self.open.push(Open { chunk, running: None, outer_device: None, kind: None });
        Ok(())
    }

    /// Returns whether there was one.
    pub fn close_inner(&mut self) -> bool {
        self.open.pop_if(|open| open.kind.is_none()).is_some()
    }

    /// Those of the author's, from the outermost in.
    pub fn running_steps(&self) -> impl Iterator<Item = &Step> {
        self.open.iter().filter_map(|open| Some(&*open.running.as_ref()?.step)).filter(|step| !step.is_render)
    }

    /// Whether what happens between chunks is the doing of a step, and not of a weaver.
    pub fn is_in_step(&self) -> bool {
        let mut inner = self.open.iter().rev().take_while(|open| !open.kind.is_some_and(ChunkKind::renders));
        inner.any(|open| open.running.is_some())
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn occurrences(&mut self) -> &mut Occurrences {
        let last = self.occurrences.len() - 1;
        &mut self.occurrences[last]
    }
}

impl Session<'_> {
    pub(super) fn open_chunk(&mut self, opening: &Opening) -> Flow<()> {
        let Opening { kind, label, texts, layouts, .. } = opening;
        let (lines, locator) = (opening.code.strings(), self.surroundings.locator());
        let paths = label.split_once('\n').filter(|_| *kind == ChunkKind::Knit);
        let (is_render, knits) =
            (kind.renders(), paths.map(|it| <[_; 2]>::from(it).map(|path| self.job.disk.name(path.as_ref()))));
        let (start, places) = match &knits {
            Some([input, _]) => locator.begin(input.clone()),
            None if is_render => locator.begin(self.job.disk.name(label.as_ref())),
            None => locator.locate(*kind, &lines, texts),
        };
        let policy = opening.policy.as_ref().map(|options| chunk_policy(locator, options, &start)).transpose()?;
        let mut named = Named { label, start: &start, policy: policy.unwrap_or_default() };
        let is_default = *kind == ChunkKind::Sweave && named.policy.never && !header_names_cache(locator, &start);
        let shuns_marks = is_default || opening.policy.as_ref().is_some_and(|options| options.off_by_default.0);
        named.policy.never &= !is_default;
        let mut steps = Vec::new();
        for (index, (node, place)) in opening.exprs.items().zip(places).enumerate() {
            let Keys { key, home, common, next } = self.chunks.occurrences().keys(kind.as_ref(), node);
            let is_forced =
                (self.job.always || self.job.forced.contains(&key)) && !self.attempts.ran.contains_key(&key);
            let text = texts[index].clone();
            let code = match kind {
                ChunkKind::Engine => Mentions::of_foreign(&text),
                ChunkKind::Render | ChunkKind::Knit => Mentions::default(),
                _ => Mentions::of(node),
            };
            let step = Step {
                index,
                key,
                home,
                common,
                core: self.chunks.occurrences().core(kind.as_ref(), node),
                value: inside::assigned(node, Fingerprint::ABSENT).filter(|_| !is_render),
                is_render,
                knits: knits.clone(),
                is_inline: *kind == ChunkKind::Inline,
                policy: self.chunks.overrides.policy(&named, &code, &text, &place),
                shuns_marks,
                is_forced,
                code,
                text,
                layout: Fingerprint::of(&layouts[index]),
                place,
                ..Step::default()
            };
            let mut traces = traces(&self.job.disk.store, &step, self.orders.history.trace_of(next))?;
            traces.retain(|trace| !trace.is_whole || wholes::may_reuse(self.job, self.orders, trace));
            // What is asked of a step inside it needs it to run.
            let is_asked =
                |site: Fingerprint| self.job.forced.contains(&site) && !self.attempts.ran.contains_key(&site);
            traces.retain(|trace| self.job.forced.is_empty() || !self.orders.history.sites_in(trace.id).any(is_asked));
            if !is_forced && self.orders.history.trace_of(key).is_none() {
                traces.extend(sites::adopt(self, &step, key)?.map(Arc::new));
            }
            if knits.is_some() {
                let is_last = |trace: &Trace| self.guest.is_some() || self.orders.history.ends_with(trace.id);
                traces = traces.iter().filter_map(|it| knitted::bring_up_to_date(it, is_last(it), self.job)).collect();
                self.surroundings.inspected_in_knit.clear();
            }
            steps.push(Arc::new(Step { traces, ..step }));
        }
        if let Some(running) = self.chunks.running() {
            running.is_container = true;
            running.pieces.give_up(self.job);
        }
        let evaluate = || self.surroundings.identity("evaluate", &self.course.mirror.packages);
        let rows =
            (*kind == ChunkKind::Knitr).then(|| Digest::new("rows").parts([opening.code.digest, evaluate()]).finish());
        let node = self.account.outline.add_chunk(opening, &start, lines.join("\n"), rows);
        let outer_device = self.course.mirror.variables.take(CHUNK_DEVICE);
        if opening.counts_drawing {
            self.course.require_all_drawing()?;
        }
        opening.device.iter().for_each(|options| self.course.open_device(options.digest, opening.hooked));
        self.job.ledger.lock().device_file.clone_from(&opening.device_file);
        self.chunks
            .occurrences
            .extend(steps.first().filter(|_| *kind == ChunkKind::Render).map(|step| Occurrences::within(step.key)));
        let chunk = Chunk {
            is_script: *kind == ChunkKind::Script,
            number: self.account.outline.chunks(),
            node,
            steps,
            evaluation: opening.context.digest,
            device: opening.device.as_ref().map(|_| Device { reusable: opening.reusable, ..Device::default() }),
            has_closing_step: *kind == ChunkKind::Knitr,
            rows,
            must_run: opening.must_run,
            shown: opening.code.digest,
        };
        self.chunks.open.push(Open { chunk, running: None, outer_device, kind: Some(*kind) });
        self.chunks.has_begun = !is_render;
        self.blame = Blame::default();
        Ok(())
    }

    pub(super) fn close_chunk(&mut self) -> Flow<()> {
        while self.chunks.close_inner() {}
        let (open, variables) = (self.chunks.open.pop().ok_or_else(out_of_turn)?, &mut self.course.mirror.variables);
        let recipe = variables.take(CHUNK_DEVICE).map(|binding| binding.recipe).unwrap_or_default();
        variables.set(CHUNK_DEVICE, open.outer_device);
        let shown = (open.chunk.node, open.chunk.shown);
        let device = open.chunk.device.map(|device| Device { recipe, ..device });
        self.figures = Figures { device, shown, ..Figures::default() };
        self.account.outline.close_chunk(open.chunk.node);
        if let Some(mut running) = open.running {
            running.pieces.give_up(self.job);
            self.wholes.abandon(self.job, running.is_whole)?;
        }
        self.chunks.has_begun = open.kind != Some(ChunkKind::Render);
        if open.kind == Some(ChunkKind::Render) {
            self.chunks.occurrences.pop();
            self.resume_step()?;
        }
        Ok(())
    }
}

/// The traces of a step. If an earlier occurrence of its code was deleted, it used `next` last time.
pub(super) fn traces(store: &Store, step: &Step, next: Option<Fingerprint>) -> Result<Vec<Arc<Trace>>> {
    let mut traces: Vec<Trace> = store.traces(step.home.unwrap_or(step.key))?;
    if step.is_forced {
        traces.iter().try_for_each(|trace| store.remove_trace(trace.id))?;
        return Ok(Vec::new());
    }
    let common: Vec<Trace> = step.common.map(|key| store.traces(key)).transpose()?.unwrap_or_default();
    let next = next.map(|id| store.trace(id)).transpose()?.flatten();
    traces.extend(common.into_iter().chain(next).filter(Trace::is_repeatable));
    Ok(traces.into_iter().map(Arc::new).collect())
}

/// Sweave does not say whether an option is the chunk's own or the document's.
fn header_names_cache(locator: &Locator, start: &Place) -> bool {
    let mut above = (1..=start.line).rev().filter_map(|line| locator.line(&Place { line, ..start.clone() }));
    let header = above.find(|line| line.starts_with("<<") && line.contains(">>="));
    header.is_none_or(|header| lazy_regex::regex_is_match!(r"\bcache\s*=", &header))
}

/// The policy in a chunk's options.
fn chunk_policy(locator: &Locator, options: &CacheOptions, start: &Place) -> Result<Policy> {
    let at_header = |message: String| {
        let above = (1..=start.line).rev().map(|line| Place { line, ..start.clone() });
        let mut lines = above.filter_map(|place| Some((locator.line(&place)?, place))).take(30);
        let header = lines.find(|(line, _)| line.contains("cache"));
        let (code, place) = header.unwrap_or_else(|| (locator.line(start).unwrap_or_default(), start.clone()));
        Diagnostic::new(message).at(place.file, place.line, code)
    };
    if let Some(problem) = &options.problem.0 {
        return Err(at_header(problem.clone()));
    }
    let max_age = options.max_age.0.last().map(|text| policy::parse_duration(text)).transpose();
    Ok(Policy {
        never: options.never.0,
        always: options.always.0,
        extra: options.extra.0.digest,
        skip: options.skip.0.iter().cloned().collect(),
        max_age: max_age.map_err(|problem| at_header(format!("cache.max.age: {problem}")))?,
        tags: options.tags.0.iter().cloned().collect(),
    })
}
