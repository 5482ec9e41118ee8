//! Foretells, without R, which expressions of a stage the next build will run.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use orchestrate_store::{Fingerprint, Graph, Node};
use serde::Serialize;

use super::nearest::{all_reads, changes, differences};
use super::statements;
use crate::build::revision::{Fate, Revision, revisions};
use crate::build::selector::variables;
use crate::build::{Assessment, Roster, Verdict};
use crate::disk::env_vars::AFFECT_RESULTS;
use crate::model::{Detail, FileName, Place, Read, Reason, Result, Subject, Trace, kind};
use crate::source::{Expression as Piece, expressions};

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
    /// For a statement inside an expression, how many times it ran there.
    pub turns: Option<u32>,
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
            variables: piece.target.iter().cloned().collect(),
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

impl Forecast {
    /// `pending` has the files that stages before it may write anew.
    pub(super) fn of(roster: &Roster, assessment: &Assessment, pending: &BTreeSet<FileName>) -> Result<Self> {
        let (unit, stage) = (&roster.units[assessment.unit], assessment.stage);
        let reasons = if let Verdict::Stale(reasons) = &assessment.verdict { reasons.as_slice() } else { &[] };
        let may_run = matches!(assessment.verdict, Verdict::Stale(_) | Verdict::After { .. });
        let (store, revisions) = (&roster.context().store, revisions(roster, unit, stage));
        let mut forecast = Self { graph: store.graph(&unit.stage_id(stage))?, ..Self::default() };
        for (file, revision) in revisions.iter().filter(|_| !reasons.is_empty()) {
            let added = revision.added().into_iter().filter(|piece| !piece.is_disabled());
            forecast.expressions.extend(added.map(|piece| Expression::new(file, piece)));
        }
        let (pinned, mut outdated_pins) = (unit.pins.iter().map(|pin| pin.key).collect::<BTreeSet<_>>(), Vec::new());
        let mut doubted = Vec::new();
        let header_changed = revisions.values().any(|revision| revision.header_changed);
        for (at, node) in (0..).zip(&forecast.graph.nodes).filter(|(_, node)| kind::is_step(&node.kind)) {
            let (revision, line) = (revisions.get(&node.body.file), node.body.line as usize);
            let is_statement = node.kind == kind::STATEMENT;
            let now =
                revision.filter(|_| !is_statement).and_then(|revision| revision.successors(node).first().copied());
            let line = now.map(|piece| piece.line).or(revision.map(|it| it.line_now(line))).unwrap_or(line);
            let (line, edited) =
                if is_statement { statements::find(roster, node, line, reasons) } else { (line, None) };
            let inside = &forecast.graph.nodes[u32::saturating_sub(at, node.body.inner) as usize..at as usize];
            let in_statements: f64 =
                inside.iter().filter(|it| it.kind == kind::STATEMENT).map(|it| it.body.seconds).sum();
            let chunk = node.parent.and_then(|parent| forecast.graph.nodes.get(parent as usize));
            let mut expression = Expression {
                node: Some(at),
                place: Place { file: node.body.file.0.clone(), line },
                code: node.body.code.clone(),
                label: chunk.map(|chunk| chunk.name.clone()).filter(|label| !label.is_empty()),
                variables: variables(node).map(str::to_owned).collect(),
                seconds: Some((node.body.seconds - in_statements).max(0.0)),
                turns: is_statement.then_some(node.body.turns),
                cause: None,
            };
            if !reasons.is_empty() || (may_run && !pending.is_empty()) {
                let trace: Option<Trace> = node.trace.map(|id| store.trace(id)).transpose()?.flatten();
                let (is_lost, trace) = (trace.is_none(), trace.unwrap_or_default());
                let causes = [
                    edited.or(revision.filter(|_| !is_statement).and_then(|revision| edit(revision, node, &trace))),
                    changed_read(roster, &trace, reasons)?,
                    statements::turns(roster, node)
                        .skip(1)
                        .find_map(|it| changed_read(roster, &it, reasons).transpose())
                        .transpose()?,
                    node.body.outdated_pin.clone().map(Cause::Changed),
                    is_lost.then_some(Cause::Changed(Reason::Lost)),
                    forecast.follows(at, &expression.place, &trace, pending),
                    setup(&trace, reasons, header_changed),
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
                if expression.cause.is_some() {
                    doubted.extend(u32::saturating_sub(at, node.body.inner)..at);
                }
            }
            forecast.by_node.insert(at, forecast.expressions.len());
            forecast.expressions.push(expression);
        }
        doubted.into_iter().for_each(|node| forecast.doubt_statement(roster, node));
        outdated_pins.into_iter().for_each(|(at, reason)| forecast.graph.nodes[at].body.outdated_pin = reason);
        for Node { body, .. } in forecast.graph.nodes.iter_mut().filter(|node| node.body.line > 0) {
            body.line = revisions.get(&body.file).map_or(body.line, |it| it.line_now(body.line as usize) as u32);
        }
        Ok(forecast)
    }

    /// The expression around a statement may run, and may then give it other values, such as those of a loop.
    fn doubt_statement(&mut self, roster: &Roster, at: u32) {
        let (node, position) = (&self.graph.nodes[at as usize], self.position(at));
        let first = statements::turns(roster, node).next().filter(|_| node.kind == kind::STATEMENT);
        let is_given = |read: &&Read| {
            read.subject
                .variable()
                .is_some_and(|name| read.fingerprint != Fingerprint::ABSENT && self.writer(at, name).is_none())
        };
        let given = first.iter().flat_map(|trace| &trace.reads).rfind(is_given).map(|read| read.subject.clone());
        if let Some((position, subject)) = position.zip(given) {
            self.expressions[position].cause.get_or_insert(Cause::Follows { subject, writer: None });
        }
    }

    /// The position in `expressions` of a node of the graph.
    pub fn position(&self, node: u32) -> Option<usize> {
        self.by_node.get(&node).copied()
    }

    /// The expression that gave `node` the variable or file `name`.
    pub(super) fn writer(&self, node: u32, name: &str) -> Option<usize> {
        let source = |target: u32| {
            // The store gives edges in the order of their targets.
            let edges = &self.graph.edges[self.graph.edges.partition_point(|edge| edge.target < target)..];
            edges.iter().take_while(|edge| edge.target == target).find(|edge| edge.name == name).map(|edge| edge.source)
        };
        let direct = source(node)?;
        self.position(direct).or_else(|| self.position(source(direct)?))
    }

    /// The first thing that it read and that something before it may change.
    fn follows(&self, node: u32, place: &Place, trace: &Trace, pending: &BTreeSet<FileName>) -> Option<Cause> {
        all_reads(trace).find_map(|read| {
            // Which entries of a list will change cannot be told.
            let subject =
                || read.subject.variable().map_or(read.subject.clone(), |name| Subject::Variable(name.into()));
            let follows = |writer| Some(Cause::Follows { subject: subject(), writer });
            let is_pending_in = |folder| pending.iter().any(|file| file.parent().as_ref() == Some(folder));
            let name = match &read.subject {
                Subject::Variable(name) | Subject::Source(name) | Subject::Name(name) | Subject::Part(name, _) => {
                    name.clone()
                }
                Subject::Listing(folder, _) if is_pending_in(folder) => return follows(None),
                Subject::Tree(..) if !pending.is_empty() => return follows(None),
                subject if pending.contains(subject.file()?) => return follows(None),
                subject => subject.file()?.to_string(),
            };
            let writer = self.writer(node, &name);
            let cause = writer.and_then(|at| self.expressions[at].cause.as_ref());
            let matters = cause.is_some_and(|cause| matches!(read.subject, Subject::Source(_)) || !cause.is_layout());
            let is_before = |one: &Place, other: &Place| one.file != other.file || one.line <= other.line;
            let comes_between = |added: &Expression| {
                added.variables.contains(&name)
                    && is_before(&added.place, place)
                    && writer.is_none_or(|at| is_before(&self.expressions[at].place, &added.place))
            };
            let added = &self.expressions[..self.expressions.partition_point(|expression| expression.node.is_none())];
            follows(Some(added.iter().rposition(comes_between).or(writer.filter(|_| matters))?))
        })
    }
}

/// What the author did to the expression itself.
fn edit(revision: &Revision, node: &Node<Detail>, trace: &Trace) -> Option<Cause> {
    revision.pieces_of(node).into_iter().find_map(|at| {
        let (old, fate) = (&revision.old[at], revision.fates[at]);
        let new = fate.successor().map(|at| &revision.new[at]).filter(|new| old.is_disabled() || !new.is_disabled());
        let Some(new) = new else { return Some(Cause::Removed) };
        let before = || expressions::split(node.body.code_before.as_deref().unwrap_or_default(), 1);
        let layout = trace.reads.iter().find(|read| read.subject == Subject::Layout);
        let is_reverted = || before().iter().any(|piece| piece.tokens == new.tokens);
        let shows = trace.footprint.has_output || trace.footprint.graphical;
        match fate {
            Fate::Edited(_) if is_reverted() => Some(Cause::Reverted(new.text.clone())),
            Fate::Edited(_) => Some(Cause::Edited(new.text.clone())),
            Fate::Moved(_) => Some(Cause::Moved),
            _ if old.options != new.options && shows => Some(Cause::Options),
            _ if old.text != new.text => layout?.against(Fingerprint::of(&new.text)).map(Cause::Changed),
            _ => None,
        }
    })
}

/// A file, package or the like that the trace read and that has changed.
fn changed_read(roster: &Roster, trace: &Trace, reasons: &[Reason]) -> Result<Option<Cause>> {
    let now = |read: &Read| changes(reasons).find(|(it, new)| **it == read.subject && *new != read.fingerprint);
    let outdated = all_reads(trace).find_map(|read| now(read).and_then(|(_, new)| read.against(new)));
    let Some(reason) = outdated else { return Ok(None) };
    let stored: Vec<Trace> = roster.context().store.traces(trace.key)?;
    let matches = stored.iter().any(|other| differences(other, trace, reasons).is_empty());
    Ok(Some(if matches { Cause::ChangedBack(reason) } else { Cause::Changed(reason) }))
}

/// Changes that reach expressions by a way that cannot be followed without R.
fn setup(trace: &Trace, reasons: &[Reason], header_changed: bool) -> Option<Cause> {
    let reads_header = all_reads(trace).any(|read| match &read.subject {
        Subject::Variable(name) | Subject::Name(name) | Subject::Part(name, _) => name == "params",
        Subject::Context(name) => name.starts_with("header"),
        _ => false,
    });
    let is_relevant = |subject: &Subject| match subject {
        Subject::Recipe => reads_header,
        Subject::Package(name) => name == "base",
        Subject::Environment(name) => name == "LANG" || name == "LC_*" || AFFECT_RESULTS.contains(&name.as_str()),
        Subject::File(name) if name.path().ends_with(".Rprofile") => true,
        Subject::File(name) => header_changed && reads_header && name.has_extension(&["rmd"]),
        _ => false,
    };
    let found = reasons.iter().find(|reason| matches!(reason, Reason::Changed { subject, .. } if is_relevant(subject)));
    found.cloned().map(Cause::Setup)
}
