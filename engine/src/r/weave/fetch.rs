//! Gives R the values that it asks for.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::time::Instant;

use orchestrate_store::Store;

use super::forks::inherited;
use super::session::{Session, out_of_turn};
use super::{Flow, Stop};
use crate::language::rds::Reply;
use crate::model::event::Event;
use crate::model::trace::Value;
use crate::model::variable::is_entry;
use crate::r::pipes::ForkRequest;
use crate::reuse::mirror::{Recipe, Variables};

/// Paths under the temporary folder of the process that made a value become paths under this one's. The two names
/// are equally long, or the trace would be stale.
fn relocate(bytes: &mut [u8], old: &[u8], new: &[u8]) {
    if old.len() == new.len() {
        let found: Vec<usize> = memchr::memmem::find_iter(bytes, old).collect();
        found.into_iter().for_each(|start| bytes[start..start + new.len()].copy_from_slice(new));
    }
}

fn stored_bytes(store: &Store, value: &Value, temporary: &[u8]) -> Flow<Option<Vec<u8>>> {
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
        let unseeded = Reply::Logical(value.generator.is_some_and(|(_, seeded)| !seeded));
        sink.write_all(
            &Reply::named([
                ("name", Reply::string(name)),
                ("refs", Reply::strings(&value.refs)),
                ("unseeded", unseeded),
            ])
            .to_bytes(),
        )?;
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

impl Session<'_> {
    pub(super) fn stored_bytes(&self, value: &Value) -> Flow<Option<Vec<u8>>> {
        stored_bytes(&self.job.disk.store, value, self.temporary.as_os_str().as_bytes())
    }

    pub(super) fn answer_fetch(&mut self, name: &str) -> Flow<()> {
        let since = Instant::now();
        let names = self.mirror.variables.fetch_order(name).map_err(Stop::Retry)?;
        send(
            &self.job.disk.store,
            &self.mirror.variables,
            &names,
            self.temporary.as_os_str().as_bytes(),
            &mut self.r.pipes.replies,
        )?;
        let authors = names.iter().filter(|name| !is_entry(name));
        for (name, binding) in authors.filter_map(|name| Some((name.clone(), self.mirror.variables.get(name)?))) {
            self.job.caller.send(Event::Fetched { unit: self.job.unit.to_owned(), name, bytes: binding.value.size });
        }
        let reached: Vec<String> =
            self.mirror.variables.reach(names.iter().map(String::as_str)).into_iter().map(str::to_owned).collect();
        reached.iter().for_each(|name| self.mirror.variables.mark_live(name));
        if let Some(running) = self.running_mut() {
            running.waited += since.elapsed().as_secs_f64();
        }
        Ok(())
    }

    /// R has fetched `name` and could not rebuild it.
    pub(super) fn need(&self, name: &str) -> Stop {
        Stop::Retry(self.recipe_of(name))
    }

    fn recipe_of(&self, name: &str) -> Recipe {
        let variables = &self.mirror.variables;
        let bindings = variables.reach([name]).into_iter().filter_map(|name| variables.get(name));
        bindings.flat_map(|binding| binding.recipe.iter().copied()).collect()
    }

    /// Code that has read the variables in `names` needs real pointers.
    pub(super) fn answer_pointers(&mut self, names: &[String]) -> Flow<()> {
        let recipe = self.mirror.variables.recipe_for_pointers(names.iter().map(String::as_str));
        if recipe.is_empty() { Ok(self.r.pipes.reply(&Reply::Null)?) } else { Err(Stop::Retry(recipe)) }
    }

    /// What must run in another attempt, if reuse may be why R is gone: it could not ask for a variable, or it crashed
    /// in code that was given empty pointers or a package without its state.
    pub(super) fn recipe_after_break(&mut self, error: &std::io::Error) -> Option<Recipe> {
        if error.kind() != std::io::ErrorKind::UnexpectedEof || self.job.caller.is_cancelled() {
            return None;
        }
        if let Ok(name) = fs::read_to_string(self.r.file("needed")) {
            return Some(self.recipe_of(name.trim_end_matches('\n')));
        }
        self.r.wait().ok()?.signal().filter(|signal| [libc::SIGSEGV, libc::SIGABRT, libc::SIGBUS].contains(signal))?;
        let variables = &self.mirror.variables;
        let mut recipe = variables.recipe_for_pointers(variables.global_names());
        let states =
            variables.states().map(|(_, name)| name.as_str()).chain(variables.entries().map(|entry| entry.variable));
        recipe.extend(states.filter_map(|name| variables.fetch_order(name).err()).flatten());
        (!recipe.is_subset(&self.progress.forced)).then_some(recipe)
    }

    /// R is about to fork. The worker will name this expression in all that it asks.
    pub(super) fn answer_forking(&mut self) -> Flow<()> {
        let key = self.running_mut().ok_or_else(out_of_turn)?.step.key;
        self.forks.remember(key, &self.mirror.variables);
        Ok(self.r.pipes.reply(&Reply::string(&key.to_string()))?)
    }

    pub(super) fn answer_fork(&mut self, request: ForkRequest) -> Flow<()> {
        let name = String::from_utf8_lossy(&request.name).into_owned();
        let (process, key) = request.process.split_once(' ').unwrap_or((&request.process, ""));
        let is_earlier = self.running_mut().is_none_or(|running| running.step.key.to_string() != key);
        let at_fork = self.forks.variables(key).filter(|_| is_earlier);
        match request.topic.as_str() {
            "fetch" => {
                let variables = at_fork.unwrap_or(&self.mirror.variables);
                let names = variables.fetch_order(&name).map_err(Stop::Retry)?;
                let draft = self.r.file("answer");
                let temporary = self.temporary.as_os_str().as_bytes();
                send(&self.job.disk.store, variables, &names, temporary, &mut File::create(&draft)?)?;
                fs::rename(draft, self.r.file(format!("answer-{process}")))?;
            }
            "reads" if at_fork.is_some() => self.from_forks.push((request.topic, inherited(key, &name))),
            "reads" | "environment" | "context" | "classes" | "asked" | "computed" | "options" => {
                self.from_forks.push((request.topic, name));
            }
            access => self.note_access(access, std::ffi::OsStr::from_bytes(&request.name).as_ref(), None)?,
        }
        Ok(())
    }
}
