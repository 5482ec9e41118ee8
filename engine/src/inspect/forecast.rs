//! Foretells, without R, which expressions of a stage the next build will run.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use orchestrate_store::{Graph, Node};
use serde::Serialize;

use crate::build::Roster;
use crate::build::revision::{Fate, Revision, revisions};
use crate::build::selector::variables;
use crate::model::{Detail, FileName, Place, Reason, Result, Subject, Trace, kind};
use crate::source::{Expression as Piece, Stage, Unit, expressions};

/// From the best to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    #[default]
    Fresh,
    /// It runs only if something before it comes out differently.
    MayBeStale,
    Stale,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    /// Holds the code as it is now.
    Edited(String),
    /// The edit takes back the one before, whose result is probably still stored.
    Reverted(String),
    Added,
    Removed,
    Moved,
    Options,
    /// The header, the parameters or the way that R starts.
    Setup(Reason),
    Changed(Reason),
    /// As `Changed`, but to something for which an earlier result is stored.
    ChangedBack(Reason),
    /// It read `subject`, which the expression `writer` or else another unit may change.
    Follows {
        subject: Subject,
        writer: Option<usize>,
    },
}

impl Cause {
    /// New comments in a function matter only to code that looks at its text.
    fn is_layout(&self) -> bool {
        matches!(self, Self::Changed(Reason::Changed { subject: Subject::Layout, .. }))
    }

    fn is_edit(&self) -> bool {
        matches!(self, Self::Edited(_) | Self::Reverted(_) | Self::Removed)
    }

    pub fn standing(&self) -> Standing {
        match self {
            Self::Edited(_) | Self::Added | Self::Removed | Self::Changed(_) => Standing::Stale,
            _ => Standing::MayBeStale,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Edited(_) => f.write_str("its code changed"),
            Self::Reverted(_) => f.write_str("its code changed back"),
            Self::Added => f.write_str("it is new"),
            Self::Removed => f.write_str("its code was removed"),
            Self::Moved => f.write_str("it was moved"),
            Self::Options => f.write_str("its chunk's options changed"),
            Self::Setup(reason) | Self::Changed(reason) => reason.fmt(f),
            Self::ChangedBack(reason) => write!(f, "{reason} (a stored result seems to match)"),
            Self::Follows { subject, .. } => write!(f, "{subject} may change"),
        }
    }
}

/// An expression of the last weave, or one that is new since.
#[derive(Clone, Debug, Default)]
pub struct Expression {
    /// Its position in the stored graph.
    pub node: Option<u32>,
    /// Where it stands now.
    pub place: Place,
    pub code: String,
    pub label: Option<String>,
    pub variables: Vec<String>,
    /// How long it took when it last ran.
    pub seconds: Option<f64>,
    /// `None` if it is fresh.
    pub cause: Option<Cause>,
}

impl Expression {
    pub fn standing(&self) -> Standing {
        self.cause.as_ref().map_or(Standing::Fresh, Cause::standing)
    }

    /// Its code in the file now.
    pub fn code_now(&self) -> &str {
        match &self.cause {
            Some(Cause::Edited(code) | Cause::Reverted(code)) => code,
            _ => &self.code,
        }
    }

    fn new(file: &FileName, piece: &Piece) -> Self {
        Self {
            place: Place { file: file.0.clone(), line: piece.line },
            code: piece.text.clone(),
            label: piece.label.clone(),
            variables: piece.target.as_deref().into_iter().map(str::to_owned).collect(),
            cause: Some(Cause::Added),
            ..Self::default()
        }
    }
}

#[derive(Default)]
pub struct Forecast {
    /// With its lines moved to where they are now.
    pub graph: Graph<Detail>,
    /// The new ones, then those of the graph in its order.
    pub expressions: Vec<Expression>,
    by_node: BTreeMap<u32, usize>,
}

/// What has changed around a stage, or may yet.
pub(super) struct Changes<'a> {
    pub reasons: &'a [Reason],
    /// Files that stages before it may write anew.
    pub pending: &'a BTreeSet<FileName>,
}

