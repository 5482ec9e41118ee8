//! Turns a selector, such as `paper.Rnw:fit`, into a unit, a stage and nodes of its stored graph.

use std::collections::BTreeSet;

use orchestrate_store::{Graph, Node};

use super::revision::{Revisions, revisions};
use super::{Roster, Target, nearest};
use crate::model::{Detail, Diagnostic, FileName, Result, kind, normalise};
use crate::source::{Stage, Unit};

const FORMS: &str = "a selector is a source, alone or with a line, chunk label or variable: \
                     `paper.Rnw`, `paper.Rnw:12`, `paper.Rnw:fit`";

/// What a selector names within its unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// A line of the file as it is now.
    Line(FileName, usize),
    Chunk(String),
    Variable(String),
    /// A document that the unit includes.
    Child(FileName),
    Output(FileName),
    Input(FileName),
}

pub struct Selection {
    /// A position in [`Roster::units`].
    pub unit: usize,
    pub stage: Stage,
    pub part: Part,
    pub graph: Graph<Detail>,
    /// The selected expressions, as positions in `graph`, in the order in which they ran. For a variable they are all
    /// that set it, so the last has its final value. Empty for a step, and for code that has not been built yet.
    pub nodes: Vec<u32>,
}

impl Selection {
    pub fn expressions(&self) -> impl DoubleEndedIterator<Item = &Node<Detail>> {
        self.nodes.iter().filter_map(|node| self.graph.nodes.get(*node as usize))
    }
}

/// What `target` selects: never nothing, and more than one unit only for a file that several read or include.
/// A source that is named and was no unit becomes one.
pub fn resolve(roster: &mut Roster, target: &Target) -> Result<Vec<Selection>> {
    let text = target.text.as_str();
    // Names of files, steps and chunks may all hold a colon, so each place to cut is tried, the longest name first.
    let cuts = text.rmatch_indices(':').map(|(at, _)| (&text[..at], Some(&text[at + 1..])));
    for (head, tail) in std::iter::once((text, None)).chain(cuts).filter(|(head, _)| !head.is_empty()) {
        let path = normalise(&target.folder.join(head));
        let is_outside = !path.starts_with(roster.disk().root());
        let name = roster.disk().name(&path.canonicalize().ok().filter(|_| is_outside).unwrap_or(path));
        let found = find(roster, head, &name);
        if !found.is_empty() {
            return found.into_iter().map(|found| select(roster, found, head, tail)).collect();
        }
    }
    Err(unknown(roster, target))
}

/// As [`resolve`], for a command that works on a single unit.
pub fn resolve_one(roster: &mut Roster, target: &Target) -> Result<Selection> {
    <[Selection; 1]>::try_from(resolve(roster, target)?).map(|[one]| one).map_err(|all| {
        let units: Vec<_> = all.iter().map(|selection| roster.units[selection.unit].name.as_str()).collect();
        Diagnostic::new(format!("`{}` belongs to several units: {}", target.text, units.join(", ")))
            .hint("name one of them instead")
    })
}

/// A part of a stage, after the position of its unit.
type Found = (usize, Stage, Part);

/// What a name would stand for, and the test of whether it does so in a stage.
type Way<'a> = (Part, &'a dyn Fn(&Unit, Stage) -> bool);

