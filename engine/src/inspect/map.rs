//! The graph of a workspace at one level of detail, ready to be drawn. `docs/inspect.md` describes these fields, and
//! scripts rely on them: add, never rename.

use std::collections::{BTreeMap, BTreeSet};

use orchestrate_store::Fingerprint;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::{Dfs, Reversed, Walker};
use serde::Serialize;

use super::forecast::{Cause, Expression, Standing};
use super::overview::{Overview, Prospect};
use super::why::without_comments_above;
use crate::build::Verdict;
use crate::build::links::Evidence;
use crate::build::selector::{Part, Selection};
use crate::model::{FileName, Mark, SEED, Subject, is_hidden, kind};
use crate::source::{Scan, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Unit,
    Chunk,
    Expression,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Node {
    pub id: String,
    /// `document`, `book`, `script`, `step`, or one of [`kind`].
    pub kind: &'static str,
    pub label: String,
    /// The id of the unit or chunk that holds it.
    pub parent: Option<String>,
    pub file: Option<String>,
    pub line: Option<usize>,
    pub state: Standing,
    pub reason: Option<String>,
    pub seconds: Option<f64>,
    pub code: Option<String>,
    pub defines: Vec<String>,
    pub marks: BTreeSet<&'static str>,
    /// The stored bytes of a figure.
    #[serde(skip)]
    pub content: Option<Fingerprint>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Edge {
    pub from: String,
    pub to: String,
    /// Empty where one end is a file, or where only state such as the random generator's passes.
    pub variables: BTreeSet<String>,
}

#[derive(Debug, Serialize)]
pub struct Map {
    pub level: Level,
    /// A node comes after the one that holds it, and code in the order in which it runs.
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

pub fn mark_name(mark: &Mark) -> &'static str {
    match mark {
        Mark::Unseeded => "unseeded",
        Mark::Clock => "clock",
        Mark::Network => "network",
    }
}

pub fn kind_name(unit: &Unit) -> &'static str {
    unit.kind.describe().noun
}

impl Map {
    /// With `selections`, only they, what they need and what needs them.
    pub fn of(overview: &Overview, level: Level, selections: &[Selection]) -> Self {
        let mut draft = Draft { overview, level, nodes: Vec::new(), ids: BTreeMap::new(), edges: BTreeMap::new() };
        let mut seeds = BTreeSet::new();
        for stages in overview.units() {
            let (unit, shown) = draft.add_unit(stages);
            for selection in selections.iter().filter(|selection| selection.unit == stages[0].unit) {
                let code = selection.nodes.iter().filter_map(|node| shown.get(node)).copied();
                match &selection.part {
                    Part::Input(name) | Part::Output(name) => seeds.extend([draft.file(name)]),
                    Part::Whole => seeds.extend(shown.values().copied().chain([unit])),
                    _ if selection.nodes.is_empty() => seeds.extend([unit]),
                    _ => seeds.extend(code),
                }
            }
        }
        draft.finish((!selections.is_empty()).then_some(seeds))
    }
}

struct Draft<'a> {
    overview: &'a Overview<'a>,
    level: Level,
    nodes: Vec<Node>,
    ids: BTreeMap<String, usize>,
    edges: BTreeMap<(usize, usize), BTreeSet<String>>,
}

