//! A workspace together with what its store knows: the units, their records, and the leftover files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use orchestrate_store::{Lock, StageId, Store};
use tempfile::TempDir;

use super::slurm::{self, Orphans};
use super::upkeep::RESULT_GONE;
use super::{Context, Options, Record, store_folder};
use crate::disk::{self, Disk, Output, temporary_folder};
use crate::model::{Caller, Diagnostic, Event, FileName, Halt, Result};
use crate::source::{Stage, Unit, Workspace};

const LEFTOVERS: &str = "leftover";

pub struct Roster {
    /// Its released name. Our own code calls [`Roster::context`].
    #[doc(hidden)]
    pub site: Arc<Context>,
    pub units: Vec<Unit>,
    pub records: BTreeMap<StageId, Arc<Record>>,
    /// Files that some unit once wrote and none does now. They stay on disk, but a clean run would not have them, so
    /// no unit finds them.
    pub leftovers: BTreeMap<FileName, Output>,
    pub(crate) lock: Option<Lock>,
    /// Holds a store that is thrown away.
    _scratch: Option<TempDir>,
}

impl Roster {
    /// For looking only: it takes no lock, and changes nothing.
    pub fn inspect(workspace: &Workspace, options: Options) -> Result<Self> {
        let (folder, documents) = (store_folder(workspace, &options), workspace.documents()?);
        let load = |has_store| Self::load(workspace, &documents, options.clone(), Caller::silent(), false, has_store);
        match load(!options.no_cache && Store::exists(&folder)) {
            // The next build sets it aside, and then knows as little as this.
            Err(_) if Store::damage(&folder).is_some() => load(false),
            roster => roster,
        }
    }

    /// For changing the workspace or its store. Waits for any other process that does.
    pub fn acquire(workspace: &Workspace, options: Options, caller: Caller) -> Result<Self, Halt> {
        let (folder, config) = (store_folder(workspace, &options), &workspace.config);
        let mut documents = workspace.documents()?;
        // A store marks a workspace's root, so none is made where there is nothing to build.
        let is_empty = documents.is_empty()
            && config.scripts.is_empty()
            && config.steps.is_empty()
            && !options.targets.iter().any(|target| target.folder.join(&target.text).is_file());
        if options.no_cache || (is_empty && !Store::exists(&folder)) {
            return Ok(Self::load(workspace, &documents, options, caller, false, false)?);
        }
        let mut announced = String::new();
        let lock = loop {
            match Lock::try_take(&folder)? {
                Ok(lock) => break lock,
                Err(_) if caller.is_cancelled() => return Err(Halt::Cancelled),
                Err(holder) if holder != announced && !holder.is_empty() => {
                    caller.send(Event::Waiting { holder: holder.clone() });
                    announced = holder;
                }
                Err(_) => std::thread::sleep(Duration::from_millis(10)),
            }
        };
        if !announced.is_empty() {
            documents = workspace.documents()?;
        }
        let may_write = !lock.is_read_only();
        let load = || -> Result<Self> {
            let roster = Self::load(workspace, &documents, options.clone(), caller.clone(), may_write, true)?;
            // What a killed build left is for someone who can write to clear up.
            if may_write {
                roster.recover(lock.was_abandoned())?;
            }
            Ok(roster)
        };
        let mut roster = match load() {
            Err(_) if set_aside_if_damaged(&folder, &caller)? => load(),
            roster => roster,
        }?;
        roster.lock = Some(lock);
        Ok(roster)
    }

    /// Clears up after a build or a job that was killed.
    fn recover(&self, was_abandoned: bool) -> Result<()> {
        let (context, orphans) = (&self.site, slurm::settle_orphans(&self.site)?);
        if orphans == Orphans::MayBeRunning {
            return Ok(());
        }
        let mut notices = Vec::new();
        if was_abandoned || orphans == Orphans::Ended {
            let outputs = self.outputs().map(|output| &output.name);
            disk::sweep(&context.disk, outputs.chain(self.units.iter().filter_map(Unit::source)).cloned());
            notices = disk::untold_copies(&context.disk);
        }
        notices.extend(disk::restore_inputs(&context.disk, None)?);
        notices.into_iter().for_each(|notice| context.caller.notice(None, notice));
        Ok(())
    }

    /// Sets the database aside if it has failed because it is damaged. If so, this roster is of no more use, and one
    /// that is acquired afterwards has no results.
    pub fn set_aside_damage(&mut self) -> Result<bool> {
        let Context { store, caller, .. } = &*self.site;
        if self.lock.is_none() || !orchestrate_store::Error::take_suspicion() {
            return Ok(false);
        }
        store.roll_back();
        if !set_aside_if_damaged(store.folder(), caller)? {
            return Ok(false);
        }
        // The records were read whole, and are all that tells our outputs from the author's files.
        let successor = Store::open(store.folder())?;
        for (id, record) in &self.records {
            successor.put_record(id, &Record { expires: Some(RESULT_GONE), ..Record::clone(record) })?;
        }
        for (name, output) in &self.leftovers {
            successor.put_note(LEFTOVERS, &name.to_string(), output)?;
        }
        successor.commit()?;
        Ok(true)
    }

