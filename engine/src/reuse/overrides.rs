//! Applies the author's rules to the steps of a weave, and finds the rules and pins that apply to none.

use std::collections::BTreeSet;

use orchestrate_store::Graph;

use crate::language::Mentions;
use crate::model::{Detail, Diagnostic, Pin, Place, Policy, Rule};

/// A chunk as a rule can name it.
pub(crate) struct Named<'a> {
    pub label: &'a str,
    pub start: &'a Place,
    pub policy: Policy,
}

pub(crate) struct Overrides<'a> {
    unit: &'a str,
    rules: &'a [Rule],
    /// Positions in `rules`.
    applied: BTreeSet<usize>,
}

impl<'a> Overrides<'a> {
    pub fn new(unit: &'a str, rules: &'a [Rule]) -> Self {
        Self { unit, rules, applied: BTreeSet::new() }
    }

    /// The chunk's policy, and that of each rule that names the expression.
    pub fn policy(&mut self, chunk: &Named, code: &Mentions, text: &str, place: &Place) -> Policy {
        let mut policy = chunk.policy.clone();
        for (index, rule) in self.rules.iter().enumerate() {
            let in_file = rule.part_of(&place.file.to_string_lossy());
            let names_line = |line: usize| {
                (place.line..place.line + text.lines().count().max(1)).contains(&line) || line + 1 == chunk.start.line
            };
            let applies = |part: &str| match part.parse() {
                Ok(line) => in_file.is_some() && names_line(line),
                Err(_) => part.is_empty() || part == chunk.label || code.targets.contains(part),
            };
            if in_file.or(rule.part_of(self.unit)).is_some_and(applies) {
                policy.add(&rule.policy);
                self.applied.insert(index);
            }
        }
        policy
    }

    /// A rule or pin that matches nothing is probably a slip, or left from an edit.
    pub fn unused(&self, pins: &[Pin], graph: &Graph<Detail>) -> Vec<Diagnostic> {
        let rules = self.rules.iter().enumerate();
        let rules = rules.filter(|(index, rule)| rule.part_of(self.unit).is_some() && !self.applied.contains(index));
        let rules = rules.map(|(_, rule)| {
            Diagnostic::new(format!("the rule for `{}` matches no expression", rule.selector))
                .hint("after the colon, write a line number, a chunk's label or a variable that an expression assigns")
        });
        let pins = pins.iter().filter(|pin| graph.nodes.iter().all(|node| node.body.key != pin.key)).map(|pin| {
            let unpin = format!("`orchestrate unpin {}` drops the document's pins", pin.unit);
            Diagnostic::new("this code was pinned, and is no longer in the document")
                .at(pin.file.path(), pin.line as usize, &pin.code)
                .hint(format!("a pin does not follow an edit of its code; {unpin}"))
        });
        rules.chain(pins).collect()
    }
}