/// Tries the ways in which a name can stand for units, from the surest.
fn find(roster: &mut Roster, head: &str, name: &FileName) -> Vec<Found> {
    let is_named =
        |unit: &Unit| unit.source() == Some(name) || (!unit.kind.describe().is_document && unit.name == head);
    let ways: [Way; 4] = [
        (Part::Whole, &|unit, _| is_named(unit)),
        (Part::Child(name.clone()), &|unit, stage| {
            let sources = roster.record(unit, stage).into_iter().flat_map(|record| &record.sources);
            sources.map(|source| &source.name).chain(&unit.scan.includes).any(|source| source == name)
        }),
        (Part::Output(name.clone()), &|unit, stage| match roster.record(unit, stage) {
            Some(record) => record.output(name).is_some(),
            None => unit.likely_documents().contains(name) || unit.scan.written.contains(name),
        }),
        (Part::Input(name.clone()), &|unit, stage| {
            let reads = roster.record(unit, stage).into_iter().flat_map(|record| &record.reads);
            let is_script = roster.all_records_of(&name.to_string()).next().is_some();
            !is_script
                && roster.disk().path(name).is_file()
                && reads.filter_map(|read| read.subject.file()).chain(&unit.scan.named).any(|read| read == name)
        }),
    ];
    let matching = |(part, fits): &Way| -> Vec<_> {
        let stage = |unit: &Unit| unit.stages().into_iter().find(|stage| fits(unit, *stage));
        roster.units.iter().enumerate().filter_map(|(at, unit)| Some((at, stage(unit)?, part.clone()))).collect()
    };
    if let Some(found) = ways.iter().map(matching).find(|found| !found.is_empty()) {
        return found;
    }
    let Some(unit) = super::discover::named_source(name, roster.context()) else { return Vec::new() };
    roster.units.push(unit);
    let index = roster.units.len() - 1;
    super::as_built::take_as_built(roster, index);
    vec![(index, roster.units[index].stages()[0], Part::Whole)]
}

fn select(roster: &Roster, (index, stage, part): Found, head: &str, tail: Option<&str>) -> Result<Selection> {
    let unit = &roster.units[index];
    let graph: Graph<Detail> = roster.context().store.graph(&unit.stage_id(stage))?;
    let (part, nodes) = match (tail, &part, unit.source()) {
        (None, ..) => (part.clone(), of_file(&graph, &part)),
        (Some(tail), Part::Whole, Some(file)) | (Some(tail), Part::Child(file), _) => {
            let revisions = revisions(roster, unit, stage);
            let scope = Scope { graph: &graph, revisions: &revisions, file, is_child: part != Part::Whole, head };
            scope.narrow(tail)?
        }
        (Some(tail), Part::Input(file), _) if statements(&graph, file).next().is_some() => {
            in_sourced_file(&graph, file, head, tail)?
        }
        _ => {
            let what = if part == Part::Whole { "a step" } else { "no source" };
            return Err(Diagnostic::new(format!("`{head}` is {what}, so it has no lines, chunks or variables"))
                .hint(format!("write just `{head}`")));
        }
    };
    Ok(Selection { unit: index, stage, part, graph, nodes })
}

/// Those of a sourced file that were slow enough to be kept.
fn statements<'a>(graph: &'a Graph<Detail>, file: &FileName) -> impl Iterator<Item = (u32, &'a Node<Detail>)> {
    (0..).zip(&graph.nodes).filter(move |(_, node)| node.kind == kind::STATEMENT && node.body.file == *file)
}

/// Its lines are those that it had in the last build.
fn in_sourced_file(graph: &Graph<Detail>, file: &FileName, head: &str, tail: &str) -> Result<(Part, Vec<u32>)> {
    let part = tail.parse().map_or_else(|_| Part::Variable(tail.to_owned()), |line| Part::Line(file.clone(), line));
    let is_wanted = |Node { name, body, .. }: &Node<Detail>| match &part {
        Part::Line(_, line) => (body.line as usize..body.line as usize + body.code.lines().count()).contains(line),
        _ => name == tail,
    };
    let nodes: Vec<u32> = statements(graph, file).filter(|(_, node)| is_wanted(node)).map(|(at, _)| at).collect();
    if nodes.is_empty() {
        let lines: BTreeSet<u32> = statements(graph, file).map(|(_, node)| node.body.line).collect();
        let some: Vec<_> = lines.iter().take(12).map(|line| format!("`{head}:{line}`")).collect();
        return Err(Diagnostic::new(format!("`{head}:{tail}` is no statement with a result of its own"))
            .note("a quick statement counts with the expression that sources its file")
            .hint(format!("those that have one are {}", some.join(", "))));
    }
    Ok((part, nodes))
}

