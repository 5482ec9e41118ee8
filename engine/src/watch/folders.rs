//! Keeps a set of folders under watch, by the kernel's events or by polling, and gathers what happens in them.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use crossbeam::channel::{Receiver, Sender};
use notify::event::{AccessKind, AccessMode, CreateKind, ModifyKind, RenameMode};
use notify::{ErrorKind, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;

use super::poll::Poller;
use crate::model::Diagnostic;

/// Past this many paths, checking everything is cheaper than remembering them.
const MOST_PATHS: usize = 10_000;

/// The last thing that happened at a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Touch {
    /// It is being written, and has not been closed.
    Open,
    Done,
    Gone,
}

#[derive(Default)]
pub struct Batch {
    pub paths: HashMap<PathBuf, Touch>,
    /// Events were lost.
    pub overflowed: bool,
    /// A folder at one of these paths is no longer the one that was watched.
    replaced: BTreeSet<PathBuf>,
}

/// Where events gather until they are taken. It stays small however long a build takes.
#[derive(Clone)]
pub struct Inbox {
    batch: Arc<Mutex<Batch>>,
    bell: Sender<()>,
}

impl Inbox {
    fn change(&self, change: impl FnOnce(&mut Batch)) {
        let mut batch = self.batch.lock();
        change(&mut batch);
        if batch.paths.len() > MOST_PATHS {
            *batch = Batch { overflowed: true, ..Batch::default() };
        }
        self.bell.try_send(()).ok();
    }

    pub fn put(&self, path: PathBuf, touch: Touch) {
        self.change(|batch| _ = batch.paths.insert(path, touch));
    }

    fn receive(&self, event: notify::Result<notify::Event>) {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            return self.change(|batch| batch.overflowed = true);
        };
        // Only Linux says when a file is closed.
        let sees_closing = cfg!(target_os = "linux");
        let touch = match event.kind {
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => Touch::Done,
            // Our own checks read files too. The two halves of a rename each come by themselves as well.
            EventKind::Access(_) | EventKind::Modify(ModifyKind::Name(RenameMode::Both)) => return,
            EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(RenameMode::From)) => Touch::Gone,
            EventKind::Create(CreateKind::File) | EventKind::Modify(ModifyKind::Data(_)) if sees_closing => Touch::Open,
            _ => Touch::Done,
        };
        self.change(|batch| {
            for path in event.paths {
                if touch == Touch::Gone || matches!(event.kind, EventKind::Modify(ModifyKind::Name(_))) {
                    batch.replaced.insert(path.clone());
                }
                if matches!(event.kind, EventKind::Modify(ModifyKind::Metadata(_))) {
                    batch.paths.entry(path).or_insert(touch);
                } else {
                    batch.paths.insert(path, touch);
                }
            }
        });
    }
}

enum Source {
    Kernel(RecommendedWatcher),
    Polling(Poller),
}

pub struct Folders {
    source: Source,
    watched: BTreeSet<PathBuf>,
    inbox: Inbox,
    /// Rings when there is something to take.
    pub bell: Receiver<()>,
    pub notice: Option<Diagnostic>,
}

fn polling_notice(error: &notify::Error) -> Diagnostic {
    let notice = Diagnostic::new(format!("cannot watch for events, so the folders are polled: {error}"));
    notice.hint("raise fs.inotify.max_user_watches, or name large folders under `ignore` in orchestrate.yaml")
}

impl Folders {
    pub fn new(poll: bool) -> Self {
        let (ring, bell) = crossbeam::channel::bounded(1);
        let inbox = Inbox { batch: Arc::default(), bell: ring };
        let receiver = inbox.clone();
        let kernel = (!poll).then(|| notify::recommended_watcher(move |event| receiver.receive(event)));
        let notice = kernel.as_ref().and_then(|kernel| kernel.as_ref().err()).map(polling_notice);
        let source = kernel.and_then(Result::ok).map_or_else(|| Source::Polling(Poller::start(&inbox)), Source::Kernel);
        Self { source, watched: BTreeSet::new(), inbox, bell, notice }
    }

    /// Watches just these folders. Returns whether any is new.
    pub fn watch(&mut self, folders: &BTreeSet<PathBuf>) -> bool {
        let has_grown = !folders.is_subset(&self.watched);
        if let Source::Kernel(kernel) = &mut self.source {
            self.watched.difference(folders).for_each(|folder| _ = kernel.unwatch(folder));
            // A folder that has just gone, or that we may not read, is no reason to give up on the others.
            let added = folders.difference(&self.watched);
            let mut errors = added.filter_map(|new| kernel.watch(new, RecursiveMode::NonRecursive).err());
            if let Some(error) = errors.find(|error| matches!(error.kind, ErrorKind::MaxFilesWatch)) {
                self.notice = Some(polling_notice(&error));
                self.source = Source::Polling(Poller::start(&self.inbox));
            }
        }
        if let Source::Polling(poller) = &self.source {
            poller.watch(folders);
        }
        self.watched.clone_from(folders);
        has_grown
    }

    /// What has happened since the last call.
    pub fn take(&mut self) -> Batch {
        let batch = std::mem::take(&mut *self.inbox.batch.lock());
        if let Source::Kernel(kernel) = &mut self.source {
            let is_lost = |it: &PathBuf| batch.overflowed || it.ancestors().any(|above| batch.replaced.contains(above));
            self.watched.iter().filter(|folder| is_lost(folder)).for_each(|folder| _ = kernel.unwatch(folder));
            self.watched.retain(|folder| !is_lost(folder));
        }
        batch
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_an_overflow_each_folder_is_watched_anew() {
        let folder = tempfile::tempdir().unwrap();
        let (mut folders, wanted) = (Folders::new(false), BTreeSet::from([folder.path().to_owned()]));
        assert!(folders.watch(&wanted) && !folders.watch(&wanted));
        folders.inbox.receive(Ok(notify::Event::new(EventKind::Other).set_flag(notify::event::Flag::Rescan)));
        assert!(folders.take().overflowed);
        assert!(folders.watch(&wanted));
    }
}