impl Draft<'_> {
    fn add(&mut self, node: Node) -> usize {
        self.ids.insert(node.id.clone(), self.nodes.len());
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn link(&mut self, from: usize, to: usize, variable: Option<&String>) {
        if from != to {
            self.edges.entry((from, to)).or_default().extend(variable.cloned());
        }
    }

    fn file(&mut self, name: &FileName) -> usize {
        let id = format!("file:{name}");
        if let Some(known) = self.ids.get(&id) {
            return *known;
        }
        let producer = self.overview.producer(name).map(|(_, stage)| stage);
        let record = producer.and_then(|stage| stage.record.as_ref());
        let is_figure = name.is_figure() && record.is_some_and(|record| !record.principal.contains(name));
        let is_lost = |stage: &Prospect| matches!(&stage.verdict, Verdict::Restore(names) if names.contains(name));
        let (state, reason) = match producer {
            Some(stage) if is_lost(stage) => (Standing::Stale, Some("it must come back from the store".into())),
            Some(stage) if stage.may_change(name) => (Standing::MayBeStale, Some("what writes it may run".into())),
            _ => (Standing::Fresh, None),
        };
        let content = record.filter(|_| is_figure).and_then(|record| record.output(name)?.state.object());
        let (kind, label) = (if is_figure { kind::FIGURE } else { kind::FILE }, name.to_string());
        self.add(Node { id, kind, file: Some(label.clone()), label, state, reason, content, ..Node::default() })
    }

    /// Returns the unit's node, and the node that shows each piece of code in its stored graph.
    fn add_unit(&mut self, stages: &[Prospect]) -> (usize, BTreeMap<u32, usize>) {
        let unit = &self.overview.roster().units[stages[0].unit];
        let records = || stages.iter().filter_map(|stage| stage.record.as_ref());
        let at = self.add(Node {
            id: format!("unit:{}", unit.name),
            kind: kind_name(unit),
            label: unit.name.clone(),
            file: unit.source().map(ToString::to_string),
            state: stages.iter().map(Prospect::standing).max().unwrap_or_default(),
            reason: stages.iter().find_map(Prospect::because),
            seconds: records().map(|record| record.seconds()).reduce(|sum, seconds| sum + seconds),
            code: unit.command().map(|step| step.run.clone()),
            marks: records().flat_map(|record| &record.marks).map(mark_name).collect(),
            ..Node::default()
        });
        let mut drawn = BTreeSet::new();
        let shown = if self.level == Level::Unit { BTreeMap::new() } else { self.add_code(at, &stages[0], &mut drawn) };
        let is_source = |name: &FileName| records().flat_map(|record| &record.sources).any(|it| it.name == *name);
        let is_own = |name: &FileName| is_source(name) || records().any(|record| record.output(name).is_some());
        let is_shown = |name: &&FileName| name.is_in_workspace() && !name.is_hidden() && !drawn.contains(*name);
        let reads = records().flat_map(|record| &record.reads).filter_map(|read| match &read.subject {
            Subject::File(name) if read.fingerprint != Fingerprint::ABSENT => Some(name),
            _ => None,
        });
        // Before a first build, the names in its code are all there is to go by.
        let disk = &self.overview.roster().context().disk;
        let Scan { named, written, .. } = &unit.scan;
        let named = named.iter().filter(|name| records().next().is_none() && !written.contains(name));
        let inputs = reads.chain(named).filter(|name| !is_own(name) && disk.path(name).is_file());
        // To list a folder or ask after a file orders a build too, but no data flows there.
        let links = || self.overview.links.all.iter().filter(|link| link.evidence != Evidence::Noticed);
        let linked = links().filter(|link| link.reader == stages[0].unit).map(|link| &link.file);
        for name in inputs.chain(linked).filter(is_shown) {
            let file = self.file(name);
            self.link(file, at, None);
        }
        let finished = records().rfind(|record| !record.principal.is_empty()).into_iter().flat_map(|it| &it.principal);
        let outputs =
            records().flat_map(|record| &record.outputs).filter(|it| it.by_author && it.state.object().is_some());
        let passed_on = links().filter(|link| link.writer == stages[0].unit).map(|link| &link.file);
        for name in finished.chain(outputs.map(|output| &output.name)).chain(passed_on).filter(is_shown) {
            let file = self.file(name);
            self.link(at, file, None);
        }
        let everything = (0..stages[0].forecast.graph.nodes.len() as u32).map(|node| (node, at));
        (at, if self.level == Level::Unit { everything.collect() } else { shown })
    }

    /// Adds a stage's chunks and expressions. `drawn` gets the files that they read and write.
    fn add_code(&mut self, unit: usize, stage: &Prospect, drawn: &mut BTreeSet<FileName>) -> BTreeMap<u32, usize> {
        let (forecast, name) = (&stage.forecast, self.overview.name(stage));
        // A script is one chunk, so its expressions are what there is to see.
        let is_script = self.nodes[unit].kind == "script";
        let source = self.overview.project.units[stage.unit].source();
        let (mut shown, mut files) = (BTreeMap::<u32, usize>::new(), BTreeMap::new());
        for (at, node) in (0..).zip(&forecast.graph.nodes) {
            let (id, body) = (format!("code:{name}:{at}"), &node.body);
            let holder = node.parent.and_then(|parent| shown.get(&parent)).copied();
            if let Some(expression) = forecast.position(at).map(|position| &forecast.expressions[position]) {
                holder.into_iter().for_each(|chunk| self.nodes[chunk].absorb(expression, &body.marks));
                let is_merged = self.level == Level::Chunk || body.code.is_empty();
                let place = match holder.filter(|chunk| is_merged || self.nodes[*chunk].kind == kind::INLINE) {
                    Some(chunk) => chunk,
                    None => self.add_expression(id, holder.unwrap_or(unit), expression, &body.marks),
                };
                shown.insert(at, place);
            } else if matches!(node.kind.as_str(), kind::FILE | kind::FIGURE) {
                let file = self.file(&body.file);
                // A figure that went into a self-contained page is no output, but the store has it.
                if node.kind == kind::FIGURE {
                    (self.nodes[file].kind, self.nodes[file].content) = (kind::FIGURE, body.content);
                }
                files.insert(at, file);
                drawn.insert(body.file.clone());
            } else if node.kind != kind::RENDER && (!is_script || Some(&body.file) != source) {
                let is_unnamed = node.name.is_empty() || node.name.starts_with("unnamed-chunk-");
                let (kind, label) = match node.kind.as_str() {
                    kind::INLINE => (kind::INLINE, body.code.clone()),
                    _ if is_unnamed => (kind::CHUNK, format!("chunk at line {}", body.line)),
                    _ => (kind::CHUNK, node.name.clone()),
                };
                let (file, line) = (Some(body.file.to_string()), Some(body.line as usize));
                let code = Some(body.code.clone());
                let parent = Some(self.nodes[unit].id.clone());
                shown.insert(at, self.add(Node { id, kind, label, parent, file, line, code, ..Node::default() }));
            }
        }
        for edge in &forecast.graph.edges {
            let end = |node: &u32| shown.get(node).or(files.get(node)).copied();
            let is_variable = shown.contains_key(&edge.source) && shown.contains_key(&edge.target);
            let is_named = is_variable && !is_hidden(&edge.name) && edge.name != SEED;
            if let Some((from, to)) = end(&edge.source).zip(end(&edge.target)) {
                self.link(from, to, is_named.then_some(&edge.name));
            }
        }
        for (number, added) in forecast.expressions.iter().filter(|it| it.node.is_none()).enumerate() {
            self.add_expression(format!("new:{name}:{number}"), unit, added, &BTreeSet::new());
        }
        shown
    }

    fn add_expression(&mut self, id: String, holder: usize, expression: &Expression, marks: &BTreeSet<Mark>) -> usize {
        let code = expression.code_now();
        let label = without_comments_above(code).lines().next().unwrap_or_default().trim().to_owned();
        let label = expression
            .turns
            .filter(|turns| *turns > 1)
            .map_or(label.clone(), |turns| format!("{label} ({turns} turns)"));
        let (file, line) = (Some(expression.place.file.display().to_string()), Some(expression.place.line));
        let parent = Some(self.nodes[holder].id.clone());
        let mut node = Node { id, kind: kind::EXPRESSION, label, parent, file, line, ..Node::default() };
        node.absorb(expression, marks);
        self.add(Node { code: Some(code.to_owned()), ..node })
    }

    fn finish(self, seeds: Option<BTreeSet<usize>>) -> Map {
        let mut graph = DiGraphMap::<usize, ()>::from_edges(self.edges.keys().copied());
        let mut kept: BTreeSet<usize> = (0..self.nodes.len()).filter(|_| seeds.is_none()).collect();
        for seed in seeds.into_iter().flatten() {
            graph.add_node(seed);
            kept.extend(Dfs::new(&graph, seed).iter(&graph));
            kept.extend(Dfs::new(Reversed(&graph), seed).iter(Reversed(&graph)));
        }
        let holder = |at: &usize| self.ids.get(self.nodes[*at].parent.as_ref()?).copied();
        let kept: BTreeSet<usize> = kept.into_iter().flat_map(|at| std::iter::successors(Some(at), holder)).collect();
        let id = |at: usize| self.nodes[at].id.clone();
        let edges = self.edges.iter().filter(|((from, to), _)| kept.contains(from) && kept.contains(to));
        let edges = edges.map(|((from, to), names)| Edge { from: id(*from), to: id(*to), variables: names.clone() });
        let nodes = kept.iter().map(|at| self.nodes[*at].clone()).collect();
        Map { level: self.level, nodes, edges: edges.collect() }
    }
}

impl Node {
    /// Counts an expression as part of this node.
    fn absorb(&mut self, expression: &Expression, marks: &BTreeSet<Mark>) {
        if expression.standing() > self.state {
            (self.state, self.reason) = (expression.standing(), expression.cause.as_ref().map(Cause::to_string));
        }
        if let Some(code) = self.code.as_mut().filter(|_| expression.code_now() != expression.code) {
            *code = code.replacen(&without_comments_above(&expression.code), expression.code_now(), 1);
        }
        self.seconds = expression.seconds.map(|seconds| seconds + self.seconds.unwrap_or_default());
        self.marks.extend(marks.iter().map(mark_name));
        let new: Vec<_> = expression.variables.iter().filter(|name| !self.defines.contains(name)).cloned().collect();
        self.defines.extend(new);
    }
}
