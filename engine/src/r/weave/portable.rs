//! The engine's half of the portable file tracer. R reports its own file functions and the commands that it runs
//! (`r/R/portable.R`). Whether an expression may reach compiled code is told from its forecast.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::Flow;
use super::footprint::Forecast;
use super::loading::only_loads;
use super::session::{Session, working_folder};
use crate::disk::file_tracer::Access;
use crate::disk::{Ledger, named_paths};
use crate::language::rds::{Node, Reply};
use crate::language::vocabulary::{ATTACH_PACKAGES, CALL_COMPILED, is_base};
use crate::model::diagnostic::Result;
use crate::model::file::{FileName, Reach, normalise};
use crate::model::variable::OWN_DEVICE;

/// The parts of R that open files without its file functions, or have other processes do so.
const UNWATCHED: &[&str] = &["parallel", "tcltk", "tools"];
/// Packages whose devices may write the weaver's figures. Those of any other count as data, which costs time.
const DEVICES: &[&str] = &["Cairo", "ragg", "svglite", "tikz"];

impl Session<'_> {
    /// R reads its profile, and what that names, before our runtime can watch.
    pub(super) fn guess_startup_files(&self, ledger: &mut Ledger) -> Result<()> {
        let (disk, folder) = (self.job.disk, working_folder(self.job));
        let mut inside = folder.ancestors().take_while(|above| above.starts_with(disk.root()));
        let start = inside.find(|above| above.join(".Rprofile").exists()).unwrap_or(&folder);
        let homes = [Some(start.to_owned()), env::home_dir()].into_iter().flatten();
        let usual = homes.flat_map(|home| [".Renviron", ".Rprofile"].map(|name| home.join(name)));
        let chosen = ["R_ENVIRON_USER", "R_PROFILE_USER"].into_iter().filter_map(env::var_os);
        let mut queue: Vec<_> = usual.chain(chosen.map(|name| normalise(&start.join(name)))).collect();
        let mut seen = HashSet::new();
        while let Some(path) = queue.pop() {
            let is_code = path.ends_with(".Rprofile") || FileName(path.clone()).has_extension(&["r"]);
            if seen.insert(path.clone()) && is_code && path.is_file() {
                let text = String::from_utf8_lossy(&fs::read(&path).unwrap_or_default()).into_owned();
                queue.extend(named_paths(text.split(['"', '\'']), start).into_iter().filter(|path| path.is_file()));
            }
            ledger.note(Access::Read(path))?;
        }
        Ok(())
    }

    /// Chunk options and hooks run in every weave, and may read anything.
    pub(super) fn begin_portably(&self) -> Result<()> {
        let mut ledger = self.job.ledger.lock();
        ledger.await_build()?;
        ledger.trees.source = Some(self.job.source.clone());
        ledger.writes_between = DEVICES.iter().any(|package| self.locator.mentions(package));
        ledger.note_tree(&FileName::default(), &Reach::Data)
    }

    pub(super) fn answer_access(&mut self, message: &Node) -> Flow<()> {
        let (access, targets) = (message.get("access").string(), message.get("to").paths());
        for (index, path) in message.get("paths").paths().iter().enumerate() {
            note(&mut self.job.ledger.lock(), &access, path, targets.get(index))?;
        }
        Ok(self.r.pipes.reply(&Reply::Null)?)
    }

    /// For a forked worker, which has left the details in the file at `request` and waits until that is gone.
    pub(super) fn note_access(&mut self, access: &str, request: &Path, _: Option<&PathBuf>) -> Flow<()> {
        let bytes = fs::read(request)?;
        let fields: Vec<PathBuf> =
            bytes.split(|byte| *byte == 0).map(|field| OsStr::from_bytes(field).into()).collect();
        for pair in fields.chunks_exact(2) {
            note(&mut self.job.ledger.lock(), access, &pair[0], pair.get(1))?;
        }
        Ok(fs::remove_file(request)?)
    }

    /// Whether the expression may run code that opens files without R's help.
    fn may_work_unseen(&self, forecast: &Forecast) -> bool {
        let (code, variables) = (&forecast.code, &self.mirror.variables);
        let is_unwatched = |package: &String| !is_base(package) || UNWATCHED.contains(&package.as_str());
        let held = variables.reach(forecast.variables.iter().map(String::as_str));
        let reaches_package = forecast.packages.iter().any(is_unwatched)
            || code.dynamic
            || code.has_any(ATTACH_PACKAGES)
            || held.into_iter().filter_map(|name| variables.get(name)).any(|binding| binding.value.has_s4);
        !code.only_defines && !only_loads(code) && (reaches_package || code.has_any(CALL_COMPILED))
    }

    /// An expression is about to run.
    pub(super) fn guess_reads(&mut self, forecast: &Forecast) -> Flow<()> {
        let mut ledger = self.job.ledger.lock();
        if self.may_work_unseen(forecast) {
            let values = forecast.variables.iter().filter_map(|name| self.mirror.variables.get(name));
            let in_values = values.clone().flat_map(|binding| &binding.value.mentions.words);
            let texts = forecast.code.literals.iter().chain(&forecast.code.words).chain(in_values);
            // A cluster's workers are R processes, which may source any script.
            let has_workers = values.into_iter().any(|binding| binding.value.classes.contains("cluster"));
            let reach = if has_workers { Reach::DataAndScripts } else { Reach::Data };
            ledger.call_unseen(&texts.cloned().collect::<Vec<_>>(), &self.folder, reach)?;
        } else if self.mirror.variables.get(OWN_DEVICE).is_some() {
            // A device may number its files, and writes them when it sees fit.
            ledger.expect_writes()?;
        }
        Ok(())
    }

    /// pandoc reads what the document names, and writes the result.
    pub(super) fn guess_weavers_files(&self, ledger: &mut Ledger, principal: &[FileName]) -> Result<()> {
        let disk = self.job.disk;
        if !principal.is_empty() {
            let text = String::from_utf8_lossy(&fs::read(disk.path(&self.job.source)).unwrap_or_default()).into_owned();
            named_paths([text.as_str()], &working_folder(self.job))
                .into_iter()
                .filter(|path| path.is_file())
                .try_for_each(|path| ledger.note(Access::Read(path)))?;
        }
        principal.iter().try_for_each(|name| ledger.adopt_written(&disk.path(name)))
    }
}