fn expressions(graph: &Graph<Detail>, wanted: impl Fn(u32, &Node<Detail>) -> bool) -> Vec<u32> {
    let all = (0..).zip(&graph.nodes).filter(|(_, node)| node.kind == kind::EXPRESSION);
    all.filter(|(at, node)| wanted(*at, node)).map(|(at, _)| at).collect()
}

/// The expressions that a file holds, or that wrote or read it.
pub(crate) fn of_file(graph: &Graph<Detail>, part: &Part) -> Vec<u32> {
    let is_file = |at: u32, name: &FileName| {
        graph.nodes.get(at as usize).is_some_and(|node| node.body.content.is_some() && node.body.file == *name)
    };
    expressions(graph, |at, node| match part {
        Part::Child(name) => node.body.file == *name,
        Part::Output(name) => graph.edges.iter().any(|edge| edge.source == at && is_file(edge.target, name)),
        Part::Input(name) => graph.edges.iter().any(|edge| edge.target == at && is_file(edge.source, name)),
        _ => true,
    })
}

/// The variables that an expression set.
pub(crate) fn variables(node: &Node<Detail>) -> impl Iterator<Item = &str> {
    node.name.split(", ").filter(|name| kind::is_step(&node.kind) && !name.is_empty())
}

/// The source in front of the colon.
struct Scope<'a> {
    graph: &'a Graph<Detail>,
    revisions: &'a Revisions,
    file: &'a FileName,
    /// The main source stands for its children's labels and variables too; a child only for its own.
    is_child: bool,
    head: &'a str,
}

