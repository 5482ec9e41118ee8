//! Finds the stored values that a selector stands for.

use crate::build::Roster;
use crate::build::selector::{Part, Selection, variables};
use crate::model::{Diagnostic, Result, Trace};
use crate::r::values::{Scope, Stored};

pub struct Named {
    /// `None` for what an expression printed.
    pub variable: Option<String>,
    pub stored: Stored,
}

/// A variable as the unit left it, or the variables of some code as that code left them. Code that sets none stands
/// for its output. Never empty.
pub fn values(roster: &Roster, selection: &Selection) -> Result<Vec<Named>> {
    let (store, unit) = (&roster.context().store, &roster.units[selection.unit]);
    let build = format!("run `orchestrate build {}` first", unit.name);
    let Some(last) = selection.nodes.last() else {
        return Err(match unit.source() {
            Some(_) => Diagnostic::new("there is no stored value: this code has not been built").hint(build),
            None => Diagnostic::new(format!("`{}` is a step, so it has no R values", unit.name)),
        });
    };
    let mut scope = Scope::after(store, &selection.graph, *last as usize)?;
    let mut names: Vec<&str> = Vec::new();
    if let Part::Variable(name) = &selection.part {
        names.push(name);
        // Later code may have changed an environment in it, without setting the variable.
        let end = Scope::after(store, &selection.graph, usize::MAX)?;
        scope = if end.variable(name).is_some() { end } else { scope };
    } else {
        let mut seen = std::collections::HashSet::new();
        names.extend(selection.expressions().flat_map(variables).filter(|name| seen.insert(*name)));
    }
    let named = |name: &&str| Some(Named { variable: Some((*name).to_owned()), stored: scope.variable(name)? });
    let mut found: Vec<_> = names.iter().filter_map(named).collect();
    for id in selection.expressions().filter(|_| names.is_empty()).filter_map(|node| node.trace) {
        let output = store.trace::<Trace>(id)?.and_then(|trace| scope.output(&trace));
        found.extend(output.map(|stored| Named { variable: None, stored }));
    }
    match names.first() {
        _ if !found.is_empty() => Ok(found),
        Some(name) => Err(Diagnostic::new(format!("`{name}` is no longer in the store")).hint(build)),
        None => Err(Diagnostic::new("this code set no variable, and no output of it is stored")),
    }
}
