//! The engine's half of the portable file tracer. R reports its own file functions and the commands that it runs
//! (`r/R/observe-files.R`). Whether an expression may reach compiled code is told from its forecast.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::locate::Locator;
use super::{Flow, Job};
use crate::disk::{Access, Ledger, named_paths, programs};
use crate::language::{Does, is_base, known};
use crate::model::protocol::FileAccess;
use crate::model::{FileName, OWN_DEVICE, Reach, Result, normalise};
use crate::reuse::{Course, Forecast, Variables};

/// The parts of R that open files without its file functions, or have other processes do so.
const UNWATCHED: &[&str] = &["parallel", "tcltk", "tools"];

/// R reads its profile, and what that names, before our runtime can watch.
pub(super) fn guess_startup_files(job: &Job, ledger: &mut Ledger) -> Result<()> {
    let start = job.profile_folders().into_iter().find(|above| above.join(".Rprofile").exists());
    let start = &start.unwrap_or_else(|| job.folder());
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
pub(super) fn begin(job: &Job, locator: &Locator) -> Result<()> {
    let mut ledger = job.ledger.lock();
    ledger.await_build()?;
    ledger.trees.source = Some(job.source.clone());
    // The figures of any other package's device count as data, which costs time.
    ledger.writes_between =
        known::packages().flat_map(|(_, known)| known.devices.iter()).any(|word| locator.mentions(word));
    ledger.note_tree(&FileName::default(), &Reach::Data)
}

/// A forked worker has left the details in the file at `request`, and waits until that is gone.
pub(super) fn note_from_fork(job: &Job, access: FileAccess, request: &[u8]) -> Flow<()> {
    let request = OsStr::from_bytes(request);
    let fields: Vec<PathBuf> =
        fs::read(request)?.split(|byte| *byte == 0).map(|it| OsStr::from_bytes(it).into()).collect();
    fields.chunks_exact(2).try_for_each(|pair| note(&mut job.ledger.lock(), access, &pair[0], pair.get(1)))?;
    Ok(fs::remove_file(request)?)
}

/// Whether the expression may run code that opens files without R's help.
fn may_work_unseen(variables: &Variables, forecast: &Forecast) -> bool {
    let code = &forecast.code;
    let is_unwatched = |package: &String| !is_base(package) || UNWATCHED.contains(&package.as_str());
    let mut held = variables.values_behind(forecast.variables.iter().map(String::as_str));
    let reaches_package = forecast.packages.iter().any(is_unwatched)
        || code.dynamic
        || code.may(Does::Attach)
        || held.any(|value| value.has_s4);
    !code.only_defines && !code.only_loads() && (reaches_package || code.may(Does::CallCompiled))
}

/// An expression is about to run.
pub(super) fn guess_reads(job: &Job, course: &Course, forecast: &Forecast) -> Flow<()> {
    let (mut ledger, variables) = (job.ledger.lock(), &course.mirror.variables);
    if may_work_unseen(variables, forecast) {
        let values = forecast.variables.iter().filter_map(|name| variables.get(name));
        let in_values = values.clone().flat_map(|binding| &binding.value.mentions.words);
        let texts = forecast.code.literals.iter().chain(&forecast.code.words).chain(in_values);
        // A cluster's workers are R processes, which may source any script.
        let has_workers = values.into_iter().any(|binding| binding.value.classes.contains("cluster"));
        let reach = if has_workers { Reach::DataAndScripts } else { Reach::Data };
        programs::call_unseen(&mut ledger, &texts.cloned().collect::<Vec<_>>(), &course.folder, reach)?;
    } else if variables.get(OWN_DEVICE).is_some() {
        // A device may number its files, and writes them when it sees fit.
        ledger.expect_writes()?;
    }
    Ok(())
}

/// pandoc reads what the document names, and writes the result.
pub(super) fn guess_weavers_files(job: &Job, ledger: &mut Ledger, principal: &[FileName]) -> Result<()> {
    let disk = job.disk;
    if !principal.is_empty() {
        let text = String::from_utf8_lossy(&fs::read(disk.path(&job.source)).unwrap_or_default()).into_owned();
        let mut named = named_paths([text.as_str()], &job.folder()).into_iter().filter(|path| path.is_file());
        named.try_for_each(|path| ledger.note(Access::Read(path)))?;
    }
    principal.iter().try_for_each(|name| ledger.adopt_written(&disk.path(name)))
}

/// `second` is the new name in a rename, or the command that runs in the folder `path`.
pub(super) fn note(ledger: &mut Ledger, access: FileAccess, path: &Path, second: Option<&PathBuf>) -> Result<()> {
    let path = normalise(path);
    match (access, second) {
        (FileAccess::Read, _) => ledger.note(Access::Read(path)),
        (FileAccess::List, _) => ledger.note(Access::List(path)),
        (FileAccess::Write, _) => ledger.note(Access::Write { path, keeps_content: false }),
        (FileAccess::Update, _) => ledger.note(Access::Write { path, keeps_content: true }),
        (FileAccess::Open, _) => ledger.suspect(&path),
        (FileAccess::Folder, _) => {
            // `dir.create` may make the folders above too.
            let missing: Vec<_> = path.ancestors().skip(1).take_while(|above| !above.exists()).collect();
            let mut folders = missing.into_iter().rev().chain([path.as_path()]);
            folders.try_for_each(|folder| ledger.note(Access::MakeFolder(folder.to_owned())))
        }
        (FileAccess::Remove, _) => remove_tree(ledger, &path),
        (FileAccess::Rename, Some(to)) => ledger.note(Access::Rename { from: path, to: normalise(to) }),
        (FileAccess::Run, Some(command)) => programs::start_unseen(ledger, &command.to_string_lossy(), &path),
        (FileAccess::Unseen, _) => ledger.expect_writes().and_then(|()| ledger.suspect(&path)),
        (FileAccess::Expand, _) => programs::pass_on(ledger, &path, false),
        _ => ledger.note(Access::Probe(path.clone())).and_then(|()| programs::pass_on(ledger, &path, true)),
    }
}

fn remove_tree(ledger: &mut Ledger, path: &Path) -> Result<()> {
    if !path.is_symlink() {
        fs::read_dir(path).into_iter().flatten().flatten().try_for_each(|entry| remove_tree(ledger, &entry.path()))?;
    }
    ledger.note(Access::Remove(path.to_owned()))
}
