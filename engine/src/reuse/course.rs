//! The course of one attempt at a weave: what its steps have left so far. Running one and reusing it change this alike.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::forks::Forks;
use super::mirror::options::PRINTING;
use super::outlook::Hindsight;
use super::sharing::Sharing;
use super::{Binding, Chunk, Drawing, Mirror, Recipe, Report, Step};
use crate::disk::env_vars;
use crate::language::is_base;
use crate::model::protocol::{Flag, Summary};
use crate::model::{
    CHUNK_DEVICE, OWN_DEVICE, Reason, Subject, Trace, Value, is_cell, is_entry, is_native, is_table, state_of,
};

#[derive(Default)]
pub(crate) struct Course {
    pub mirror: Mirror,
    /// R's working folder.
    pub folder: PathBuf,
    /// Of what knitr's own hooks were made with.
    pub hooks: Fingerprint,
    pub forks: Forks,
    pub sharing: Sharing,
    /// For each setting that holds functions, their packages.
    pub lenders: HashMap<String, BTreeSet<String>>,
    /// The variables that stale steps have set to something new.
    pub changed: BTreeSet<String>,
    /// For the next weave.
    pub lessons: Lessons,
    /// The steps that drew or made graphical objects, and whether each really ran.
    drawings: Vec<(Fingerprint, bool)>,
    /// The chunk in which the author's own device was last used, and whether any use of it was slow.
    own_device: (u32, bool),
    /// Stands for all that has happened between steps, as the origin of transient values made there.
    between: Fingerprint,
    /// Of the variables read since the last step.
    between_reads: Fingerprint,
}

/// What one weave learns that lets the next avoid a second attempt.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lessons {
    /// Expressions that share a device of the author's with a slow one. They are reused although they are quick.
    pub(crate) lazy: BTreeSet<Fingerprint>,
    /// A file is finished only as R exits, so whatever writes to connections and devices must run.
    pub(crate) eager: bool,
    /// Some expression changes a variable in place.
    pub(crate) in_place: bool,
    /// Expressions that must really run: a later one counts their drawing, or changes memory that they share.
    #[serde(default)]
    pub(crate) counted: BTreeSet<Fingerprint>,
    #[serde(default)]
    pub(crate) hindsight: Hindsight,
    /// A look for changes in place that was put off has shown one.
    #[serde(default)]
    pub(crate) always_probes: bool,
}

impl Lessons {
    /// The weave has not seen all its steps, so what the one before has learnt of them still holds.
    pub(crate) fn keep(&mut self, earlier: &Self) {
        self.lazy.extend(&earlier.lazy);
        self.counted.extend(&earlier.counted);
        self.in_place |= earlier.in_place;
        self.eager |= earlier.eager;
        self.hindsight.keep(&earlier.hindsight);
    }
}

/// In a recipe: the weaver must open its device for every chunk, since something counts those.
pub(crate) fn chunk_devices() -> Fingerprint {
    Fingerprint::of(CHUNK_DEVICE)
}

/// Is set while the author's code has diverted the output.
pub(super) const SINK: &str = "process:sink";

impl Course {
    /// Enters a trace's results. `ran` is why its step has just run, if it has, and `node` is the step's in the graph.
    pub fn enter(&mut self, chunk: &mut Chunk, step: &Step, trace: &Trace, ran: Option<&Reason>, node: Option<u32>) {
        let live = ran.is_some();
        if ran.is_some_and(Reason::is_stale) {
            let fingerprint = |value: &Option<Arc<Value>>| value.as_ref().map(|value| value.fingerprint);
            let is_other = |(name, value): &&(String, Option<Arc<Value>>)| {
                let mut before = step.traces.iter().flat_map(|trace| &trace.writes).filter(|(other, _)| other == name);
                before.next().and_then(|(_, value)| fingerprint(value)) != fingerprint(value)
            };
            self.changed.extend(trace.writes.iter().filter(is_other).map(|(name, _)| name.clone()));
        }
        if trace.forks && !live {
            self.forks.remember(step.key, &self.mirror.variables);
        }
        let recipe = Arc::new(self.recipe(step, trace));
        let is_hollowed = trace.variables_read().any(|name| self.mirror.variables.is_hollowed(name));
        for (name, value) in &trace.writes {
            if name == OWN_DEVICE {
                self.own_device = (chunk.number, self.own_device.1 || trace.is_slow());
                if value.is_none() {
                    self.close_own_device();
                }
            } else if let (CHUNK_DEVICE, Some(value), Some(device)) = (name.as_str(), value, &mut chunk.device) {
                device.drawing = Some(if live { Drawing::Done } else { Drawing::Reused });
                device.after.push((step.index, value.fingerprint));
            }
            self.set(
                name,
                value.clone().map(|value| Binding { value, live, recipe: recipe.clone(), writer: node }),
                is_hollowed,
            );
        }
        if trace.output.is_some() || trace.sets(CHUNK_DEVICE) {
            let output = trace.output.iter().flat_map(|output| [output.fingerprint, output.content]);
            let shown = Digest::new("shown").parts([chunk.shown, self.mirror.variables.fingerprint(CHUNK_DEVICE)]);
            chunk.shown = shown.number(step.index as u64).parts(output).finish();
        }
        trace.settings.iter().for_each(|setting| self.mirror.change_setting(setting));
        self.lessons.in_place |= trace.in_place;
        self.sharing.enter(trace, live);
        self.lessons.hindsight.note(&step.text, trace, &self.mirror);
        self.drawings.extend((trace.footprint.graphical || trace.sets(CHUNK_DEVICE)).then_some((step.key, live)));
    }

