//! Finds and keeps the results of `cache()`.
//!
//! An entry is a [`Trace`]. Its key covers the code and every value that R found it to depend on, and the state of
//! the random generator if it drew from that. Its reads are the files, and other units' values, that it used.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::accesses::FileUse;
use super::{Host, UNIT, stored};
use crate::language::rds::{self, Input};
use crate::language::{Contents, Landmarks, Node, Reply};
use crate::model::protocol::{Find, Keep};
use crate::model::{Diagnostic, Origin, Read, Result, Subject, Trace, Value, policy};
use crate::reuse::record::digest_reads;

fn read_file(path: &Path, temporary: &Path) -> Result<(Fingerprint, Contents)> {
    let landmarks = Landmarks::new(b"\0", temporary.as_os_str().as_bytes());
    let read =
        File::open(path).and_then(|file| rds::read_value(&mut Input::new(file), &mut io::sink(), &landmarks, false));
    read.map(|(node, contents)| (node.digest, contents)).map_err(|error| Diagnostic::io("read", path, &error))
}

/// The keys of a call that leaves the generator alone, and of one that draws from it.
fn keys(generator: &Node, inputs: &str, unseeded: bool) -> [Fingerprint; 2] {
    let plain = Digest::new(UNIT).text(inputs).finish();
    let state = if unseeded { Fingerprint::ABSENT } else { generator.digest };
    [plain, Digest::new("drawn").parts([plain, state]).finish()]
}

fn holds(host: &mut dyn Host, trace: &Trace) -> Result<bool> {
    let disk = host.disk().clone();
    if trace.files.iter().any(|effect| disk.state(&disk.path(&effect.name)) != effect.state) {
        return Ok(false);
    }
    for read in &trace.reads {
        if host.current(&read.subject)? != read.fingerprint {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Looks for an entry, and copies it to the file `entry` unless R says that it has that one in memory.
pub(super) fn find(host: &mut dyn Host, request: &Find) -> Result<Reply> {
    let (store, disk) = (host.disk().store.clone(), host.disk().clone());
    let (inputs, _) = read_file(&request.inputs, &request.temporary)?;
    let inputs = Digest::new("inputs").part(inputs).text(disk.name(&request.folder).to_string());
    let inputs = inputs.finish().to_string();
    let unseeded = request.unseeded || (host.is_unseeded() && !request.seeded);
    let max_age = request.max_age.first().copied().unwrap_or(f64::INFINITY);
    let mut fields = vec![("digest", Reply::string(&inputs)), ("unseeded", Reply::Logical(unseeded))];
    let mut traces: Vec<Trace> = Vec::new();
    let keys = keys(&request.generator, &inputs, unseeded);
    for key in keys {
        traces.extend(store.traces(key)?);
    }
    for mut trace in traces {
        let Some(object) = trace.output.as_ref().and_then(|value| value.object) else { continue };
        let in_memory = request.have == object.to_string();
        if policy::now() - trace.made >= max_age || (host.is_forced() && !in_memory) || !holds(host, &trace)? {
            continue;
        }
        let is_at_hand = in_memory || stored::copy(&store, object, &request.entry)?;
        if !is_at_hand || !host.adopt(&trace.reads, &trace.files)? {
            continue;
        }
        if host.may_write() {
            let known = trace.tags.len();
            trace.tags.extend(request.tags.clone());
            if trace.tags.len() > known {
                store.put_trace(trace.id, trace.key, &trace)?;
            }
            store.touch_traces([trace.id])?;
        }
        let read = trace.reads.iter().filter_map(|read| read.subject.file());
        let paths = |names: Vec<_>| Reply::List(names.into_iter().map(|name| Reply::path(&disk.path(name))).collect());
        fields.extend([
            ("object", Reply::string(&object.to_string())),
            ("drew", Reply::Logical(trace.key == keys[1])),
            ("is_closed", Reply::Logical(trace.reads.iter().all(|read| read.subject.file().is_some()))),
            ("made", Reply::string(&trace.made.to_string())),
            ("read", paths(read.collect())),
            ("wrote", paths(trace.files.iter().map(|effect| &effect.name).collect())),
        ]);
        break;
    }
    Ok(Reply::named(fields))
}

/// Stores the file `entry` as the result of the call that has just ended. Without one, it only ends the call.
pub(super) fn keep(host: &mut dyn Host, request: &Node) -> Result<Reply> {
    let accesses = host.accesses(request);
    if request.get("entry").is_null() || !host.may_write() {
        return Ok(Reply::Null);
    }
    let request: &Keep = &super::parse(request)?;
    let (store, disk) = (host.disk().store.clone(), host.disk().clone());
    let (fingerprint, contents) = read_file(&request.entry, &request.temporary)?;
    let Some(mut files) = FileUse::of(host, &accesses, request, contents.names_temporary) else {
        return Ok(Reply::Null);
    };
    for effect in &mut files.effects {
        effect.state = effect.state.save(&disk.path(&effect.name), &store)?;
    }
    for (unit, name) in request.units.iter().cloned().zip(request.variables.clone()) {
        let subject = Subject::Stored(unit, name);
        files.reads.push(Read { fingerprint: host.current(&subject)?, subject });
    }
    let object = store.put_file(&request.entry)?;
    let keys = keys(&request.generator, &request.digest, request.unseeded);
    let key = keys[usize::from(request.drew)];

    let value = Value { object: Some(object), size: contents.size, ..Value::transient(fingerprint) };
    let code = request.code.chars().take(200).collect();
    let trace = Trace {
        id: digest_reads(Digest::new("entry").part(key), files.reads.iter()),
        key,
        reads: files.reads,
        files: files.effects,
        output: Some(Arc::new(value)),
        seconds: request.seconds,
        made: policy::now(),
        origin: Origin { unit: UNIT.into(), code, ..host.origin() },
        tags: request.tags.iter().cloned().collect(),
        ..Trace::default()
    };
    store.put_trace(trace.id, key, &trace)?;
    if trace.is_slow() {
        store.commit()?;
    }
    Ok(Reply::named([("object", Reply::string(&object.to_string()))]))
}
