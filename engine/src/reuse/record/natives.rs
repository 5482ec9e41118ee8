//! Native objects. Any use of one counts as a change to it, unless there is a reason here why it was only read.

use std::collections::BTreeSet;

use super::Ended;
use crate::disk::FileUse;
use crate::language::{Does, Mentions, is_base, known};
use crate::model::{FileName, Value, is_hidden, is_native, is_pointer};
use crate::reuse::{Mirror, Outside, Report, Scene};

/// The package that `known.yaml` names for the addresses of compiled routines.
const ROUTINES: &str = "base";

/// Takes the native objects that were only read out of the report.
pub(super) fn drop_mere_reads(scene: Scene, Ended { read, files, .. }: &Ended, code: &Mentions, report: &mut Report) {
    let (mirror, Report { values, rechecked, summary, .. }) = (&scene.course.mirror, report);
    let earlier = |name: &str| mirror.variables.value(name).filter(|_| is_pointer(name));
    if files.effects.is_empty() && only_queries(mirror, code, read) {
        values.retain(|sent| earlier(&sent.name).is_none() && !rechecked.contains(&sent.name));
    }
    let packages = |cell: &str| -> Vec<&String> {
        let constants = summary.constants.iter().zip(&summary.constant_for);
        constants.filter(|(id, _)| *id == cell).map(|(_, name)| name).collect()
    };
    let is_unchanged = |value: &Value, package: &str| match package {
        ROUTINES => value.is_constant,
        _ => known::package(package).is_some_and(|known| {
            !code.symbols().chain(code.qualified.iter().map(|(_, name)| name)).any(|name| known.changers.has(name))
        }),
    };
    values.retain(|sent| {
        let packages = packages(&sent.name);
        packages.is_empty()
            || !earlier(&sent.name).is_some_and(|value| packages.iter().all(|name| is_unchanged(value, name)))
    });
    for sent in values.iter_mut().filter(|sent| packages(&sent.name) == [ROUTINES]) {
        sent.value.is_constant = earlier(&sent.name).is_none() && built_stateless_library(scene.outside, files);
    }
}

/// Whether the step compiled something, in which no variable outlives a call.
fn built_stateless_library(outside: &dyn Outside, files: &FileUse) -> bool {
    let is_library = |name: &FileName| name.path().extension() == Some("so".as_ref());
    let built = || files.effects.iter().filter(|effect| is_library(&effect.name));
    let verdicts: Vec<bool> = built().filter_map(|effect| outside.is_stateless(effect.state.object()?)).collect();
    let is_authors = |name: &FileName| name.is_in_workspace() || name.is_temporary();
    let mut loaded = files.reads.iter().filter_map(|read| read.subject.file()).filter(|name| is_library(name));
    let loads_others = loaded.any(|name| is_authors(name) && built().all(|effect| effect.name != *name));
    !verdicts.is_empty() && !verdicts.contains(&false) && !loads_others
}

/// Whether the step only queried the databases that it used.
fn only_queries(Mirror { variables, packages, .. }: &Mirror, code: &Mentions, read: &BTreeSet<String>) -> bool {
    let called = code.calls.iter().filter_map(|name| Some((packages.providing_package(name)?, name.as_str())));
    let called = called.chain(code.qualified.iter().map(|(package, name)| (package.as_str(), name.as_str())));
    let called: Vec<_> = called.filter(|(package, _)| !is_base(package)).collect();
    let is_query = |(package, name): &(&str, &str)| {
        known::package(package).is_some_and(|known| known.queries.has(name) && !known.no_queries.has(name))
            && (code.has_query || !Does::SendSql.includes(name))
    };
    let holders = read.iter().filter(|name| !is_hidden(name)).filter_map(|name| variables.value(name));
    let mut holders = holders.filter(|value| value.refs.iter().any(|cell| is_native(cell)));
    let is_connection = |class: &String| known::packages().any(|(_, known)| known.connection_classes.has(class));
    !called.is_empty()
        && !code.has_statement
        && !code.dynamic
        && called.iter().all(is_query)
        && holders.all(|value| value.classes.iter().any(is_connection))
}