    /// Enters the results of a step inside `outer`, for as long as that runs. The trace of `outer` will have the rest.
    pub fn enter_inside(&mut self, outer: &Step, trace: &Trace, live: bool, writer: Option<u32>) {
        let recipe = Arc::new(self.recipe(outer, trace));
        let is_hollowed = trace.variables_read().any(|name| self.mirror.variables.is_hollowed(name));
        for (name, value) in &trace.writes {
            self.set(
                name,
                value.clone().map(|value| Binding { value, live, recipe: recipe.clone(), writer }),
                is_hollowed,
            );
        }
        trace.settings.iter().for_each(|setting| self.mirror.change_setting(setting));
        if !live && trace.values().any(|value| value.is_alias) {
            self.sharing.parted_inside = Some(outer.key);
        }
        self.drawings.extend((trace.footprint.graphical && !live).then_some((outer.key, false)));
    }

    /// With `is_hollowed`, its step has read a value that has lost its pointers.
    fn set(&mut self, name: &str, mut binding: Option<Binding>, is_hollowed: bool) {
        let variables = &mut self.mirror.variables;
        // A cell is changed in place, so making it again takes its whole history.
        let earlier = variables.get(name).filter(|_| is_cell(name) || is_native(name));
        if let Some((binding, earlier)) = binding.as_mut().zip(earlier) {
            binding.recipe = Arc::new(&*earlier.recipe | &*binding.recipe);
        }
        let was_hollowed = is_cell(name) && variables.is_hollowed(name);
        let stays_hollowed = binding.as_ref().is_some_and(|it| was_hollowed || (it.value.is_hollow && is_hollowed));
        variables.set(name, binding);
        if stays_hollowed {
            variables.set_hollowed(name);
        }
    }

    /// To make a step's results again, whatever it used that is not in the store must be made again first.
    fn recipe(&self, step: &Step, trace: &Trace) -> Recipe {
        let makes_hollow = trace.values().any(|value| value.is_hollow);
        let used = trace.variables_read().filter_map(|name| Some((name, self.mirror.variables.get(name)?)));
        let transient = used.filter(|(name, Binding { value, .. })| {
            (value.object.is_none() && !is_table(name)) || (value.is_hollow && makes_hollow)
        });
        transient.flat_map(|(_, binding)| binding.recipe.iter().copied()).chain([step.key]).collect()
    }

    /// What happens between steps happens in every weave, so it needs no trace. `running` are the keys of the steps
    /// around it. `sources` stands for the text of the document, if S4 definitions changed inside a chunk.
    pub fn enter_between(&mut self, report: &Report, running: &[Fingerprint], sources: Option<Fingerprint>) {
        let Mirror { variables, context, .. } = &mut self.mirror;
        let read = report.variables_read(variables);
        self.between_reads = Digest::new("reads").parts(read.iter().map(|name| variables.fingerprint(name))).finish();
        if !report.values.is_empty() {
            let chunk = ["current:**", "current:code", "hooks:**"].map(|name| context.fingerprint(name));
            let digest = Digest::new("outside").parts([self.between, self.between_reads]).parts(chunk);
            self.between =
                report.summary.code.iter().fold(digest.parts(running.iter().copied()), Digest::text).finish();
        }
        let is_hollowed = read.iter().any(|name| variables.is_hollowed(name));
        for sent in &report.values {
            let earlier = variables.get(&sent.name).filter(|_| is_cell(&sent.name));
            let recipe = earlier.map(|binding| binding.recipe.clone()).unwrap_or_default();
            let value = sent.complete(self.between, self.between).into();
            variables.set(&sent.name, Some(Binding { value, live: true, recipe, writer: None }));
            if is_hollowed && sent.value.is_hollow {
                variables.set_hollowed(&sent.name);
            }
        }
        report.summary.gone.iter().for_each(|name| variables.set(name, None));
        if let Some(sources) = sources {
            let value = Value::transient(Digest::new("outside").part(sources).finish());
            variables.set(&state_of("methods"), Binding::ready(value));
        }
        report.settings.iter().for_each(|(setting, _)| self.mirror.change_setting(setting));
    }

    /// Code between steps has read a data file with this content.
    pub fn read_between(&mut self, content: Fingerprint) {
        self.between = Digest::new("outside").parts([self.between, content]).finish();
    }

