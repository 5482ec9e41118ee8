//! The calls in a piece of R code whose value is thrown away, or kept only in passing. Such a call is made for its
//! effect, and if none is seen, there was a hidden one.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::rds::Cell;
use super::vocabulary::is_setter;
use super::{Mentions, Node};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statement {
    /// What it calls, as `name` or `package::name`. For `lapply` and the like, also what they are given to call.
    pub functions: BTreeSet<String>,
    /// The names in its arguments that are not those of local variables.
    pub names: BTreeSet<String>,
    pub has_locals: bool,
    pub fate: Fate,
}

/// What becomes of a call's value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fate {
    Dropped,
    /// It is the value of the whole expression or function.
    Last,
    /// It is assigned to this global variable.
    Kept(String),
    Used,
}

/// They pass on the value of their first argument.
const PASS_ON: &[&str] = &[
    "(",
    "invisible",
    "local",
    "return",
    "suppressMessages",
    "suppressPackageStartupMessages",
    "suppressWarnings",
    "try",
    "tryCatch",
    "withCallingHandlers",
];
const DROP: &[&str] = &["capture.output", "on.exit", "system.time"];
const APPLY: &[&str] = &["do.call", "iwalk", "lapply", "map", "Map", "mapply", "sapply", "vapply", "walk", "walk2"];

/// The statements that run when `code` is evaluated at the top level.
pub(super) fn in_code(code: &Node) -> Vec<Statement> {
    let mut finder = Finder::default();
    finder.visit(code, &Fate::Last);
    finder.found
}

pub(super) fn in_function(formals: &Node, body: &Node) -> Vec<Statement> {
    let mut finder = Finder::default();
    finder.function(formals, body, &Fate::Last);
    finder.found
}

#[derive(Default)]
struct Finder {
    found: Vec<Statement>,
    locals: Vec<String>,
    depth: usize,
}

/// `name`, `package::name`, or the object in `object$method`.
fn callee(head: &Node) -> Option<String> {
    match head.cells() {
        [(_, operator), (_, left), (_, right)] => match operator.symbol()? {
            "::" | ":::" => Some(format!("{}::{}", left.symbol()?, right.symbol()?)),
            "$" => callee(left),
            _ => None,
        },
        _ => head.symbol().map(str::to_owned),
    }
}

pub(super) fn is_function(code: &Node) -> bool {
    code.items().next().and_then(Node::symbol) == Some("function")
}

/// Without its package.
pub(crate) fn bare(function: &str) -> &str {
    function.rsplit("::").next().unwrap_or(function)
}

impl Finder {
    fn visit(&mut self, code: &Node, fate: &Fate) {
        let Some(((_, head), arguments)) = code.cells().split_first() else { return };
        let function = callee(head).unwrap_or_default();
        match (bare(&function), arguments) {
            ("{", [first @ .., (_, last)]) => {
                self.visit_all(first, &Fate::Dropped);
                self.visit(last, fate);
            }
            ("if", [(_, condition), branches @ ..]) => {
                self.visit(condition, &Fate::Used);
                self.visit_all(branches, fate);
            }
            ("for" | "while" | "repeat", [header @ .., (_, body)]) => {
                let variable = header.first().and_then(|(_, name)| name.symbol()).filter(|_| self.depth > 0);
                self.locals.extend(variable.map(str::to_owned));
                self.visit_all(header, &Fate::Used);
                self.visit(body, &Fate::Dropped);
            }
            ("<-" | "=" | "<<-", [(_, target), (_, value)]) => self.assignment(target, value, fate),
            ("function", [(_, formals), (_, body), ..]) => self.function(formals, body, &Fate::Used),
            ("quote" | "bquote" | "~" | "::" | ":::", _) => {}
            (name, [(_, first), rest @ ..]) if PASS_ON.contains(&name) => {
                self.visit(first, fate);
                self.visit_all(rest, &Fate::Used);
            }
            (name, _) if DROP.contains(&name) => self.visit_all(arguments, &Fate::Dropped),
            _ => self.call(function.clone(), arguments, fate),
        }
    }

    fn visit_all(&mut self, parts: &[Cell], fate: &Fate) {
        parts.iter().for_each(|(_, part)| self.visit(part, fate));
    }

    fn assignment(&mut self, target: &Node, value: &Node, fate: &Fate) {
        match target.symbol() {
            // It is not called here, and its statements count for the code that reads it.
            Some(_) if self.depth == 0 && is_function(value) => {}
            Some(name) if self.depth == 0 && *fate == Fate::Dropped => self.visit(value, &Fate::Kept(name.to_owned())),
            name => {
                self.visit(value, &Fate::Used);
                self.locals.extend(name.filter(|_| self.depth > 0).map(str::to_owned));
            }
        }
    }

    fn function(&mut self, formals: &Node, body: &Node, fate: &Fate) {
        let outer = self.locals.len();
        self.locals.extend(formals.cells().iter().filter_map(|(name, _)| name.as_deref().map(str::to_owned)));
        self.depth += 1;
        self.visit(body, fate);
        self.depth -= 1;
        self.locals.truncate(outer);
    }

    fn call(&mut self, function: String, arguments: &[Cell], fate: &Fate) {
        let applies = APPLY.contains(&bare(&function)) && matches!(fate, Fate::Dropped | Fate::Last);
        if !function.is_empty() && (*fate != Fate::Used || is_setter(bare(&function))) {
            let mut inside = Mentions::default();
            arguments.iter().for_each(|(_, argument)| inside.add_code(argument));
            let (locals, names): (BTreeSet<_>, _) =
                inside.names.into_iter().partition(|name| self.locals.contains(name));
            let passed = arguments.iter().filter(|_| applies).filter_map(|(_, argument)| callee(argument));
            let functions = passed.chain([function]).filter(|name| !self.locals.contains(name)).collect();
            self.found.push(Statement { functions, names, has_locals: !locals.is_empty(), fate: fate.clone() });
        }
        for (_, argument) in arguments {
            match argument.cells() {
                [_, (_, formals), (_, body), ..] if applies && is_function(argument) => {
                    self.function(formals, body, fate);
                }
                _ => self.visit(argument, &Fate::Used),
            }
        }
    }
}