impl Forecast {
    pub(super) fn of(roster: &Roster, unit: &Unit, stage: Stage, changes: &Changes) -> Result<Self> {
        let (store, revisions) = (&roster.context().store, revisions(roster, unit, stage));
        let mut graph: Graph<Detail> = store.graph(&unit.stage_id(stage))?;
        let mut forecast = Self::default();
        let is_affected = !changes.reasons.is_empty() || !changes.pending.is_empty();
        for (file, revision) in &revisions {
            let added =
                revision.added().into_iter().filter(|piece| !piece.is_disabled() && !changes.reasons.is_empty());
            forecast.expressions.extend(added.map(|piece| Expression::new(file, piece)));
        }
        let (pinned, mut outdated_pins) = (unit.pins.iter().map(|pin| pin.key).collect::<BTreeSet<_>>(), Vec::new());
        let header_changed = revisions.values().any(|revision| revision.header_changed);
        for (at, node) in (0..).zip(&graph.nodes).filter(|(_, node)| node.kind == kind::EXPRESSION) {
            let (revision, line) = (revisions.get(&node.body.file), node.body.line as usize);
            let now = revision.and_then(|revision| revision.successors(node).first().copied());
            let line = now.map(|piece| piece.line).or(revision.map(|it| it.line_now(line))).unwrap_or(line);
            let chunk = node.parent.and_then(|parent| graph.nodes.get(parent as usize));
            let mut expression = Expression {
                node: Some(at),
                place: Place { file: node.body.file.0.clone(), line },
                code: node.body.code.clone(),
                label: chunk.map(|chunk| chunk.name.clone()).filter(|label| !label.is_empty()),
                variables: variables(node).map(str::to_owned).collect(),
                seconds: Some(node.body.seconds),
                cause: None,
            };
            if is_affected {
                let trace: Option<Trace> = node.trace.map(|id| store.trace(id)).transpose()?.flatten();
                let (is_lost, trace) = (trace.is_none(), trace.unwrap_or_default());
                let causes = [
                    revision.and_then(|revision| edit(revision, node, &trace)),
                    changed_read(roster, &trace, changes.reasons)?,
                    node.body.outdated_pin.clone().map(Cause::Changed),
                    is_lost.then_some(Cause::Changed(Reason::Lost)),
                    forecast.follows(&graph, at, &expression.place, &trace, changes.pending),
                    setup(&trace, changes.reasons, header_changed),
                ];
                // Reversed, so that the first of the worst wins.
                expression.cause = causes.into_iter().flatten().rev().max_by_key(|it| (!it.is_layout(), it.standing()));
                // A pin holds against all but an edit of the code itself.
                let is_held = pinned.contains(&node.body.key) && !is_lost;
                let outdated = match expression.cause.take_if(|cause| is_held && !cause.is_edit()) {
                    Some(Cause::Changed(reason) | Cause::ChangedBack(reason)) => Some(reason),
                    _ => None,
                };
                outdated_pins.push((at as usize, outdated));
            }
            forecast.by_node.insert(at, forecast.expressions.len());
            forecast.expressions.push(expression);
        }
        outdated_pins.into_iter().for_each(|(at, reason)| graph.nodes[at].body.outdated_pin = reason);
        for node in graph.nodes.iter_mut().filter(|node| node.body.line > 0) {
            let revision = revisions.get(&node.body.file);
            node.body.line = revision.map_or(node.body.line, |it| it.line_now(node.body.line as usize) as u32);
        }
        Ok(Self { graph, ..forecast })
    }

    /// The position in `expressions` of a node of the graph.
    pub fn position(&self, node: u32) -> Option<usize> {
        self.by_node.get(&node).copied()
    }

    /// The expression that gave `node` the variable or file `name`.
    pub(super) fn writer(&self, graph: &Graph<Detail>, node: u32, name: &str) -> Option<usize> {
        let source = |target: u32| {
            // The store gives edges in the order of their targets.
            let edges = &graph.edges[graph.edges.partition_point(|edge| edge.target < target)..];
            edges.iter().take_while(|edge| edge.target == target).find(|edge| edge.name == name).map(|edge| edge.source)
        };
        let direct = source(node)?;
        self.position(direct).or_else(|| self.position(source(direct)?))
    }