    /// What changes only once a step's own reads are settled. `environment` gives a variable's fingerprint.
    pub fn take_surroundings(&mut self, report: &Report, environment: impl Fn(&str) -> Fingerprint) {
        self.take_loading(&report.summary, environment);
        let (mirror, summary) = (&mut self.mirror, &report.summary);
        summary.search.iter().for_each(|search| mirror.packages.search(search));
        report.tables.iter().for_each(|(table, entries)| mirror.context.replace(table, entries));
        mirror.variables.pinned.extend(summary.pinned.iter().cloned());
        let sinks = (summary.sinks != 0.0).then(|| Fingerprint::of(summary.sinks.to_string()));
        mirror.remember(SINK.into(), sinks.unwrap_or_default());
        self.lenders
            .extend(report.settings.iter().map(|(setting, held)| (setting.name.clone(), held.packages.clone())));
        summary.folder.iter().for_each(|folder| self.folder.clone_from(folder));
    }

    /// What a package reads as it loads, it may remember. That becomes a setting, on which its users depend.
    pub fn take_loading(&mut self, summary: &Summary, environment: impl Fn(&str) -> Fingerprint) {
        let mirror = &mut self.mirror;
        for (package, name) in summary.loading_packages.iter().zip(&summary.loading_variables) {
            if !is_base(package) && !env_vars::describes_surroundings(name) {
                let set_here = mirror.settings.get(&format!("variable:{name}")).map(|setting| setting.fingerprint);
                mirror.remember(format!("package:{package}:{name}"), set_here.unwrap_or_else(|| environment(name)));
            }
        }
        for (package, asked) in summary.loading_options.iter().filter_map(|pair| pair.split_once(' ')) {
            // One that asks for all options is looking for its own.
            let is_asked = |name: &str| name == asked || (asked == "*" && name.starts_with(package));
            let options = mirror.settings.values().filter_map(|setting| {
                let name =
                    setting.name.strip_prefix("option:").filter(|name| is_asked(name) && !PRINTING.contains(name))?;
                Some((format!("package:{package}:option {name}"), setting.fingerprint))
            });
            options.collect::<Vec<_>>().into_iter().for_each(|(name, fingerprint)| mirror.remember(name, fingerprint));
        }
    }

    /// A package that reads the author's files as it loads may set anything by them, so these reach all later code.
    pub fn note_files_of_loading(&mut self, trace: &Trace) {
        for read in trace.reads.iter().filter(|read| read.fingerprint != Fingerprint::ABSENT) {
            if let Subject::File(name) = &read.subject
                && name.is_in_workspace()
            {
                self.mirror.remember(format!("loading:{name}"), read.fingerprint);
            }
        }
    }

    /// Fails with what must run, if a step took something to be as in a clean run that was only reused.
    pub fn check_premises(&mut self, trace: &Trace, report: &Report) -> Result<(), Recipe> {
        for name in trace.variables_read().filter(|name| is_native(name) || is_entry(name)) {
            self.mirror.variables.fetch_order(name)?;
        }
        let parted = self.sharing.missing(trace.variables_written().filter(|_| trace.in_place));
        if !parted.is_empty() {
            return Err(parted);
        }
        if report.has(Flag::CountsDrawing) { self.require_all_drawing() } else { Ok(()) }
    }

    /// An SVG file counts the surfaces that the process has drawn on, and grid's names count its graphical objects.
    /// Whatever shows such a count needs all earlier drawing to be done.
    pub fn require_all_drawing(&mut self) -> Result<(), Recipe> {
        self.lessons.counted.extend(self.drawings.iter().map(|(key, _)| *key).chain([chunk_devices()]));
        if self.drawings.iter().all(|(_, has_run)| *has_run) { Ok(()) } else { Err(self.lessons.counted.clone()) }
    }

    /// The weaver has been spared a chunk, and so has opened no device for it.
    pub fn skip_device(&mut self) {
        self.drawings.push((chunk_devices(), false));
    }

    /// The weaver has opened a device with these `options`. A hook that set it up may have gone by anything.
    pub fn open_device(&mut self, options: Fingerprint, is_hooked: bool) {
        let [hooks, current] = ["hooks:**", "current:*"].map(|name| self.mirror.context.fingerprint(name));
        let hooked = [hooks, current, self.between_reads].into_iter().filter(|_| is_hooked);
        let value = Value::transient(Digest::new("device").part(options).parts(hooked).finish());
        self.mirror.variables.set(CHUNK_DEVICE, Binding::ready(value));
    }

    pub fn is_own_device_current(&self, chunk: &Chunk) -> bool {
        self.mirror.variables.get(OWN_DEVICE).is_some() && (chunk.device.is_none() || self.own_device.0 == chunk.number)
    }

    pub fn close_own_device(&mut self) {
        let was_slow = std::mem::take(&mut self.own_device.1);
        let device = self.mirror.variables.get(OWN_DEVICE).filter(|_| was_slow);
        self.lessons.lazy.extend(device.iter().flat_map(|device| device.recipe.iter()));
    }
}
