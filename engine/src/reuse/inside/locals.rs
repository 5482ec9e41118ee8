//! A step in an environment of its own is given all of that, and each of its variables by itself. No read of one is
//! observed, so it depends on them all unless its code shows which it can have used.

use std::collections::BTreeSet;

use crate::disk::FileUse;
use crate::language::{Does, Mentions};
use crate::model::protocol::Flag;
use crate::model::{is_cell, is_native};
use crate::reuse::{Report, Variables};

/// With these, code finds variables that it does not name.
const LOOK_AROUND: &[&str] =
    &["eval", "eval.parent", "evalq", "exists", "get", "get0", "ls", "mget", "objects", "serialize"];

/// The reads of a step with this `code`, without the local variables that it cannot have used.
pub(crate) fn narrow(
    read: &BTreeSet<String>,
    code: &Mentions,
    report: &Report,
    files: &FileUse,
    variables: &Variables,
) -> Option<BTreeSet<String>> {
    let prefix = read.iter().find_map(|name| name.strip_suffix("apart>").filter(|it| it.starts_with("<given ")))?;
    let (frames, local) = (format!("{prefix}frames>"), format!("{prefix}local "));
    let others = read.iter().filter(|name| !is_cell(name) && **name != frames && !name.starts_with(&local));
    let mut kept: BTreeSet<String> =
        variables.reach(others.map(String::as_str)).into_iter().map(str::to_owned).collect();
    let mut code = code.clone();
    report.scripts.iter().for_each(|script| code.extend(script));
    loop {
        kept.iter().filter_map(|name| variables.value(name)).for_each(|value| code.extend(&value.mentions));
        let observed = report.summary.computed.iter().chain(&report.summary.asked);
        let names = code.symbols().chain(&code.words).chain(observed);
        // One that is not there would hide a global one.
        let names: Vec<_> =
            names.map(|name| format!("{local}{}>", if name.starts_with("..") { "..." } else { name })).collect();
        let count = kept.len();
        kept.extend(variables.reach(names.iter().map(String::as_str)).into_iter().map(str::to_owned));
        if kept.len() == count {
            break;
        }
    }
    // A model that is saved or sent takes its whole environment along.
    let leaves_r = !files.effects.is_empty() || report.has(Flag::Forked) || kept.iter().any(|name| is_native(name));
    let is_open = code.dynamic || code.lists_names || code.may(Does::OpenEnvironment) || code.has_any(LOOK_AROUND);
    // This says only which cell they are, and a result may refer to that.
    kept.insert(frames);
    kept.extend(report.values.iter().map(|sent| sent.name.clone()).filter(|name| is_cell(name)));
    (!leaves_r && !is_open && !report.has_pieces).then_some(kept)
}
