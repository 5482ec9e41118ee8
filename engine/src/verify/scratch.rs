//! One build from nothing, in a copy of the sources and with a store of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::copy::{Copier, Replica};
use super::failure::{self, Failure};
use super::guard::{Guard, real_path};
use super::plan::Plan;
use super::snapshot::Build;
use crate::build::stage::note_name;
use crate::build::{self, Executor, Options, Roster, slurm};
use crate::disk::{Output, temporary_folder, unfinished_outputs};
use crate::model::{Caller, FileName, Halt, State, Subject};
use crate::source::{Unit, Workspace};

/// With no records, each build may show one more file that the code reaches by `../`.
const MOST_ATTEMPTS: usize = 6;

pub struct Scratch {
    pub build: Build,
    pub replica: Replica,
    pub failures: Vec<Failure>,
    pub notes: Vec<String>,
    _folder: TempDir,
}

impl Scratch {
    /// `first` is an earlier scratch build, which has shown what the code reads and writes.
    pub fn build(roster: &Roster, plan: &Plan, first: Option<&Build>, caller: &Caller) -> Result<Self, Halt> {
        let scratch = Self::build_without(&[], roster, plan, first, caller)?;
        // With no records, a file that the code opened for update may be an input or a committed output. Only a build
        // without it can tell.
        let outputs = scratch.build.records().flat_map(|record| &record.outputs);
        let updated = outputs.filter(|output| output.before != State::Absent && output.name.is_in_workspace());
        let updated: Vec<_> = updated.map(|output| roster.context().disk.path(&output.name)).collect();
        if plan.has_records || first.is_some() || updated.is_empty() {
            return Ok(scratch);
        }
        let without = Self::build_without(&updated, roster, plan, first, caller)?;
        Ok(if without.failures.len() > scratch.failures.len() { scratch } else { without })
    }

    fn build_without(
        left_out: &[PathBuf],
        roster: &Roster,
        plan: &Plan,
        first: Option<&Build>,
        caller: &Caller,
    ) -> Result<Self, Halt> {
        let mut outside = foreseen(roster, plan, first);
        let (mut notes, mut attempts) = (Vec::new(), 0);
        loop {
            attempts += 1;
            let folder = folder_for_copy(roster)?;
            let mut copier = copier(roster, plan, first, caller, folder.path());
            copier.outputs.extend(left_out.iter().map(|path| (path.clone(), State::Absent)));
            copier.copy_workspace()?;
            outside.iter().try_for_each(|subject| copier.bring(subject).map(drop))?;
            let workspace = Workspace::new(&copier.replica.root(), roster.context().workspace().config.clone())?;
            let cache_dir = Some(folder.path().join("store"));
            let options = Options { always: true, cache_dir, ..plan.options(&workspace.root) };

            let guard = Guard::raise(roster, plan, &folder.path().join("guard"))?;
            let failures = failure::build(&workspace, options.clone(), caller);
            let mut built = Roster::inspect(&workspace, options)?;
            let selected = build::select(&mut built);
            notes.extend(guard.restore(written_outside(&built, folder.path()))?);
            let (failures, _) = (failures?, selected?);

            let reads = built.records.values().flat_map(|record| &record.reads);
            let reads = reads.chain(failures.iter().flat_map(|failure| &failure.reads));
            let sought: Vec<_> = reads.filter_map(|read| beside_workspace(&read.subject, &copier.replica)).collect();
            let mut has_grown = false;
            for subject in sought {
                has_grown |= outside.insert(subject.clone()) && copier.bring(&subject)?;
            }
            if !has_grown || attempts == MOST_ATTEMPTS {
                notes.append(&mut copier.notes);
                let build = Build::of(&built, plan, Some(&copier.replica))?;
                return Ok(Self { build, replica: copier.replica, failures, notes, _folder: folder });
            }
        }
    }
}

/// Jobs do not see this machine's temporary folder.
fn folder_for_copy(roster: &Roster) -> Result<TempDir, Halt> {
    let context = roster.context();
    Ok(match context.options.executor {
        Executor::Local => temporary_folder()?,
        Executor::Slurm => slurm::shared_folder(context.workspace(), &context.store.scratch()?)?,
    })
}

