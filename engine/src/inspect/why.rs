//! Follows the chain from a result back to the edit: why it is stale now, or else why it last ran.

use std::collections::BTreeSet;

use super::forecast::{Cause, Expression, Standing};
pub use super::nearest::Nearest;
use super::nearest::find as find_nearest;
use super::overview::{Overview, Prospect, describe, file_of};
use crate::build::Verdict;
use crate::build::as_built::last_cause;
use crate::build::selector::{Part, Selection};
use crate::model::{Detail, FileName, Reason, Result, SLOW, Subject};

/// One step of a chain. The next one explains its `because`.
pub struct Link<'a> {
    pub stage: &'a Prospect,
    /// `None` where the link is about the stage as a whole.
    pub expression: Option<&'a Expression>,
    /// Where this is fresh, the link says why it last ran.
    pub standing: Standing,
    /// `None` if the store does not say.
    pub because: Option<String>,
    /// The code before and after an edit.
    pub change: Option<(String, String)>,
    pub nearest: Option<Nearest>,
    /// An earlier chain has gone on from here.
    pub is_repeat: bool,
}

pub struct Explanation<'a> {
    pub unit: usize,
    pub standing: Standing,
    /// The chains that start from the slowest expressions come first.
    pub chains: Vec<Vec<Link<'a>>>,
}

/// A position in [`Overview::stages`], and perhaps one among that stage's expressions.
type Spot = (usize, Option<usize>);

/// Explains one selection after another, and tells no part of a chain twice.
pub struct Explainer<'a> {
    overview: &'a Overview<'a>,
    told: BTreeSet<(Spot, bool)>,
}

impl<'a> Explainer<'a> {
    pub fn new(overview: &'a Overview<'a>) -> Self {
        Self { overview, told: BTreeSet::new() }
    }