/// `second` is the new name in a rename, or the command that runs in the folder `path`.
fn note(ledger: &mut Ledger, access: &str, path: &Path, second: Option<&PathBuf>) -> Result<()> {
    let path = normalise(path);
    match (access, second) {
        ("read", _) => ledger.note(Access::Read(path)),
        ("list", _) => ledger.note(Access::List(path)),
        ("write", _) => ledger.note(Access::Write { path, keeps_content: false }),
        ("update", _) => ledger.note(Access::Write { path, keeps_content: true }),
        ("open", _) => ledger.suspect(&path),
        ("folder", _) => {
            // `dir.create` may make the folders above too.
            let missing: Vec<_> = path.ancestors().skip(1).take_while(|above| !above.exists()).collect();
            let folders = missing.into_iter().rev().chain([path.as_path()]);
            folders.into_iter().try_for_each(|folder| ledger.note(Access::MakeFolder(folder.to_owned())))
        }
        ("remove", _) => remove_tree(ledger, &path),
        ("rename", Some(to)) => ledger.note(Access::Rename { from: path, to: normalise(to) }),
        ("run", Some(command)) => ledger.start_unseen(&command.to_string_lossy(), &path),
        ("unseen", _) => ledger.expect_writes().and_then(|()| ledger.suspect(&path)),
        ("expand", _) => ledger.pass_on(&path, false),
        _ => ledger.note(Access::Probe(path.clone())).and_then(|()| ledger.pass_on(&path, true)),
    }
}

fn remove_tree(ledger: &mut Ledger, path: &Path) -> Result<()> {
    if !path.is_symlink() {
        fs::read_dir(path).into_iter().flatten().flatten().try_for_each(|entry| remove_tree(ledger, &entry.path()))?;
    }
    ledger.note(Access::Remove(path.to_owned()))
}
