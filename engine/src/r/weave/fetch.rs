//! Gives R the values that it asks for.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use lazy_regex::bytes_regex;
use orchestrate_store::{Fingerprint, Store};

use super::{Flow, Job, Stop};
use crate::language::{Reply, ToR};
use crate::model::protocol::Stored;
use crate::model::{Event, Value, is_entry};
use crate::r::interpreter::Interpreter;
use crate::reuse::{Recipe, Variables};

/// Paths under the temporary folder of the process that made a value become paths under this one's. The two names
/// are equally long, or the trace would be stale.
fn relocate(bytes: &mut [u8], old: &[u8], new: &[u8]) {
    if old.len() == new.len() {
        let found: Vec<usize> = memchr::memmem::find_iter(bytes, old).collect();
        found.into_iter().for_each(|start| bytes[start..start + new.len()].copy_from_slice(new));
    }
}

/// A setting does not say which process made it, so that one's temporary folder is told by its form. `None` if it lay
/// elsewhere than this one's does.
pub(super) fn relocate_setting(mut bytes: Vec<u8>, temporary: &[u8]) -> Option<Vec<u8>> {
    let form = bytes_regex!(r"orchestrate-[A-Za-z0-9]{6}/Rtmp[A-Za-z0-9]{6}");
    for found in form.find_iter(&bytes).map(|found| found.range()).collect::<Vec<_>>() {
        let (parent, own) = temporary.split_at(temporary.len().checked_sub(found.len())?);
        bytes[..found.start].ends_with(parent).then(|| bytes[found].copy_from_slice(own))?;
    }
    Some(bytes)
}

/// Of a setting's bytes, whichever process made them.
pub(super) fn steady_fingerprint(mut bytes: Vec<u8>, temporary: &[u8]) -> Fingerprint {
    relocate(&mut bytes, temporary, &vec![0; temporary.len()]);
    Fingerprint::of(bytes)
}

pub(super) fn stored_bytes(store: &Store, value: &Value, temporary: &[u8]) -> Flow<Option<Vec<u8>>> {
    let mut bytes = value.object.map(|object| store.get(object)).transpose()?.flatten();
    if let (Some(bytes), Some(old)) = (&mut bytes, &value.temporary) {
        relocate(bytes, old, temporary);
    }
    Ok(bytes)
}

/// Streams each value after a header that names it, as `receive_values` reads them.
fn send(store: &Store, variables: &Variables, names: &[String], temporary: &[u8], sink: &mut dyn Write) -> Flow<()> {
    for (name, binding) in names.iter().filter_map(|name| Some((name, variables.get(name)?))) {
        let value = &binding.value;
        let unseeded = value.generator.is_some_and(|(_, seeded)| !seeded);
        sink.write_all(&Stored { name: name.clone(), refs: value.refs.clone(), unseeded }.to_r().to_bytes())?;
        let sound = match value.object {
            Some(object) if value.temporary.is_none() => store.copy(object, sink)?,
            _ => stored_bytes(store, value, temporary)?.map(|bytes| sink.write_all(&bytes)).transpose()?.is_some(),
        };
        if !sound {
            return Err(Stop::Retry((*binding.recipe).clone()));
        }
    }
    Ok(sink.write_all(&Reply::Null.to_bytes())?)
}

pub(super) fn answer(job: &Job, r: &mut Interpreter, variables: &mut Variables, name: &str) -> Flow<()> {
    let (names, temporary) = (variables.fetch_order(name)?, r.temporary().to_vec());
    send(&job.disk.store, variables, &names, &temporary, &mut r.pipes.replies)?;
    for name in names.iter().filter(|name| !is_entry(name)) {
        let bytes = variables.value(name).map_or(0, |value| value.size);
        job.caller.send(Event::Fetched { unit: job.unit.to_owned(), name: name.clone(), bytes });
    }
    let reached: Vec<_> = variables.reach(names.iter().map(String::as_str)).into_iter().map(str::to_owned).collect();
    reached.iter().for_each(|name| variables.mark_live(name));
    Ok(())
}

/// A forked `process` waits for a file to appear.
pub(super) fn answer_fork(job: &Job, r: &Interpreter, variables: &Variables, name: &str, process: &str) -> Flow<()> {
    let (names, draft) = (variables.fetch_order(name)?, r.file("answer"));
    send(&job.disk.store, variables, &names, r.temporary(), &mut File::create(&draft)?)?;
    Ok(fs::rename(draft, r.file(format!("answer-{process}")))?)
}

/// What must run in another attempt, if reuse may be why R is gone: it could not ask for a variable, or it crashed in
/// code that was given empty pointers or a package without its state. What is `forced` has run already.
pub(super) fn recipe_after_exit(
    r: &Interpreter,
    status: ExitStatus,
    variables: &Variables,
    forced: &Recipe,
) -> Option<Recipe> {
    if let Ok(name) = fs::read_to_string(r.file("needed")) {
        return Some(variables.recipe_of(name.trim_end_matches('\n')));
    }
    status.signal().filter(|signal| [libc::SIGSEGV, libc::SIGABRT, libc::SIGBUS].contains(signal))?;
    let mut recipe = variables.recipe_for_pointers(variables.global_names());
    let states =
        variables.states().map(|(_, name)| name.as_str()).chain(variables.entries().map(|entry| entry.variable));
    recipe.extend(states.filter_map(|name| variables.fetch_order(name).err()).flatten());
    (!recipe.is_subset(forced)).then_some(recipe)
}