    pub fn unit(&mut self, unit: usize) -> Result<Explanation<'a>> {
        let stages = || self.overview.stages.iter().enumerate().filter(|(_, stage)| stage.unit == unit);
        let standing = stages().map(|(_, stage)| stage.standing()).max().unwrap_or_default();
        let mut starts = Vec::new();
        let is_fresh = standing == Standing::Fresh;
        for (at, stage) in stages().filter(|(_, stage)| is_fresh || stage.verdict != Verdict::Fresh) {
            let inner = notable(stage, !is_fresh);
            let goes_without_saying = !starts.is_empty() && self.only_follows_weave(stage, standing);
            if (is_fresh && was_spliced(stage)) || (inner.is_empty() && !goes_without_saying) {
                starts.push((at, None));
            } else {
                starts.extend(inner.into_iter().map(|expression| (at, Some(expression))));
            }
        }
        self.explain(unit, standing, starts)
    }

    fn last_cause(&self, stage: &Prospect) -> Option<Vec<Reason>> {
        let roster = self.overview.roster();
        last_cause(roster, &roster.units[stage.unit].stage_id(stage.stage))
    }

    /// Whether a later stage of a unit runs, or ran, only because the one before it did.
    fn only_follows_weave(&self, stage: &Prospect, standing: Standing) -> bool {
        let reasons = match (standing, &stage.verdict) {
            (Standing::Fresh, _) => self.last_cause(stage).unwrap_or_default(),
            (_, Verdict::Restore(_)) => return false,
            _ => stage.reasons().to_vec(),
        };
        let is_woven = |file| self.overview.producer(file).is_some_and(|(_, writer)| writer.unit == stage.unit);
        reasons.iter().all(|reason| *reason == Reason::New || file_of(reason).is_some_and(is_woven))
    }

    pub fn selection(&mut self, selection: &Selection) -> Result<Explanation<'a>> {
        let is_asked = |stage: &Prospect| stage.unit == selection.unit && stage.stage == selection.stage;
        let found = self.overview.stages.iter().position(is_asked).filter(|_| selection.part != Part::Whole);
        let Some(at) = found else { return self.unit(selection.unit) };
        let stage = &self.overview.stages[at];
        let expressions = &stage.forecast.expressions;
        let is_selected = |expression: &Expression| match (expression.node, &selection.part) {
            (Some(node), _) => selection.nodes.contains(&node),
            (_, Part::Line(file, line)) => {
                let first = expression.place.line;
                expression.place.file == file.0 && (first..first + expression.code.lines().count()).contains(line)
            }
            (_, Part::Chunk(label)) => expression.label.as_ref() == Some(label),
            (_, Part::Variable(name)) => expression.variables.contains(name),
            (_, Part::Child(file)) => expression.place.file == file.0,
            _ => false,
        };
        let mut chosen: Vec<usize> = (0..expressions.len()).filter(|at| is_selected(&expressions[*at])).collect();
        let is_missing = matches!((&stage.verdict, &selection.part), (Verdict::Restore(names), Part::Output(name)) if names.contains(name));
        if chosen.is_empty() || is_missing {
            return match selection.part {
                Part::Output(_) | Part::Input(_) => self.explain(selection.unit, stage.standing(), vec![(at, None)]),
                _ => Ok(Explanation { unit: selection.unit, standing: Standing::Fresh, chains: Vec::new() }),
            };
        }
        let standing = chosen.iter().map(|at| expressions[*at].standing()).max().unwrap_or_default();
        chosen.retain(|at| standing == Standing::Fresh || expressions[*at].cause.is_some());
        slowest_first(stage, &mut chosen);
        self.explain(selection.unit, standing, chosen.into_iter().map(|expression| (at, Some(expression))).collect())
    }

    fn explain(&mut self, unit: usize, standing: Standing, starts: Vec<Spot>) -> Result<Explanation<'a>> {
        let (mut chains, is_now) = (Vec::new(), standing != Standing::Fresh);
        for start in starts {
            if self.told.contains(&(start, is_now)) && !chains.is_empty() {
                continue;
            }
            let (mut chain, mut next) = (Vec::new(), Some((start, is_now)));
            while let Some((spot, is_now)) = next {
                let (mut link, onward) = self.link(spot, is_now)?;
                link.is_repeat = !self.told.insert((spot, is_now));
                next = onward.filter(|_| !link.is_repeat);
                chain.push(link);
            }
            chains.push(chain);
        }
        Ok(Explanation { unit, standing, chains })
    }

    /// What there is to say of a spot, and where the chain goes on. `is_now` asks why it is stale, not why it ran.
    fn link(&self, (at, position): Spot, is_now: bool) -> Result<(Link<'a>, Option<(Spot, bool)>)> {
        let (stage, roster) = (&self.overview.stages[at], self.overview.roster());
        let expression = position.map(|position| &stage.forecast.expressions[position]);
        let standing = if is_now { expression.map_or(stage.standing(), Expression::standing) } else { Standing::Fresh };
        let mut link =
            Link { stage, expression, standing, because: None, change: None, nearest: None, is_repeat: false };
        let Some(expression) = expression else {
            let next = self.about_stage(at, &mut link);
            return Ok((link, next));
        };
        let node = expression.node.and_then(|node| stage.forecast.graph.nodes.get(node as usize));
        let trace = node.and_then(|node| node.trace);
        let nearest = |reasons| trace.map_or(Ok(None), |id| find_nearest(&roster.context().store, id, reasons));
        let next = match (expression.cause.as_ref().filter(|_| is_now), node) {
            (Some(cause), _) => {
                link.because = Some(cause.to_string());
                if let Cause::Edited(code) | Cause::Reverted(code) = cause {
                    link.change = Some((without_comments_above(&expression.code), code.clone()));
                }
                match cause {
                    Cause::Follows { writer: Some(writer), .. } => Some(((at, Some(*writer)), true)),
                    Cause::Follows { subject, .. } => subject.file().and_then(|file| self.behind(file, at, true)),
                    Cause::Changed(reason) => {
                        link.nearest = nearest(stage.reasons())?;
                        file_of(reason).and_then(|file| self.behind(file, at, false))
                    }
                    _ => None,
                }
            }
            (None, Some(node)) => {
                link.change = node.body.code_before.clone().map(|before| (before, node.body.code.clone()));
                link.because = match &node.body.reason {
                    Some(Reason::New) | None if link.change.is_some() => Some("its code changed".into()),
                    Some(Reason::New) => Some("it was new".into()),
                    reason => reason.as_ref().map(ToString::to_string),
                };
                let Some(Reason::Changed { subject, .. }) = &node.body.reason else { return Ok((link, None)) };
                link.nearest = nearest(&[])?;
                let name = match subject {
                    Subject::Variable(name) | Subject::Source(name) | Subject::Name(name) | Subject::Part(name, _) => {
                        Some(name.clone())
                    }
                    subject => subject.file().map(ToString::to_string),
                };
                let writer = name.zip(expression.node).and_then(|(name, node)| stage.forecast.writer(node, &name));
                writer.map(|writer| ((at, Some(writer)), false)).or_else(|| self.behind(subject.file()?, at, false))
            }
            (None, None) => None,
        };
        Ok((link, next))
    }

    fn about_stage(&self, at: usize, link: &mut Link) -> Option<(Spot, bool)> {
        let stage = link.stage;
        let reasons = if link.standing != Standing::Fresh {
            link.because = stage.because();
            if let Verdict::After { file, .. } = &stage.verdict {
                return self.behind(file, at, true);
            }
            stage.reasons().to_vec()
        } else if was_spliced(stage) {
            link.because = Some("its prose changed".into());
            return None;
        } else {
            let reasons = self.last_cause(stage)?;
            link.because = Some(describe(&reasons, stage)).filter(|words| !words.is_empty());
            reasons
        };
        reasons.iter().filter_map(file_of).find_map(|file| self.behind(file, at, false))
    }

    /// What wrote a file that the stage at `reader` read.
    fn behind(&self, file: &FileName, reader: usize, is_now: bool) -> Option<(Spot, bool)> {
        let (at, stage) = self.overview.producer(file).filter(|(at, _)| *at != reader)?;
        let is_spliced = !is_now && was_spliced(stage);
        let explains = |writer: &usize| !is_now || stage.forecast.expressions[*writer].cause.is_some();
        let writer = stage.writers(file).into_iter().rfind(explains);
        Some(((at, writer.or_else(|| notable(stage, is_now).first().copied().filter(|_| !is_spliced))), is_now))
    }
}

