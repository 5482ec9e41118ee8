//! Follows each change back along the graph to the first expression that diverged.

use std::collections::{BTreeMap, HashMap};

use orchestrate_store::{Edge, Fingerprint, StageId};

use super::differences::{Change, Item, written};
use super::snapshot::{Build, Run};
use super::{Baseline, Cause, Finding, Place, cause, committed};
use crate::model::{FileName, Subject, is_hidden};

/// A finding in the making.
pub struct Lead {
    pub finding: Finding,
    pub stage: StageId,
    /// Of the first expression, if one is known.
    pub key: Option<Fingerprint>,
    /// Something that has meaning differs.
    pub counts: bool,
    /// The units in whose printed output or figures it shows.
    shows_in: Vec<String>,
}

impl Lead {
    fn new(run: &Run, node: Option<usize>, cause: Cause, baseline: Baseline) -> Self {
        let detail = node.and_then(|node| run.detail(node));
        let finding = Finding::new(&run.id.unit, detail.map(Place::of), cause, baseline);
        let key = detail.map(|detail| detail.key);
        Self { finding, stage: run.id.clone(), key, counts: false, shows_in: Vec::new() }
    }

    pub fn meets(&self, other: &Self) -> bool {
        (&self.stage, self.key) == (&other.stage, other.key)
    }

    /// For one that does not count.
    pub fn note(&self) -> String {
        let what = self.finding.differences.first().map_or("a value", |difference| &difference.what);
        let place = self.finding.location();
        format!(
            "{place}: {what} differs only by a path, a temporary name, an address or a timing, and no output shows it"
        )
    }
}

/// Code that reaches into the real workspace proves nothing in a copy, whatever its results.
pub fn trespasses(build: &Build) -> Vec<Lead> {
    let firsts = build.runs.iter().filter_map(|run| Some((run, run.trespasses.first()?)));
    let cause = |name: &FileName| Cause::AbsolutePath(name.to_string());
    firsts.map(|(run, (node, name))| Lead::new(run, *node, cause(name), Baseline::Records)).collect()
}

struct Trail<'a> {
    baseline: Baseline,
    build: &'a Build,
    leads: Vec<Lead>,
    /// The lead that each differing file follows from.
    files: HashMap<FileName, usize>,
    /// Within the current stage: the lead that each expression follows from, and the variables that it changed.
    origins: HashMap<usize, (usize, Vec<String>)>,
}

/// `changes` are those of each of the new build's stages.
pub fn follow(old: &Build, new: &Build, changes: Vec<Vec<Change>>, baseline: Baseline) -> Vec<Lead> {
    let mut trail = Trail { baseline, build: new, leads: Vec::new(), files: HashMap::new(), origins: HashMap::new() };
    for (run, changes) in new.runs.iter().zip(changes).filter(|(_, changes)| !changes.is_empty()) {
        let Some(twin) = old.run(&run.id) else { continue };
        let mut by_node: BTreeMap<Option<usize>, Vec<Change>> = BTreeMap::new();
        changes.into_iter().for_each(|change| by_node.entry(change.node).or_default().push(change));
        trail.origins.clear();
        for node in run.traces.keys() {
            trail.expression(twin, run, *node, by_node.remove(&Some(*node)).unwrap_or_default());
        }
        by_node.into_values().flatten().for_each(|change| trail.finished_file(twin, run, change));
    }
    trail.leads
}

/// Whether the edge carries something that we cannot compare, such as a half-drawn plot or a connection. The hidden
/// state of a package is left out: nearly everything reads it.
fn is_opaque(run: &Run, edge: &Edge) -> bool {
    let Some(trace) = run.traces.get(&(edge.source as usize)) else { return true };
    written(trace, &edge.name).is_none_or(|value| value.object.is_none())
        && (!is_hidden(&edge.name) || edge.name.starts_with("<device ") || edge.name.starts_with("<native "))
}

