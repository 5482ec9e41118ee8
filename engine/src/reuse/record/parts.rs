//! Code that uses a list only as in `settings$draws` or `d[["hp"]]` depends on those entries, and not on the rest.

use std::collections::BTreeSet;

use super::Run;
use crate::language::{Contents, Does, Mentions};
use crate::model::protocol::Flag;
use crate::model::{Parts, Subject, Trace};
use crate::reuse::Variables;
use crate::reuse::inside::WORTHWHILE;

/// The classes whose `$` and `[[` look at no other entry.
const PLAIN_CLASSES: &[&str] = &["data.frame", "grouped_df", "knit_param_list", "list", "spec_tbl_df", "tbl", "tbl_df"];

pub(crate) fn of(contents: &mut Contents) -> Option<Box<Parts>> {
    let Contents { class, entries, .. } = contents;
    let is_plain = !entries.is_empty() && class.iter().all(|class| PLAIN_CLASSES.contains(&class.as_str()));
    is_plain.then(|| Box::new(Parts { class: std::mem::take(class), entries: std::mem::take(entries) }))
}

/// The lists of which `code` seems to use only some entries.
pub(crate) fn candidates<'a>(code: &'a Mentions, variables: &'a Variables) -> impl Iterator<Item = &'a String> {
    let is_closed = !code.parted.is_empty() && !code.dynamic && !code.lists_names && !code.may(Does::OpenEnvironment);
    let has_parts = |name: &&String| variables.value(name).is_some_and(|value| value.parts.is_some());
    code.parted.keys().filter(move |name| is_closed && !code.words.contains(*name)).filter(has_parts)
}

/// Puts their entries in place of such lists. R has watched only those that were forecast.
pub(super) fn narrow(run: &Run, trace: &Trace, subjects: &mut BTreeSet<Subject>) {
    let Run { mirror, report, possible, forecast, .. } = *run;
    if trace.seconds < WORTHWHILE
        || report.has(Flag::InPlace)
        || report.has(Flag::Forked)
        || report.has(Flag::ListsNames)
    {
        return;
    }
    let is_method = |name: &str| name.starts_with("$.") || name.starts_with("[[.") || name == "$" || name == "[[";
    let variables = &mirror.variables;
    let has_methods =
        variables.callables().any(|name| is_method(name)) || variables.entries().any(|it| is_method(it.name));
    let watched: BTreeSet<_> = candidates(&forecast.code, variables).collect();
    for name in candidates(possible, variables).filter(|name| !has_methods && watched.contains(name)) {
        let is_computed = trace.footprint.asked.contains(name) || report.summary.computed.contains(name);
        let is_set = report.values.iter().any(|sent| sent.name == *name);
        if !is_computed && !is_set && subjects.remove(&Subject::Variable(name.clone())) {
            subjects.extend(possible.parted[name].iter().map(|entry| Subject::Part(name.clone(), entry.clone())));
        }
    }
}