impl Scope<'_> {
    fn narrow(&self, tail: &str) -> Result<(Part, Vec<u32>)> {
        if tail.is_empty() {
            return Err(Diagnostic::new(format!("nothing follows the colon in `{}:`", self.head)).hint(FORMS));
        }
        if let Ok(line) = tail.parse() {
            return Ok((Part::Line(self.file.clone(), line), self.at_line(line)?));
        }
        let counts = |file: &FileName| !self.is_child || file == self.file;
        let pieces = || self.revisions.iter().filter(|(file, _)| counts(file)).flat_map(|(_, revision)| &revision.new);
        let chunk =
            |node: &Node<Detail>| self.graph.nodes.get(node.parent? as usize).filter(|it| it.kind == kind::CHUNK);
        // A chunk that was renamed since the last weave is found under its new label too.
        let has_label = |node: &Node<Detail>| {
            let now = self.revisions.get(&node.body.file).map(|revision| revision.successors(node));
            chunk(node).is_some_and(|chunk| chunk.name == tail)
                || now.is_some_and(|now| now.iter().any(|piece| piece.label.as_deref() == Some(tail)))
        };
        let labelled = expressions(self.graph, |_, node| counts(&node.body.file) && has_label(node));
        if !labelled.is_empty() || pieces().any(|piece| piece.label.as_deref() == Some(tail)) {
            return Ok((Part::Chunk(tail.to_owned()), labelled));
        }
        let writers =
            expressions(self.graph, |_, node| counts(&node.body.file) && variables(node).any(|it| it == tail));
        if !writers.is_empty() || pieces().any(|piece| piece.target.as_deref() == Some(tail)) {
            return Ok((Part::Variable(tail.to_owned()), writers));
        }
        let stored = self.graph.nodes.iter().filter(|node| counts(&node.body.file)).flat_map(variables);
        let written = pieces().flat_map(|piece| [piece.label.as_deref(), piece.target.as_deref()]).flatten();
        let names: BTreeSet<&str> = stored.chain(written).filter(|name| !name.starts_with('.')).collect();
        let problem = Diagnostic::new(format!("{} has no chunk or variable `{tail}`", self.file));
        Err(match nearest(tail, names.iter().map(ToString::to_string)) {
            Some(name) => problem.hint(format!("did you mean `{}:{name}`?", self.head)),
            None if names.is_empty() => problem.hint(FORMS),
            None => {
                let some: Vec<_> = names.iter().copied().take(12).collect();
                let more = if names.len() > some.len() { ", ..." } else { "" };
                problem.note(format!("it has {}{more}", some.join(", "))).hint(FORMS)
            }
        })
    }

    /// The expressions on a line. A chunk's header stands for the chunk, and a comment for the code below it.
    fn at_line(&self, line: usize) -> Result<Vec<u32>> {
        let Some(revision) = self.revisions.get(self.file) else { return Ok(Vec::new()) };
        let here = |node: &Node<Detail>| node.body.file == *self.file;
        let covers = |piece: &crate::source::Expression| (piece.line..=piece.last_line).contains(&line);
        if revision.new.iter().any(covers) {
            let is_covered = |node: &Node<Detail>| here(node) && revision.successors(node).into_iter().any(covers);
            return Ok(expressions(self.graph, |_, node| is_covered(node)));
        }
        for (at, chunk) in (0..).zip(&self.graph.nodes).filter(|(_, node)| node.kind == kind::CHUNK && here(node)) {
            let start = revision.line_now(chunk.body.line as usize);
            if start.checked_sub(1) == Some(line) && !self.file.has_extension(&["r"]) {
                return Ok(expressions(self.graph, |_, node| node.parent == Some(at)));
            }
            let is_below = |node: &Node<Detail>| revision.successors(node).iter().any(|piece| piece.line > line);
            let below = expressions(self.graph, |_, node| line >= start && node.parent == Some(at) && is_below(node));
            if let Some(next) = below.first() {
                return Ok(vec![*next]);
            }
        }
        let problem = Diagnostic::new(format!("there is no code on line {line} of {}", self.file));
        Err(match revision.new.iter().min_by_key(|piece| piece.line.abs_diff(line)) {
            Some(piece) => problem.hint(format!("the nearest is `{}:{}`", self.head, piece.line)),
            None => problem,
        })
    }
}

fn unknown(roster: &Roster, target: &Target) -> Diagnostic {
    let (head, tail) = target.text.split_at(target.text.find(':').unwrap_or(target.text.len()));
    if head.is_empty() {
        return Diagnostic::new(format!("`{}` names no source", target.text)).hint(FORMS);
    }
    let problem = Diagnostic::new(format!("`{head}` is no source, step, input or output of this workspace"));
    let typed = |name: &FileName| {
        let path = roster.disk().path(name);
        let above =
            target.folder.ancestors().enumerate().find_map(|(up, folder)| Some((up, path.strip_prefix(folder).ok()?)));
        above.map_or_else(|| name.to_string(), |(up, rest)| format!("{}{}", "../".repeat(up), rest.display()))
    };
    let spelt = |unit: &Unit| unit.source().map_or_else(|| unit.name.clone(), typed);
    let owner = roster.units.iter().find(|unit| {
        let graph = roster.context().store.graph::<Detail>(&unit.stage_id(unit.stages()[0])).unwrap_or_default();
        let is_chunk = |node: &Node<Detail>| node.kind == kind::CHUNK && node.name == head;
        graph.nodes.iter().any(|node| is_chunk(node) || variables(node).any(|it| it == head))
    });
    let outputs = roster.outputs().map(|output| typed(&output.name));
    match (owner, nearest(head, roster.units.iter().map(spelt).chain(outputs))) {
        (Some(unit), _) => problem.hint(format!("did you mean `{}:{head}`?", spelt(unit))),
        (_, Some(name)) => problem.hint(format!("did you mean `{name}{tail}`?")),
        _ => problem.note(FORMS).hint("`orchestrate status` lists the units"),
    }
}