/// Whether the last thing done to the stage was to put new prose into its output.
fn was_spliced(stage: &Prospect) -> bool {
    stage.record.iter().flat_map(|record| &record.sources).any(|source| source.content != source.woven_content)
}

/// The expressions that are stale now, or that were in the last weave. Of a first build there is nothing to tell.
fn notable(stage: &Prospect, is_now: bool) -> Vec<usize> {
    let expressions = &stage.forecast.expressions;
    let is_first = |it: &Detail| it.was_stale && it.reason == Some(Reason::New) && it.code_before.is_none();
    let is_first_build = stage.details().all(|(_, detail)| is_first(detail));
    let ran = |node: u32| !is_first_build && stage.forecast.graph.nodes[node as usize].body.was_stale;
    let will_run = |it: &Expression| stage.record.is_some() && it.cause.is_some();
    let is_notable = |it: &Expression| if is_now { will_run(it) } else { it.node.is_some_and(ran) };
    let mut found: Vec<_> = (0..expressions.len()).filter(|at| is_notable(&expressions[*at])).collect();
    found.retain(|at| !expressions[*at].code.is_empty());
    slowest_first(stage, &mut found);
    found
}

/// Among the quick ones the later come first, since their chains take in the earlier.
fn slowest_first(stage: &Prospect, positions: &mut [usize]) {
    let seconds = |at: &usize| stage.forecast.expressions[*at].seconds.filter(|it| *it >= SLOW).unwrap_or(0.0);
    positions.sort_by(|one, other| seconds(other).total_cmp(&seconds(one)).then(other.cmp(one)));
}

/// The weaver hands over an expression with the comments that lead up to it.
pub fn without_comments_above(code: &str) -> String {
    let lines = code.lines().skip_while(|line| line.trim().is_empty() || line.trim_start().starts_with('#'));
    lines.collect::<Vec<_>>().join("\n")
}
