//! Gives R the values that it asks for.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::time::Instant;

use orchestrate_store::Store;

use super::session::Session;
use super::{Flow, Stop};
use crate::event::Event;
use crate::interpreter::ForkRequest;
use crate::rds::Reply;
use crate::trace::Value;
use crate::world::Variables;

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
        stored_bytes(&self.job.site.store, value, self.temporary.as_os_str().as_bytes())
    }

    pub(super) fn answer_fetch(&mut self, name: &str) -> Flow<()> {
        let since = Instant::now();
        let names = self.world.variables.fetch_order(name).map_err(Stop::Retry)?;
        send(
            &self.job.site.store,
            &self.world.variables,
            &names,
            self.temporary.as_os_str().as_bytes(),
            &mut self.r.pipes.replies,
        )?;
        for (name, binding) in names.iter().filter_map(|name| Some((name.clone(), self.world.variables.get(name)?))) {
            self.job.site.caller.send(Event::Fetched {
                unit: self.job.unit.to_owned(),
                name,
                bytes: binding.value.size,
            });
        }
        let reached: Vec<String> =
            self.world.variables.reach(names.iter().map(String::as_str)).into_iter().map(str::to_owned).collect();
        reached.iter().for_each(|name| self.world.variables.mark_live(name));
        if let Some(running) = self.running_mut() {
            running.waited += since.elapsed().as_secs_f64();
        }
        Ok(())
    }

    /// R has fetched `name` and could not rebuild it.
    pub(super) fn need(&self, name: &str) -> Stop {
        let variables = &self.world.variables;
        let bindings = variables.reach([name]).into_iter().filter_map(|name| variables.get(name));
        Stop::Retry(bindings.flat_map(|binding| binding.recipe.iter().copied()).collect())
    }

    pub(super) fn answer_fork(&mut self, request: ForkRequest) -> Flow<()> {
        let name = String::from_utf8_lossy(&request.name).into_owned();
        match request.topic.as_str() {
            "fetch" => {
                let names = self.world.variables.fetch_order(&name).map_err(Stop::Retry)?;
                let draft = self.r.file("answer");
                let temporary = self.temporary.as_os_str().as_bytes();
                send(&self.job.site.store, &self.world.variables, &names, temporary, &mut File::create(&draft)?)?;
                fs::rename(draft, self.r.file(format!("answer-{}", request.process)))?;
            }
            "reads" | "environment" | "context" | "classes" => self.from_forks.push((request.topic, name)),
            access => self.note_access(access, std::ffi::OsStr::from_bytes(&request.name).as_ref(), None)?,
        }
        Ok(())
    }
}
