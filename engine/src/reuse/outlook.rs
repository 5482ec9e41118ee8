//! Foresees which slow expressions must run for the sake of edited code further on, because they make something that
//! cannot be stored. To learn that only on getting there costs a second start of R, with all its packages.
//!
//! A wrong guess costs time, and never changes a result.

use std::collections::{BTreeSet, HashSet};

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::{Mirror, Recipe, Scene, Step};
use crate::model::{Entry, Subject, Trace, is_cell, is_hidden, is_table};
use crate::source::Expression;
use crate::source::expressions::split;

/// A weave with more of them than this keeps only the first.
const MOST_MAKINGS: usize = 300;

/// What a weave leaves for the outlook of the next. It is empty if all values could be stored.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Hindsight {
    /// The text of each expression of the document.
    texts: HashSet<Fingerprint>,
    makings: Vec<Making>,
}

/// From the expression with the text `after` on, code that uses `name` needs `recipe` to have run.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Making {
    after: Fingerprint,
    /// A variable, or a package followed by `::`.
    name: String,
    recipe: Recipe,
}

pub(super) fn text_of(tokens: &[String]) -> Fingerprint {
    Digest::new("tokens").texts(tokens).finish()
}

pub(super) fn first_text(code: &str) -> Fingerprint {
    split(code, 1).first().map(|expression| text_of(&expression.tokens)).unwrap_or_default()
}

impl Hindsight {
    /// Call once `trace`, of the expression with `code`, has been entered in `mirror`.
    pub fn note(&mut self, code: &str, trace: &Trace, mirror: &Mirror) {
        let variables = &mirror.variables;
        let mut holders = BTreeSet::new();
        let mut queue: Vec<&str> = trace.variables_written().collect();
        while let Some(name) = queue.pop() {
            if holders.insert(name) && is_cell(name) {
                queue.extend(variables.holders(name));
            }
        }
        let mut names = holders.into_iter().filter_map(|holder| {
            let state = holder.strip_prefix("<state ").and_then(|rest| rest.strip_suffix('>'));
            let package = Entry::of(holder).map(|entry| entry.package).or(state);
            let name = package.map(|package| format!("{package}::"));
            Some((holder, name.or_else(|| (!is_hidden(holder)).then(|| holder.to_owned()))?))
        });
        while let Some((holder, name)) = names.next().filter(|_| self.makings.len() < MOST_MAKINGS) {
            let reached = variables.reach([holder]).into_iter().filter(|name| !is_table(name));
            let is_unstored = |name: &&str| variables.value(name).is_some_and(|value| value.object.is_none());
            let recipe = variables.recipes(reached.filter(is_unstored));
            if !recipe.is_empty() || (!is_hidden(holder) && self.makings.iter().any(|making| making.name == name)) {
                self.makings.push(Making { after: first_text(code), name, recipe });
            }
        }
    }

    pub fn conclude(&mut self, document: impl FnOnce() -> Vec<Expression>) {
        if !self.makings.is_empty() {
            self.texts = document().iter().map(|expression| text_of(&expression.tokens)).collect();
        }
    }

    pub fn keep(&mut self, earlier: &Self) {
        if self.makings.len() < earlier.makings.len() {
            self.clone_from(earlier);
        }
    }

    pub fn is_in_a_recipe(&self, key: Fingerprint) -> bool {
        self.makings.iter().any(|making| making.recipe.contains(&key))
    }

    /// Whether `step` is needed by an expression further on in the document: by one that is new, or, given the
    /// variables that have `changed` so far, by one that an edit is likely to reach.
    pub fn foresees(&self, step: &Step, scene: Scene, mut changed: Option<BTreeSet<String>>) -> bool {
        let own = first_text(&step.text);
        let document = scene.outside.expressions();
        let texts = document.iter().map(|expression| (text_of(&expression.tokens), expression));
        let mut wanted: BTreeSet<&str> = BTreeSet::new();
        for (text, expression) in texts.skip_while(|(text, _)| *text != own) {
            let used = names_used(expression, &scene.course.mirror);
            let is_new = !self.texts.contains(&text);
            let is_reached = changed.as_ref().is_some_and(|changed| !changed.is_disjoint(&used));
            if (is_new || is_reached) && text != own && used.iter().any(|name| wanted.contains(name.as_str())) {
                return true;
            }
            let is_only_wrapped = self.texts.contains(&text_of(unwrapped(&expression.tokens)));
            if let Some(changed) = changed.as_mut().filter(|_| is_reached || !is_only_wrapped) {
                changed.extend(expression.writes.iter().filter_map(Subject::variable).map(str::to_owned));
            }
            for making in self.makings.iter().filter(|making| making.after == text) {
                if making.recipe.contains(&step.key) {
                    wanted.insert(&making.name);
                } else if !making.name.ends_with("::") {
                    wanted.remove(making.name.as_str());
                }
            }
        }
        false
    }
}

fn unwrapped(tokens: &[String]) -> &[String] {
    match tokens {
        [open, inner @ .., _] if open == "{" || open == "(" => inner,
        _ => tokens,
    }
}

/// The variables and packages that an expression names, itself or in the author's functions that it calls.
fn names_used(expression: &Expression, mirror: &Mirror) -> BTreeSet<String> {
    let tokens: Vec<&str> = unwrapped(&expression.tokens).iter().map(String::as_str).collect();
    if matches!(tokens[..], [_, "<-" | "=", "function", ..]) {
        return BTreeSet::new();
    }
    let mut names = BTreeSet::new();
    for (at, token) in tokens.iter().enumerate() {
        match (at.checked_sub(1).map(|before| tokens[before]), tokens.get(at + 1).copied()) {
            (Some("$" | "@" | "::" | ":::"), _) | (_, Some("<-" | "=")) => {}
            (_, Some("::" | ":::")) => _ = names.insert(format!("{token}::")),
            _ => _ = names.insert((*token).to_owned()),
        }
    }
    // One that it assigns may only share its name with an earlier one, as connections often do.
    tokens.windows(2).filter(|pair| pair[1] == "<-").for_each(|pair| _ = names.remove(pair[0]));
    let functions = names.iter().filter_map(|name| mirror.variables.get(name)).filter(|found| found.value.is_function);
    let inside: Vec<String> = functions.flat_map(|found| found.value.mentions.symbols()).cloned().collect();
    names.extend(inside);
    let unbound = names.iter().filter(|name| mirror.variables.get(name).is_none());
    let providers = unbound.filter_map(|name| mirror.packages.providing_package(name));
    let packages: Vec<String> = providers.map(|package| format!("{package}::")).collect();
    names.extend(packages);
    names
}