    /// The first thing that it read and that something before it may change.
    fn follows(
        &self,
        graph: &Graph<Detail>,
        node: u32,
        place: &Place,
        trace: &Trace,
        pending: &BTreeSet<FileName>,
    ) -> Option<Cause> {
        let mut found = trace.reads.iter().chain(&trace.ambient).filter_map(|read| {
            let follows = |writer| Some(Cause::Follows { subject: read.subject.clone(), writer });
            let name = match &read.subject {
                Subject::Variable(name) | Subject::Source(name) | Subject::Name(name) => name.clone(),
                Subject::Listing(folder, _) if pending.iter().any(|file| file.parent().as_ref() == Some(folder)) => {
                    return follows(None);
                }
                Subject::Tree(..) if !pending.is_empty() => return follows(None),
                subject if pending.contains(subject.file()?) => return follows(None),
                subject => subject.file()?.to_string(),
            };
            let writer = self.writer(graph, node, &name);
            let reads_text = matches!(read.subject, Subject::Source(_));
            let changes =
                |at: &usize| self.expressions[*at].cause.as_ref().is_some_and(|it| reads_text || !it.is_layout());
            let is_before = |one: &Place, other: &Place| one.file != other.file || one.line <= other.line;
            let comes_between = |added: &Expression| {
                added.variables.contains(&name)
                    && is_before(&added.place, place)
                    && writer.is_none_or(|at| is_before(&self.expressions[at].place, &added.place))
            };
            let added = self.expressions.iter().take_while(|expression| expression.node.is_none());
            let added = added.enumerate().filter(|(_, added)| comes_between(added)).map(|(at, _)| at).last();
            follows(Some(added.or(writer.filter(changes))?))
        });
        found.next()
    }
}

/// What the author did to the expression itself.
fn edit(revision: &Revision, node: &Node<Detail>, trace: &Trace) -> Option<Cause> {
    let mut causes = revision.pieces_of(node).into_iter().filter_map(|at| {
        let (old, fate) = (&revision.old[at], revision.fates[at]);
        let new = fate.successor().map(|at| &revision.new[at]).filter(|new| old.is_disabled() || !new.is_disabled());
        let Some(new) = new else { return Some(Cause::Removed) };
        let before = || expressions::split(node.body.code_before.as_deref().unwrap_or_default(), 1);
        let layout = trace.reads.iter().find(|read| read.subject == Subject::Layout);
        match fate {
            Fate::Edited(_) if before().iter().any(|piece| piece.tokens == new.tokens) => {
                Some(Cause::Reverted(new.text.clone()))
            }
            Fate::Edited(_) => Some(Cause::Edited(new.text.clone())),
            Fate::Moved(_) => Some(Cause::Moved),
            _ if old.options != new.options && trace.footprint.has_output | trace.footprint.graphical => {
                Some(Cause::Options)
            }
            _ if old.text != new.text => {
                layout?.against(orchestrate_store::Fingerprint::of(&new.text)).map(Cause::Changed)
            }
            _ => None,
        }
    });
    causes.next()
}

/// A file, package or the like that the trace read and that has changed.
fn changed_read(roster: &Roster, trace: &Trace, reasons: &[Reason]) -> Result<Option<Cause>> {
    let Some(reason) = super::nearest::outdated(trace, reasons).next() else { return Ok(None) };
    let stored: Vec<Trace> = roster.context().store.traces(trace.key)?;
    let matches = stored.iter().any(|other| super::nearest::differences(other, trace, reasons).is_empty());
    Ok(Some(if matches { Cause::ChangedBack(reason) } else { Cause::Changed(reason) }))
}

/// Changes that reach expressions by a way that cannot be followed without R.
fn setup(trace: &Trace, reasons: &[Reason], header_changed: bool) -> Option<Cause> {
    let reads =
        |wanted: &dyn Fn(&Subject) -> bool| trace.reads.iter().chain(&trace.ambient).any(|read| wanted(&read.subject));
    let reads_header = reads(&|subject| match subject {
        Subject::Variable(name) | Subject::Name(name) => name == "params",
        Subject::Context(name) => name.starts_with("header"),
        _ => false,
    });
    let mut relevant = reasons.iter().filter(|reason| match reason {
        Reason::Changed { subject: Subject::Recipe, .. } => reads_header,
        Reason::Changed { subject: Subject::Package(name), .. } => name == "base",
        Reason::Changed { subject: Subject::Environment(name), .. } => {
            matches!(name.as_str(), "LANG" | "LC_*") || crate::disk::env_vars::AFFECT_RESULTS.contains(&name.as_str())
        }
        Reason::Changed { subject: Subject::File(name), .. } => {
            name.path().ends_with(".Rprofile") || (header_changed && reads_header && name.has_extension(&["rmd"]))
        }
        _ => false,
    });
    relevant.next().cloned().map(Cause::Setup)
}
