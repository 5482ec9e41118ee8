//! One build's records, graphs and traces in memory, with its files named as the real workspace names them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use orchestrate_store::{Edge, Fingerprint, Graph, StageId, Store};

use super::Place;
use super::copy::Replica;
use super::plan::Plan;
use crate::build::links::Links;
use crate::build::{Record, Roster};
use crate::model::{Detail, FileName, Read, Result, Subject, Trace, kind};

pub struct Build {
    pub root: PathBuf,
    /// Of a scratch build, the folder that stands for `/`.
    pub replica: Option<PathBuf>,
    pub store: Arc<Store>,
    /// Each comes after those that it needs.
    pub runs: Vec<Run>,
}

/// One stage of one unit.
pub struct Run {
    pub id: StageId,
    pub is_script: bool,
    pub record: Record,
    pub graph: Graph<Detail>,
    /// Of the expressions, by node.
    pub traces: BTreeMap<usize, Trace>,
    /// The files of the real workspace that a scratch build read or wrote, with the expression that did.
    pub trespasses: Vec<(Option<usize>, FileName)>,
    by_key: HashMap<Fingerprint, usize>,
}

impl Build {
    pub fn of(roster: &Roster, plan: &Plan, replica: Option<&Replica>) -> Result<Self> {
        let (store, mut runs) = (roster.context().store.clone(), Vec::new());
        let units = Links::of(roster, &BTreeMap::new()).sorted().into_iter().map(|index| &roster.units[index]);
        for unit in units.filter(|unit| !plan.given_up.contains(&unit.name)) {
            let Some(unit) = plan.find(&unit.name).or(replica.map(|_| unit)) else { continue };
            for (stage, record) in unit.stages().into_iter().filter_map(|at| Some((at, roster.record(unit, at)?))) {
                let mut run = Run::new(unit.stage_id(stage), Record::clone(record));
                run.is_script = unit.source().is_some() && !unit.kind.describe().is_document;
                run.load(&store)?;
                replica.iter().for_each(|replica| run.rename(replica));
                runs.push(run);
            }
        }
        let (root, replica) = (roster.context().disk.root().to_owned(), replica.map(|replica| replica.top.clone()));
        Ok(Self { root, replica, store, runs })
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.runs.iter().map(|run| &run.record)
    }

    pub fn run(&self, id: &StageId) -> Option<&Run> {
        self.runs.iter().find(|run| run.id == *id)
    }

    /// What in a recorded build limits the verdict.
    pub fn caveats(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for run in &self.runs {
            let expressions = || run.graph.nodes.iter().filter(|node| node.kind == kind::EXPRESSION);
            notes.extend(expressions().filter_map(|node| {
                let reason = node.body.outdated_pin.as_ref()?;
                Some(format!("{}: its pin is out of date, because {reason}", Place::of(&node.body)))
            }));
            let lost = expressions().count() - run.traces.len();
            notes.extend((lost > 0).then(|| {
                format!("{}: the store no longer has the values of {lost} of its expressions to compare", run.id.unit)
            }));
        }
        notes
    }
}

impl Run {
    pub fn new(id: StageId, record: Record) -> Self {
        let (graph, traces, by_key) = Default::default();
        Self { id, is_script: false, record, graph, traces, trespasses: Vec::new(), by_key }
    }

    fn load(&mut self, store: &Store) -> Result<()> {
        self.graph = store.graph(&self.id)?;
        for (position, node) in self.graph.nodes.iter().enumerate().filter(|(_, node)| node.kind == kind::EXPRESSION) {
            self.by_key.insert(node.body.key, position);
            let trace = node.trace.map(|id| store.trace(id)).transpose()?.flatten();
            self.traces.extend(trace.map(|trace| (position, trace)));
        }
        Ok(())
    }

    fn rename(&mut self, replica: &Replica) {
        let mut rename = |node: Option<usize>, name: &mut FileName, is_used: bool| {
            let (real, is_trespass) = (replica.real_name(name), is_used && replica.is_trespass(name));
            if is_trespass && !self.trespasses.iter().any(|(_, known)| *known == real) {
                self.trespasses.push((node, real.clone()));
            }
            *name = real;
        };
        for (node, trace) in &mut self.traces {
            trace.reads.iter_mut().filter_map(file_of).for_each(|(name, is_used)| rename(Some(*node), name, is_used));
            trace.files.iter_mut().for_each(|effect| rename(Some(*node), &mut effect.name, true));
        }
        self.record.reads.iter_mut().filter_map(file_of).for_each(|(name, is_used)| rename(None, name, is_used));
        self.record.outputs.iter_mut().for_each(|output| rename(None, &mut output.name, true));
        let others = self.graph.nodes.iter_mut().map(|node| &mut node.body.file).chain(&mut self.record.principal);
        others.chain(&mut self.record.libraries).for_each(|name| rename(None, name, false));
    }

    pub fn detail(&self, node: usize) -> Option<&Detail> {
        Some(&self.graph.nodes.get(node)?.body)
    }

    /// The same expression in another build of this stage.
    pub fn twin<'a>(&self, node: usize, other: &'a Run) -> Option<(usize, &'a Trace)> {
        let twin = *other.by_key.get(&self.detail(node)?.key)?;
        Some((twin, other.traces.get(&twin)?))
    }

    /// The store sorts edges by their target.
    pub fn edges_into(&self, node: usize) -> &[Edge] {
        let edges = &self.graph.edges;
        let start = edges.partition_point(|edge| (edge.target as usize) < node);
        &edges[start..start + edges[start..].partition_point(|edge| edge.target as usize == node)]
    }

    /// The node and those that it leads back to along edges that `follows` accepts, the earliest first.
    pub fn ancestors(&self, node: usize, follows: impl Fn(&Edge) -> bool) -> Vec<usize> {
        let (mut found, mut queue) = (BTreeSet::new(), vec![node]);
        while let Some(node) = queue.pop() {
            if found.insert(node) {
                let edges = self.edges_into(node).iter().filter(|edge| follows(edge));
                queue.extend(edges.map(|edge| edge.source as usize));
            }
        }
        found.into_iter().collect()
    }
}

/// The name in a read of a file, and whether bytes were read from it.
fn file_of(read: &mut Read) -> Option<(&mut FileName, bool)> {
    let is_file = read.fingerprint != Fingerprint::ABSENT && read.fingerprint != Fingerprint::of("folder");
    match &mut read.subject {
        Subject::File(name) => Some((name, is_file)),
        Subject::Presence(name) | Subject::Size(name) | Subject::Stamp(name) => Some((name, false)),
        Subject::Listing(name, _) | Subject::Target(name) => Some((name, false)),
        _ => None,
    }
}