    fn load(
        workspace: &Workspace,
        documents: &[PathBuf],
        options: Options,
        caller: Caller,
        may_write: bool,
        has_store: bool,
    ) -> Result<Self> {
        let scratch = (!has_store).then(temporary_folder).transpose()?;
        let folder =
            scratch.as_ref().map_or_else(|| store_folder(workspace, &options), |scratch| scratch.path().to_owned());
        let context = Context::open(workspace, &folder, options, caller)?;
        let records: BTreeMap<StageId, Arc<Record>> = context.store.records()?.into_iter().collect();
        let leftovers = context.store.notes::<Output>(LEFTOVERS)?;
        let leftovers = leftovers.into_iter().map(|(_, output)| (output.name.clone(), output)).collect();
        let documents = documents.iter().cloned().map(FileName).collect();
        let units = super::discover::discover(&context, documents, &seen_included(&context, &records), may_write)?;
        Ok(Self { site: Arc::new(context), units, records, leftovers, lock: None, _scratch: scratch })
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.site
    }

    pub(super) fn disk(&self) -> &Disk {
        &self.site.disk
    }

    pub(crate) fn options_mut(&mut self) -> Result<&mut Options> {
        let shared = || Diagnostic::new("the build has already begun").note("this is a fault in orchestrate");
        Ok(&mut Arc::get_mut(&mut self.site).ok_or_else(shared)?.options)
    }

    pub fn record(&self, unit: &Unit, stage: Stage) -> Option<&Arc<Record>> {
        self.records.get(&unit.stage_id(stage))
    }

    /// The records of the stages that the unit goes through.
    pub fn records_of<'a>(&'a self, unit: &'a Unit) -> impl Iterator<Item = &'a Arc<Record>> {
        unit.stages().into_iter().filter_map(|stage| self.record(unit, stage))
    }

    /// Every record under the unit's name, of other ways to build it too.
    pub fn all_records_of<'a>(&'a self, unit: &'a str) -> impl Iterator<Item = (&'a StageId, &'a Arc<Record>)> {
        let first = StageId { unit: unit.to_owned(), stage: String::new() };
        self.records.range(first..).take_while(move |(id, _)| id.unit == unit)
    }

    pub(super) fn has_run(&self, unit: &Unit) -> bool {
        self.records_of(unit).next().is_some()
    }

    /// Those of every record.
    pub(super) fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.records.values().flat_map(|record| &record.outputs)
    }

    pub(super) fn outputs_of<'a>(&'a self, unit: &'a Unit) -> impl Iterator<Item = &'a Output> {
        self.records_of(unit).flat_map(|record| &record.outputs)
    }

    /// Whether the file is an output of the unit, in any way to build it.
    pub(super) fn has_ever_written(&self, unit: &Unit, name: &FileName) -> bool {
        self.all_records_of(&unit.name).any(|(_, record)| record.output(name).is_some())
    }

    pub fn add_leftover(&mut self, output: Output) -> Result<()> {
        self.site.store.put_note(LEFTOVERS, &output.name.to_string(), &output)?;
        self.leftovers.insert(output.name.clone(), output);
        Ok(())
    }

    pub fn remove_leftover(&mut self, name: &FileName) -> Result<()> {
        if self.leftovers.remove(name).is_some() {
            self.site.store.remove_note(LEFTOVERS, &name.to_string())?;
        }
        Ok(())
    }
}

impl Drop for Roster {
    fn drop(&mut self) {
        if self.lock.is_none() {
            return;
        }
        disk::end_rewriting(&self.site.store);
        // One bad row may be read many times.
        let losses = match self.site.store.take_losses().max(Store::take_bad_rows().into()) {
            0 => None,
            1 => Some("a stored result was".to_owned()),
            count => Some(format!("{count} stored results were")),
        };
        let notice = losses.map(|losses| {
            Diagnostic::new(format!("{losses} damaged or missing, and could not be reused"))
                .hint("`orchestrate cache check` looks for more")
        });
        let problem = self.set_aside_damage().err();
        notice.into_iter().chain(problem).for_each(|notice| self.site.caller.notice(None, notice));
    }
}

fn set_aside_if_damaged(folder: &Path, caller: &Caller) -> Result<bool> {
    let Some(damage) = Store::damage(folder) else { return Ok(false) };
    let notice = Diagnostic::new("the store's database is damaged, so everything is computed again")
        .note(damage)
        .hint(format!("it is set aside as {}", Store::set_aside(folder)?.display()));
    caller.notice(None, notice);
    Ok(true)
}

/// The documents that another was seen to include, by whatever name, as long as that one is unchanged.
fn seen_included(context: &Context, records: &BTreeMap<StageId, Arc<Record>>) -> BTreeSet<FileName> {
    let disk = &context.disk;
    let sources =
        records.values().filter_map(|record| record.sources.split_first()).filter(|(_, rest)| !rest.is_empty());
    let current = sources.filter(|(main, _)| disk.content(&disk.path(&main.name)) == main.content);
    current.flat_map(|(_, rest)| rest).map(|source| source.name.clone()).collect()
}
