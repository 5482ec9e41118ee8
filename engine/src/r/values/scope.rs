//! The variables as they stood at one point of a weave, and one value with all that rebuilding it takes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use orchestrate_store::{Fingerprint, Graph, Store};

use crate::model::{Detail, Diagnostic, Result, Subject, Trace, Value, is_hidden, kind};

#[derive(Clone, Default)]
pub struct Scope {
    values: BTreeMap<String, Arc<Value>>,
    /// The namespaces loaded so far, which hold the methods that print the values.
    packages: BTreeSet<String>,
}

/// A value, with the cells that it refers to.
#[derive(Clone, Debug)]
pub struct Stored {
    /// What to call it in a message.
    pub label: String,
    pub value: Arc<Value>,
    /// Each comes after those that it refers to.
    pub(super) cells: Vec<(String, Arc<Value>)>,
    pub(super) packages: BTreeSet<String>,
    /// It is what the weaver shows of an expression, not a variable.
    pub(super) is_output: bool,
    /// Every cell could be found and put in order.
    is_whole: bool,
}

impl Scope {
    /// As the node at this position left things; for a chunk, as its last expression did. Any position past the end
    /// gives the final state.
    pub fn after(store: &Store, graph: &Graph<Detail>, node: usize) -> Result<Self> {
        let last = graph.nodes.iter().rposition(|inner| inner.parent.is_some_and(|parent| parent as usize == node));
        let mut scope = Self::default();
        for node in graph.nodes.iter().take(last.unwrap_or(node).saturating_add(1)) {
            let Some(id) = node.trace.filter(|_| node.kind == kind::EXPRESSION) else { continue };
            match store.trace(id)? {
                Some(trace) => scope.enter(&trace),
                // An older value must not pass for the one that is lost.
                None => node.name.split(", ").for_each(|name| _ = scope.values.remove(name)),
            }
        }
        Ok(scope)
    }

    /// Moves on past one expression.
    pub fn enter(&mut self, trace: &Trace) {
        for (name, value) in &trace.writes {
            match value {
                Some(value) => self.values.insert(name.clone(), value.clone()),
                None => self.values.remove(name),
            };
        }
        self.packages.extend(trace.loads.iter().chain(&trace.attaches).cloned());
    }

    /// The author's variables, sorted.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str).filter(|name| !is_hidden(name))
    }

    pub fn variable(&self, name: &str) -> Option<Stored> {
        Some(self.resolve(Subject::Variable(name.to_owned()).to_string(), self.values.get(name)?))
    }

    /// What the weaver shows of the expression that was entered last.
    pub fn output(&self, trace: &Trace) -> Option<Stored> {
        Some(Stored { is_output: true, ..self.resolve("the output".into(), trace.output.as_ref()?) })
    }

    fn resolve(&self, label: String, value: &Arc<Value>) -> Stored {
        let mut stored = Stored::plain(label, value.clone());
        stored.packages.extend(self.packages.iter().cloned());
        let (mut seen, mut placed) = (BTreeSet::new(), BTreeSet::new());
        let mut stack: Vec<(&String, bool)> = value.refs.iter().map(|name| (name, false)).collect();
        while let Some((name, is_ready)) = stack.pop() {
            match self.values.get(name) {
                // A table is saved inside each value that holds it.
                _ if name.starts_with("<table ") => _ = placed.insert(name),
                Some(cell) if cell.object.is_some() && is_ready => {
                    stored.is_whole &= cell.refs.iter().all(|inner| placed.contains(inner));
                    stored.cells.push((name.clone(), cell.clone()));
                    placed.insert(name);
                }
                Some(cell) if cell.object.is_some() => {
                    if seen.insert(name) {
                        stack.push((name, true));
                        stack.extend(cell.refs.iter().map(|inner| (inner, false)));
                    }
                }
                _ => stored.is_whole = false,
            }
        }
        stored
    }
}

impl Stored {
    fn plain(label: String, value: Arc<Value>) -> Self {
        Self { label, packages: value.packages.clone(), value, cells: Vec::new(), is_output: false, is_whole: true }
    }

    /// The value in a file that `saveRDS` wrote, by the object that holds the file.
    pub fn of_rds(label: String, object: Fingerprint) -> Self {
        Self::plain(label, Arc::new(Value { object: Some(object), ..Value::transient(object) }))
    }

    pub fn holds(&self, cell: &str) -> bool {
        self.cells.iter().any(|(name, _)| name == cell)
    }

    /// Fails if it, or a part of it, ended with the process that made it.
    pub fn require_whole(&self) -> Result<()> {
        if self.value.object.is_some() && self.is_whole { Ok(()) } else { Err(self.transient()) }
    }

    pub(super) fn transient(&self) -> Diagnostic {
        Diagnostic::new(format!("{} is not stored: it cannot outlive the R process that made it", self.label))
            .note("it holds a connection, a native pointer, a promise, or environments that cannot be rebuilt")
            .hint("assign the part that you need, such as the rows of a query, to a variable of its own")
    }
}