fn copier<'a>(roster: &'a Roster, plan: &Plan, first: Option<&Build>, caller: &'a Caller, at: &Path) -> Copier<'a> {
    let disk = &roster.context().disk;
    let of_first = || first.filter(|_| !plan.has_records).into_iter().flat_map(Build::records);
    let records = || roster.records.values().map(AsRef::as_ref).chain(of_first());
    let leftovers = roster.leftovers.values().filter(|output| disk.state(&disk.path(&output.name)) == output.state);
    let unfinished = unfinished(roster);
    let known = records().flat_map(|record| &record.outputs).chain(leftovers).chain(&unfinished);
    // The first scratch build's store has what it began with, and so does the workspace.
    let known = known.filter(|output| plan.has_records || output.before == State::Absent);
    let mut outputs = BTreeMap::new();
    for Output { name, before, .. } in known {
        // A script may update what another makes.
        let found = outputs.entry(disk.path(name)).or_insert(*before);
        *found = if *before == State::Absent { State::Absent } else { *found };
    }
    if !plan.has_records && first.is_none() {
        let named = || roster.units.iter().flat_map(|unit| unit.scan.named.iter().chain(&unit.scan.includes));
        let likely = roster.units.iter().flat_map(Unit::likely_documents).filter(|name| named().all(|it| it != name));
        outputs.extend(likely.map(|name| (disk.path(&name), State::Absent)));
    }
    Copier {
        context: roster.context(),
        caller,
        replica: Replica::new(at.join("copy"), disk.root()),
        outputs,
        knows_outputs: plan.has_records,
        libraries: records().flat_map(|record| &record.libraries).map(|name| disk.path(name)).collect(),
        notes: Vec::new(),
    }
}

/// What builds that failed or were killed have left behind.
fn unfinished(roster: &Roster) -> Vec<Output> {
    let stages = roster.units.iter().flat_map(|unit| unit.stages().into_iter().map(|stage| unit.stage_id(stage)));
    let (store, disk) = (&roster.context().store, &roster.context().disk);
    stages.flat_map(|id| unfinished_outputs(store, disk, &note_name(&id.unit, &id.stage))).collect()
}

/// What the code may reach by `../`. No record says how a path was spelt, so this is all that it reads near the
/// workspace, but for programs' settings. Whatever this misses costs one more attempt.
fn foreseen(roster: &Roster, plan: &Plan, first: Option<&Build>) -> BTreeSet<Subject> {
    let root = roster.context().disk.root();
    let of_first = first.into_iter().flat_map(Build::records);
    let reads = roster.records.values().map(AsRef::as_ref).chain(of_first).flat_map(|record| &record.reads);
    let named = plan.units.iter().flat_map(|unit| &unit.scan.named).filter(|_| !plan.has_records);
    let subjects = reads.map(|read| read.subject.clone()).chain(named.cloned().map(Subject::Presence));
    let is_near = |name: &FileName| {
        let shared = name.path().iter().zip(root).take_while(|(one, other)| one == other).count();
        let rest = FileName(name.path().iter().skip(shared).collect());
        name.path().is_absolute() && shared > 1 && (!rest.is_hidden() || rest.path().iter().count() == 1)
    };
    subjects.filter(|subject| subject.file().is_some_and(is_near)).collect()
}

/// A scratch build's look at something beside its copy of the workspace, as the same look at the real thing.
fn beside_workspace(subject: &Subject, replica: &Replica) -> Option<Subject> {
    let real = replica.real_name(subject.file().filter(|name| name.path().starts_with(&replica.top))?);
    Some(match subject {
        Subject::Listing(_, pattern) => Subject::Listing(real, pattern.clone()),
        _ => Subject::Presence(real),
    })
}

fn written_outside(built: &Roster, scratch: &Path) -> Vec<PathBuf> {
    let unfinished = unfinished(built);
    let outputs = built.records.values().flat_map(|record| &record.outputs).chain(&unfinished);
    let paths = outputs.map(|output| real_path(&built.context().disk.path(&output.name)));
    paths.filter(|path| !path.starts_with(scratch)).collect()
}
