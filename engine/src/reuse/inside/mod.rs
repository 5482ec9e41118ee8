//! Steps inside an expression: the statements of a block, a loop or a sourced file, and the elements of a map.
//!
//! While the expression runs, the mirror follows each of them, so they are decided and recorded as any step is. At its
//! end the mirror goes back to its start, and the [`Sum`] of all that was reported is recorded as one step.

pub(crate) mod locals;
mod shelf;
mod sum;
#[cfg(test)]
mod tests;

use orchestrate_store::{Digest, Fingerprint};
pub(crate) use shelf::Shelf;
pub(crate) use sum::Sum;

use super::{Forecast, Step, Variables};
use crate::language::{Does, Mentions, Node};
use crate::model::protocol::Mode;
use crate::model::{
    CHUNK_DEVICE, OWN_DEVICE, Reuse, Trace, VALUE, Value, WORKERS, is_cell, is_entry, is_given, is_hidden, is_table,
};

/// A step inside an expression is kept only if it took this many seconds.
pub(crate) const WORTHWHILE: f64 = 0.01;

/// These have statements in them, or assign to a part of a variable.
const STRUCTURES: &[&str] =
    &["{", "if", "for", "while", "repeat", "$<-", "@<-", "[<-", "[[<-", "append", "bind_rows", "c", "rbind"];

/// With these, code could see how the calls around it were prepared.
const SEES_CALLS: &[&str] = &["sys.calls", "sys.status", "traceback"];

/// Whether it is worth R's while to look for sites in a step.
pub(crate) fn may_have_sites(step: &Step, Forecast { code, .. }: &Forecast) -> bool {
    let is_open = !code.has_any(SEES_CALLS);
    let has_calls = has_calls_with_sites(code);
    !step.code.only_defines && !step.code.only_loads() && is_open && (has_calls || step.code.calls_any(STRUCTURES))
}

pub(crate) fn has_calls_with_sites(code: &Mentions) -> bool {
    code.may(Does::Map) || code.may(Does::Source)
}

/// The key of `code` as a step of its own. `context` stands for the handlers around it.
pub(crate) fn key(mode: Mode, code: &Node, context: Fingerprint) -> Fingerprint {
    Digest::new("inner").text(mode.as_ref()).parts([code.digest, context]).finish()
}

/// For `name <- value`, the key of the value alone, and the name.
pub(crate) fn assigned(code: &Node, context: Fingerprint) -> Option<(Fingerprint, String)> {
    let [(_, operator), (_, target), (_, value)] = code.cells() else { return None };
    let name =
        target.symbol().filter(|_| matches!(operator.symbol(), Some("<-" | "=")) && !value.cells().is_empty())?;
    let assigns_too = || {
        let mut mentions = Mentions::default();
        mentions.add_code(value);
        mentions.targets.contains(name)
    };
    (!assigns_too()).then(|| (key(Mode::Value, value, context), name.to_owned()))
}

/// The trace that `step` would leave, if it has the same code for its value as that of `trace`.
pub(crate) fn renamed(trace: &Trace, step: &Step) -> Option<Trace> {
    let (old, (_, new)) = trace.result.as_ref().zip(step.value.as_ref())?;
    // What an inner step shows is kept in another form.
    let is_alike = trace.output.is_none() || (old == VALUE) == (new == VALUE);
    if !is_alike || !trace.sets(old) || (old != new && trace.sets(new)) {
        return None;
    }
    let writes = trace.writes.iter().map(|(name, value)| (if name == old { new } else { name }.clone(), value.clone()));
    let (id, key) = (Digest::new("renamed").parts([trace.id, step.key]).finish(), step.home.unwrap_or(step.key));
    Some(Trace { id, key, writes: writes.collect(), result: Some(new.clone()), ..trace.clone() })
}

/// The content of a variable that has changed, and whose value R has not sent.
pub(crate) fn deferred() -> Fingerprint {
    Fingerprint::of("deferred")
}

type Rule = fn(&Trace, &Variables) -> bool;

/// Inside an expression, a trace to which one of these applies is neither kept nor reused.
const REFUSALS: &[Rule] =
    &[is_never_reused, uses_a_device, reads_a_deferred_value, changes_what_a_frame_may_hold, cannot_be_fetched];

/// `variables` are as its step finds them.
pub(crate) fn can_stand_in(step: &Step, trace: &Trace, variables: &Variables) -> bool {
    (step.is_call || trace.seconds >= WORTHWHILE) && !REFUSALS.iter().any(|applies| applies(trace, variables))
}

fn is_never_reused(trace: &Trace, _: &Variables) -> bool {
    trace.reuse == Reuse::Never
}

/// The rest of the expression goes on with the real device, or the real workers.
fn uses_a_device(trace: &Trace, _: &Variables) -> bool {
    [CHUNK_DEVICE, OWN_DEVICE, WORKERS].iter().any(|name| trace.sets(name))
}

fn reads_a_deferred_value(trace: &Trace, variables: &Variables) -> bool {
    trace.variables_read().filter_map(|name| variables.value(name)).any(|value| value.content == deferred())
}

/// An object from the store is a copy, and the functions that are under way would keep the old one.
fn changes_what_a_frame_may_hold(trace: &Trace, variables: &Variables) -> bool {
    let is_only_in_packages = |cell: &str| variables.roots_of(cell).iter().all(|name| is_entry(name));
    let is_old = |name: &str| is_cell(name) && variables.get(name).is_some() && !is_only_in_packages(name);
    let shares = |value: &Value| value.refs.iter().any(|cell| is_table(cell) && is_old(cell));
    trace.in_place || trace.variables_written().any(|name| is_old(name) || is_given(name)) || trace.values().any(shares)
}

/// The next statement would only ask for it.
fn cannot_be_fetched(trace: &Trace, _: &Variables) -> bool {
    let counts = |name: &str| !is_hidden(name) || name == VALUE || (is_cell(name) && !is_table(name));
    let mut values = trace.writes.iter().filter(|(name, _)| counts(name)).filter_map(|(_, value)| value.as_ref());
    values.any(|value| value.object.is_none()) || trace.settings.iter().any(|setting| setting.object.is_none())
}

/// Whether it does something for which the expression around it may have been made to run.
pub(crate) fn may_be_needed(trace: &Trace) -> bool {
    let is_lacking = |value: &Value| value.object.is_none() || value.is_hollow || value.is_alias;
    let mut values = trace.writes.iter().filter(|(name, _)| !is_table(name)).filter_map(|(_, value)| value.as_deref());
    trace.footprint.graphical || values.any(is_lacking)
}
