//! Judges the records of version 0.1.0, whose observers missed some files and some state. They are those that name no tracer.

use orchestrate_store::Fingerprint;

use crate::build::Record;
use crate::disk::{Disk, editions, may_have_missed, was_traced_portably};
use crate::model::{Detail, Reason, Sight, Subject, kind};
use crate::source::Unit;

fn is_old(record: &Record) -> bool {
    !record.reads.iter().any(|read| matches!(read.subject, Subject::Tracer(_)))
}

/// Whether it came from the portable tracer, which left no mark on the traces of its expressions.
pub(super) fn has_unsound_traces(record: &Record) -> bool {
    is_old(record) && was_traced_portably(&record.reads)
}

/// The reason to run the stage again, if it may have read something that its record lacks.
pub(crate) fn distrust(record: &Record, unit: &Unit, disk: &Disk) -> Option<Reason> {
    if !is_old(record) {
        return None;
    }
    let sources = record.sources.iter().filter_map(|source| disk.store.get(source.content).ok().flatten());
    let sources: Vec<_> = sources.map(|text| String::from_utf8_lossy(&text).into_owned()).collect();
    let command = unit.command().map(|step| &step.run);
    let code = sources.iter().chain(command).chain(unit.parameters.values()).map(String::as_str);
    let is_incomplete = was_traced_portably(&record.reads) || may_have_missed(&record.reads, code, disk);
    let by_tracer = Sight::Kernel.read().against(Fingerprint::ABSENT).filter(|_| is_incomplete);
    by_tracer.or_else(|| doubt_of_expressions(record, unit, disk))
}

fn doubt_of_expressions(record: &Record, unit: &Unit, disk: &Disk) -> Option<Reason> {
    let stage = unit.stages().into_iter().next().filter(|_| !record.sources.is_empty())?;
    let libraries: Vec<_> = record.libraries.iter().map(|name| disk.path(name)).collect();
    let graph = disk.store.graph::<Detail>(&unit.stage_id(stage)).ok()?;
    let mut expressions = graph.nodes.iter().filter(|node| node.kind == kind::EXPRESSION);
    expressions
        .find_map(|node| editions::doubt(&disk.store.trace(node.trace?).ok()??, &node.body.code, disk, &libraries))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::Options;
    use crate::build::Roster;
    use crate::model::Caller;
    use crate::model::FileName;
    use crate::model::Read;
    use crate::source::Config;
    use crate::source::Workspace;

    fn is_distrusted(command: &str, files: &[(&str, &str)], sight: Option<Sight>) -> bool {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("orchestrate.yaml"), format!("steps:\n  - name: s\n    run: {command}"))
            .unwrap();
        let workspace = Workspace::new(folder.path(), Config::load(folder.path()).unwrap()).unwrap();
        let roster = Roster::acquire(&workspace, Options::default(), Caller::silent()).unwrap();
        let read =
            |(name, content): &(&str, &str)| Read::new(Subject::File(FileName(name.into())), Fingerprint::of(content));
        let record =
            Record { reads: files.iter().map(read).chain(sight.map(Sight::read)).collect(), ..Record::default() };
        distrust(&record, &roster.units[0], &roster.context().disk).is_some()
    }

    #[test]
    fn an_old_record_is_distrusted_only_if_it_may_lack_a_file() {
        let (shell, sort) = (("/bin/sh", "a"), ("/usr/bin/sort", "b"));
        assert!(!is_distrusted("/usr/bin/sort in > /dev/null", &[shell, sort], None));
        assert!(is_distrusted("sort in", &[shell], None));
        assert!(!is_distrusted("sort in", &[shell], Some(Sight::Portable)));
        assert!(is_distrusted("sort in", &[shell, ("/usr/bin/sort", "unreadable")], None));
        assert!(is_distrusted("sort /usr/local/data/in", &[shell, sort], None));
        assert!(!is_distrusted("sort /usr/local/data/in", &[shell, sort], Some(Sight::Kernel)));
    }
}