impl Trail<'_> {
    fn of_files<'r>(&self, reads: impl Iterator<Item = &'r Subject>) -> impl Iterator<Item = usize> {
        reads.filter_map(|subject| self.files.get(subject.file()?).copied())
    }

    /// The lead that something which the expression read follows from; one that counts, if there is a choice.
    fn inherited(&self, run: &Run, node: usize) -> Option<usize> {
        let variables = run.edges_into(node).iter().filter_map(|edge| {
            let (lead, changed) = self.origins.get(&(edge.source as usize))?;
            (changed.contains(&edge.name) || is_opaque(run, edge)).then_some(*lead)
        });
        let reads = run.traces.get(&node).into_iter().flat_map(|trace| &trace.reads).map(|read| &read.subject);
        variables.chain(self.of_files(reads)).min_by_key(|lead| (!self.leads[*lead].counts, *lead))
    }

    fn expression(&mut self, old: &Run, new: &Run, node: usize, changes: Vec<Change>) {
        let mut inherited = self.inherited(new, node);
        let is_incidental = changes.iter().all(|change| change.is_incidental);
        // A path that differs does not explain a result that has a cause of its own.
        if !is_incidental && cause::of_expression(old, new, node, self.baseline).is_some() {
            inherited = inherited.filter(|lead| self.leads[*lead].counts);
        }
        let opened = || Some(self.open(old, new, node, changes.first()?, is_incidental));
        let Some(lead) = inherited.or_else(opened) else { return };
        let names = changes.iter().flat_map(|change| match &change.item {
            Item::Variable(names) => names.as_slice(),
            _ => &[],
        });
        self.origins.insert(node, (lead, names.cloned().collect()));
        let Lead { stage, key, .. } = &self.leads[lead];
        let is_first = *stage == new.id && *key == new.detail(node).map(|detail| detail.key);
        changes.into_iter().for_each(|change| self.add(lead, change, is_first));
    }

    /// A figure differs at the expression that drew last, and the reason may lie in any that drew on it.
    fn open(&mut self, old: &Run, new: &Run, node: usize, change: &Change, is_incidental: bool) -> usize {
        let suspects = new.ancestors(node, |edge| is_opaque(new, edge));
        let firm = |node: &usize| Some((*node, cause::of_expression(old, new, *node, self.baseline)?));
        let (first, cause) = if is_incidental {
            (node, self.incidental_cause(change))
        } else {
            let found = suspects.iter().find_map(firm).or_else(|| Some((node, cause::suspected(new, node)?)));
            found.unwrap_or_else(|| (node, self.last_resort(new, Some(node))))
        };
        let (lead, _) = self.origins.entry(first).or_insert_with(|| {
            self.leads.push(Lead::new(new, Some(first), cause, self.baseline));
            (self.leads.len() - 1, Vec::new())
        });
        *lead
    }

    fn last_resort(&self, run: &Run, node: Option<usize>) -> Cause {
        if self.baseline == Baseline::Committed { cause::without_records(run, node) } else { Cause::Unknown }
    }

    fn incidental_cause(&self, change: &Change) -> Cause {
        let shown = [change.difference.detail.as_str(), &change.difference.new.text].concat();
        if self.build.replica.as_ref().is_some_and(|top| shown.contains(&*top.to_string_lossy())) {
            Cause::AbsolutePath("the workspace's own path".into())
        } else if shown.contains("one timing") {
            Cause::Clock
        } else {
            Cause::Process
        }
    }

    fn add(&mut self, index: usize, change: Change, is_first: bool) {
        let lead = &mut self.leads[index];
        lead.counts |= !change.is_incidental;
        if let Item::File(name) = &change.item {
            self.files.insert(name.clone(), index);
        }
        if !matches!(change.item, Item::Variable(_)) {
            lead.shows_in.push(change.difference.unit.clone());
        }
        let finding = &mut lead.finding;
        if is_first { &mut finding.differences } else { &mut finding.consequences }.push(change.difference);
    }

    /// A file that the weaver, LaTeX or a command wrote follows from whatever differs in its unit or its inputs.
    fn finished_file(&mut self, old: &Run, new: &Run, change: Change) {
        let unit = &new.id.unit;
        let is_document = matches!(&change.item, Item::File(name) if new.record.principal.contains(name));
        let shown: Vec<_> = (0..self.leads.len()).filter(|lead| self.leads[*lead].shows_in.contains(unit)).collect();
        let read = self.of_files(new.record.reads.iter().map(|read| &read.subject));
        let others = (0..self.leads.len()).filter(|lead| self.leads[*lead].counts && self.leads[*lead].stage == new.id);
        let known = shown.iter().copied().chain(read).chain(others).min_by_key(|lead| !self.leads[*lead].counts);
        if let Some(lead) = known {
            // What seemed incidental has meaning once a reader sees it.
            if is_document && !self.leads[lead].counts {
                shown.iter().for_each(|lead| self.leads[*lead].counts = true);
            }
            return self.add(lead, change, false);
        }
        let (node, place) = committed::locate(self.build, new, &change.difference);
        let cause = node
            .and_then(|node| cause::of_expression(old, new, node, self.baseline).or(cause::suspected(new, node)))
            .or_else(|| cause::of_stage(old, new, self.baseline))
            .unwrap_or_else(|| self.last_resort(new, node));
        // The text only hints at the line, which is too little to stop reusing an expression.
        let mut lead = Lead::new(new, None, cause, self.baseline);
        lead.finding.place = place;
        self.leads.push(lead);
        self.add(self.leads.len() - 1, change, true);
    }
}
