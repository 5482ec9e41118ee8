//! Sums up what one call of `cache()` did to files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::Host;
use crate::disk::Access;
use crate::model::protocol::Keep;
use crate::model::{Effect, Read, Sight, State, Subject};

pub(super) struct FileUse {
    pub reads: Vec<Read>,
    pub effects: Vec<Effect>,
}

#[derive(Default)]
struct Paths<'a> {
    read: BTreeSet<&'a PathBuf>,
    probed: BTreeSet<&'a PathBuf>,
    listed: BTreeSet<&'a PathBuf>,
    written: BTreeSet<&'a PathBuf>,
}

impl<'a> Paths<'a> {
    /// A file that the call has written is no input of it.
    fn of(accesses: &'a [Access]) -> Self {
        let mut paths = Self::default();
        for access in accesses {
            match access {
                Access::Read(path) | Access::Execute { program: path, .. } if !paths.written.contains(path) => {
                    paths.read.insert(path);
                }
                Access::Probe(path) => _ = paths.probed.insert(path),
                Access::List(path) => _ = paths.listed.insert(path),
                Access::Write { path, .. }
                | Access::ChangeMode(path)
                | Access::MakeFolder(path)
                | Access::Remove(path) => _ = paths.written.insert(path),
                Access::Rename { from, to } => paths.written.extend([from, to]),
                _ => {}
            }
        }
        paths
    }
}

fn changed_within(path: &Path, seconds: f64) -> bool {
    let modified = path.metadata().ok().filter(|found| found.is_file()).and_then(|found| found.modified().ok());
    modified.and_then(|time| time.elapsed().ok()).is_some_and(|age| age.as_secs_f64() < seconds)
}

impl FileUse {
    /// `None` if an input changed during the call, so that what it read is no longer known. Files that it left in
    /// R's temporary folder count only if its result `names_temporary`.
    pub fn of(host: &dyn Host, accesses: &[Access], request: &Keep, names_temporary: bool) -> Option<Self> {
        let (disk, paths) = (host.disk(), Paths::of(accesses));
        let (temporary, seconds) = (&request.temporary, request.seconds);
        if paths.read.iter().any(|path| host.tracks(path) && changed_within(path, seconds)) {
            return None;
        }
        let is_input = |path: &&&PathBuf| host.tracks(path) && !paths.written.contains(**path);
        let is_surrounding = |path: &Path| disk.root().starts_with(path) || temporary.starts_with(path);
        let probe = if request.reads_times { Subject::Stamp } else { Subject::Presence };
        let probed = paths.probed.iter().filter(is_input);
        let probed = probed.filter(|path| !is_surrounding(path) && (!path.starts_with(temporary) || path.exists()));
        let subjects = (paths.read.iter().filter(is_input).map(|path| Subject::File(disk.name(path))))
            .chain(probed.map(|path| probe(disk.name(path))))
            .chain(paths.listed.iter().filter(is_input).map(|path| Subject::Listing(disk.name(path), String::new())));
        let reads = subjects.filter_map(|subject| disk.read(subject, &[]));
        let effects = paths.written.iter().filter(|path| host.tracks(path)).filter_map(|path| {
            let state = disk.state(path);
            let counts = !path.starts_with(temporary) || (names_temporary && state != State::Absent);
            counts.then(|| Effect { name: disk.name(path), state })
        });
        let reads = reads.chain((!disk.has_kernel_tracer()).then(|| Sight::Portable.read()));
        Some(Self { reads: reads.collect(), effects: effects.collect() })
    }
}
