//! Compares the sources that R last wove, to which the stored graph refers, with the files as they are now.

use std::collections::BTreeMap;
use std::ops::Range;

use orchestrate_store::Node;
use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::Roster;
use crate::model::{Detail, FileName};
use crate::source::{Expression as Piece, Stage, Unit, expressions};

/// Two expressions with less in common than this are not one that was edited.
const ALIKE: f64 = 0.4;

pub(crate) struct Revision {
    pub old: Vec<Piece>,
    pub new: Vec<Piece>,
    /// For each old piece, what became of it.
    pub fates: Vec<Fate>,
    pub header_changed: bool,
    /// Runs of old lines with the new lines in their place, counted from 0.
    runs: Vec<(Range<usize>, Range<usize>)>,
}

/// Each holds a position in [`Revision::new`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fate {
    Same(usize),
    Moved(usize),
    Edited(usize),
    Removed,
}

impl Fate {
    pub fn successor(self) -> Option<usize> {
        match self {
            Self::Same(at) | Self::Moved(at) | Self::Edited(at) => Some(at),
            Self::Removed => None,
        }
    }
}

pub(crate) type Revisions = BTreeMap<FileName, Revision>;

/// One for each source of a stage. Where the stage never ran, all of its source is new.
pub(crate) fn revisions(roster: &Roster, unit: &Unit, stage: Stage) -> Revisions {
    let Stage::Weave(flavour) = stage else { return Revisions::new() };
    let (context, weaver) = (roster.context(), flavour.syntax().map(|(_, weaver)| weaver));
    let recorded = roster.record(unit, stage).into_iter().flat_map(|record| &record.sources);
    let mut woven: BTreeMap<_, _> =
        unit.source().into_iter().chain(&unit.scan.includes).map(|name| (name, None)).collect();
    woven.extend(recorded.map(|source| (&source.name, Some(source.woven_content))));
    let compare = |(name, content): (&FileName, Option<_>)| {
        let new = std::fs::read(context.disk.path(name)).unwrap_or_default();
        // If the store has lost the old text, the best guess is that nothing moved.
        let old = content.map(|id| context.store.get(id).ok().flatten().unwrap_or_else(|| new.clone()));
        let old = old.unwrap_or_default();
        let (before, after) = (expressions::of_source(name, &old, weaver), expressions::of_source(name, &new, weaver));
        (name.clone(), Revision::new(&old, &new, before, after))
    };
    woven.into_iter().map(compare).collect()
}

fn lines(text: &[u8]) -> Vec<&[u8]> {
    text.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).collect()
}

fn header<'a>(lines: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let Some((&b"---", rest)) = lines.split_first() else { return Vec::new() };
    rest.iter().copied().take_while(|line| *line != b"---").collect()
}

impl Revision {
    fn new(old_text: &[u8], new_text: &[u8], old: Vec<Piece>, new: Vec<Piece>) -> Self {
        let (old_lines, new_lines) = (lines(old_text), lines(new_text));
        let runs = capture_diff_slices(Algorithm::Patience, &old_lines, &new_lines);
        Self {
            runs: runs.iter().map(|run| (run.old_range(), run.new_range())).collect(),
            header_changed: header(&old_lines) != header(&new_lines),
            fates: fates(&old, &new),
            old,
            new,
        }
    }

    /// Where a woven line is now, or what stands in its place.
    pub fn line_now(&self, line: usize) -> usize {
        let index = line.saturating_sub(1);
        let run = self.runs.iter().find(|(old, _)| old.contains(&index));
        run.map_or(line, |(old, new)| (new.start + index - old.start).min(new.end.max(new.start + 1) - 1) + 1)
    }

    /// The old pieces of an expression in the graph: several where they share a line.
    pub fn pieces_of(&self, node: &Node<Detail>) -> Vec<usize> {
        let expression = &node.body;
        let line = expression.line as usize;
        let span = line..line + expression.code.lines().count().max(1);
        let by_code = expressions::split(&expression.code, line).into_iter().filter_map(|own| {
            let equal = (0..self.old.len()).filter(|at| self.old[*at].tokens == own.tokens);
            equal.min_by_key(|at| self.old[*at].line.abs_diff(own.line))
        });
        let mut found: Vec<_> = by_code.collect();
        // Expressions that share a line share their text too, but what each set can tell them apart.
        let is_own = |at: &usize| self.old[*at].target.as_deref() == Some(&node.name);
        if found.iter().any(is_own) {
            found.retain(is_own);
        }
        if !found.is_empty() || expression.code.is_empty() {
            return found;
        }
        (0..self.old.len()).filter(|at| span.contains(&self.old[*at].line)).collect()
    }

    /// The pieces that an expression in the graph has become.
    pub fn successors(&self, node: &Node<Detail>) -> Vec<&Piece> {
        self.pieces_of(node).into_iter().filter_map(|at| Some(&self.new[self.fates[at].successor()?])).collect()
    }

    pub fn added(&self) -> Vec<&Piece> {
        let mut is_new = vec![true; self.new.len()];
        // Code in a chunk that has just been turned on is as good as new.
        let running = self.fates.iter().zip(&self.old).filter(|(_, old)| !old.is_disabled());
        running.filter_map(|(fate, _)| fate.successor()).for_each(|at| is_new[at] = false);
        self.new.iter().zip(is_new).filter_map(|(piece, is_new)| is_new.then_some(piece)).collect()
    }
}

fn fates(old: &[Piece], new: &[Piece]) -> Vec<Fate> {
    let tokens = |pieces: &[Piece]| pieces.iter().map(|piece| piece.tokens.join(" ")).collect::<Vec<_>>();
    let (before, after) = (tokens(old), tokens(new));
    let runs = capture_diff_slices(Algorithm::Myers, &before, &after);
    let (mut fates, mut is_free) = (vec![Fate::Removed; old.len()], vec![true; new.len()]);
    let (equal, changed): (Vec<_>, Vec<_>) = runs.into_iter().partition(|run| run.tag() == DiffTag::Equal);
    for (from, to) in equal.iter().flat_map(|run| run.old_range().zip(run.new_range())) {
        (fates[from], is_free[to]) = (Fate::Same(to), false);
    }
    for from in changed.iter().flat_map(|run| run.old_range()) {
        if let Some(to) = (0..new.len()).find(|to| is_free[*to] && after[*to] == before[from]) {
            (fates[from], is_free[to]) = (Fate::Moved(to), false);
        }
    }
    for run in &changed {
        let is_swap = run.old_range().len() == run.new_range().len();
        for from in run.old_range() {
            let likeness = |to: usize| {
                let same_target = old[from].target.is_some() && old[from].target == new[to].target;
                let same_place = is_swap && to - run.new_range().start == from - run.old_range().start;
                let of_text = strsim::sorensen_dice(&before[from], &after[to]);
                of_text + f64::from(same_target) + ALIKE * f64::from(same_place)
            };
            let free = run.new_range().filter(|to| fates[from] == Fate::Removed && is_free[*to]);
            let best = free.map(|to| (likeness(to), to)).max_by(|one, other| one.0.total_cmp(&other.0));
            if let Some((_, to)) = best.filter(|(likeness, _)| *likeness >= ALIKE) {
                (fates[from], is_free[to]) = (Fate::Edited(to), false);
            }
        }
    }
    fates
}
