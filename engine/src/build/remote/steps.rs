//! A step in the shared cache. It travels as one trace, made from its record: the same reads, and its outputs as effects.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use orchestrate_store::{Digest, Fingerprint};

use crate::build::{Context, Record};
use crate::disk::Disk;
use crate::model::{Effect, FileName, Origin, Read, Result, State, Subject, Trace};
use crate::source::config;

/// The topic of the notes on whether a step's outputs name the workspace's path, which takes reading them to know.
const ROOTED: &str = "rooted";

/// The key of the traces of a step that is run this way.
pub(crate) fn key(recipe: &Read) -> Fingerprint {
    Digest::new("step").part(recipe.fingerprint).finish()
}

/// The last run of each step whose outputs can stand in for it, with the step's name.
fn shareable(context: &Context) -> Result<Vec<(String, Record)>> {
    let is_step = |unit: &str| context.workspace().config.steps.iter().any(|step| step.name == unit);
    let can_stand_in = |record: &Record| {
        record.expires.is_none_or(|expiry| expiry > 0.0)
            && !record.outputs.is_empty()
            && record.outputs.iter().all(|output| output.before == State::Absent)
    };
    let records = context.store.records::<Record>()?.into_iter().map(|(id, record)| (id.unit, record));
    Ok(records.filter(|(unit, record)| is_step(unit) && can_stand_in(record)).collect())
}

/// The same wherever the workspace lies.
fn id(record: &Record) -> Fingerprint {
    let reads = record.reads.iter().filter(|read| read.subject != Subject::Root);
    let add = |digest: Digest, read: &Read| digest.text(format!("{:?}", read.subject)).part(read.fingerprint);
    reads.fold(Digest::new("step"), add).finish()
}

/// The ids that this workspace's steps have in the remote.
pub(super) fn ids(context: &Context) -> Result<Vec<Fingerprint>> {
    Ok(shareable(context)?.iter().map(|(_, record)| id(record)).collect())
}

/// A trace for each step that ran here.
pub(super) fn traces(context: &Context) -> Result<Vec<Trace>> {
    let mut traces = Vec::new();
    for (unit, record) in shareable(context)? {
        let find = |subject: Subject| record.reads.iter().find(|read| read.subject == subject);
        let (id, disk) = (id(&record), &context.disk);
        let was_pulled = context.store.trace::<Trace>(id)?.is_some_and(|trace| trace.made == record.made);
        // Where it ran is known only as long as the workspace has not been moved.
        let ran_here =
            find(Subject::Root).is_some_and(|read| disk.fingerprint(&read.subject, &[]) == Some(read.fingerprint));
        let Some(recipe) = find(Subject::Recipe).filter(|_| ran_here && !was_pulled) else { continue };
        let is_rooted = names_root(context, &unit, &record)?;
        let files = record.outputs.iter().map(|output| Effect { name: output.name.clone(), state: output.state });
        traces.push(Trace {
            id,
            key: key(recipe),
            reads: record.reads.iter().filter(|read| is_rooted || read.subject != Subject::Root).cloned().collect(),
            ambient: record.reads.iter().filter_map(|read| from_workspace(read, disk)).collect(),
            files: files.collect(),
            seconds: record.seconds(),
            made: record.made,
            origin: Origin { code: format!("step {unit}"), unit, file: FileName(config::FILE.into()), line: 1 },
            ..Trace::default()
        });
    }
    Ok(traces)
}

/// A read outside the workspace, by way of `..`. The step may have named it so, which elsewhere means another file.
fn from_workspace(read: &Read, disk: &Disk) -> Option<Read> {
    let path = read.subject.file().map(FileName::path).filter(|path| path.is_absolute())?;
    let shared = path.components().zip(disk.root().components()).take_while(|(one, other)| one == other).count();
    let up = disk.root().components().skip(shared).map(|_| Component::ParentDir);
    let name = FileName(up.chain(path.components().skip(shared)).collect::<PathBuf>());
    let subject = match &read.subject {
        Subject::Presence(_) => Subject::Presence(name),
        Subject::Size(_) => Subject::Size(name),
        Subject::Stamp(_) => Subject::Stamp(name),
        Subject::Target(_) => Subject::Target(name),
        Subject::Listing(_, pattern) => Subject::Listing(name, pattern.clone()),
        _ => Subject::File(name),
    };
    Some(Read::new(subject, read.fingerprint))
}

/// No tracer sees a program ask for its working folder, so the outputs have to tell.
fn names_root(context: &Context, unit: &str, record: &Record) -> Result<bool> {
    let (root, store) = (context.disk.root(), &context.store);
    let objects = || record.outputs.iter().filter_map(|output| output.state.object());
    let question = Digest::new(ROOTED).text(root.as_os_str().as_bytes()).parts(objects()).finish();
    if let Some((_, answer)) = store.note::<(Fingerprint, bool)>(ROOTED, unit)?.filter(|note| note.0 == question) {
        return Ok(answer);
    }
    let mut search = Search::new(root);
    for object in objects() {
        if !store.copy(object, &mut search)? {
            return Ok(true);
        }
    }
    store.put_note(ROOTED, unit, &(question, search.is_found))?;
    Ok(search.is_found)
}

/// Looks for a path in a stream.
struct Search<'a> {
    wanted: &'a [u8],
    /// The last bytes, in which a match may have begun.
    tail: Vec<u8>,
    is_found: bool,
}

impl<'a> Search<'a> {
    fn new(path: &'a Path) -> Self {
        Self { wanted: path.as_os_str().as_bytes(), tail: Vec::new(), is_found: false }
    }
}

impl Write for Search<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.tail.extend_from_slice(bytes);
        self.is_found |= memchr::memmem::find(&self.tail, self.wanted).is_some();
        self.tail.drain(..self.tail.len().saturating_sub(self.wanted.len()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_found_across_pieces() {
        let finds = |pieces: [&str; 3]| {
            let mut search = Search::new(Path::new("/my/work"));
            pieces.iter().for_each(|piece| search.write_all(piece.as_bytes()).unwrap());
            search.is_found
        };
        assert!(finds(["it lies in /m", "y/w", "ork today"]) && !finds(["/my/", "other/", "work"]));
    }
}
