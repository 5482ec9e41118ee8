//! Tells a later build until when a stage was at work, so that it can tell the stage's changes from a person's.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW, utimensat};

const BEAT: Duration = Duration::from_millis(100);
/// For so many seconds after its last beat, a stage that was killed may still have written.
pub(super) const AFTERMATH: f64 = 1.0;

/// Keeps the time of a journal current until it is dropped.
pub(super) struct Heartbeat {
    journal: PathBuf,
    _stop: Sender<()>,
}

/// By the file system's clock, which on a network is not ours.
fn touch(path: &Path) {
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    utimensat(CWD, path, &Timestamps { last_access: now, last_modification: now }, AtFlags::empty()).ok();
}

impl Heartbeat {
    pub fn start(journal: &Path) -> Self {
        let ((stop, stopped), path) = (mpsc::channel(), journal.to_owned());
        let beat = move || {
            while stopped.recv_timeout(BEAT) == Err(RecvTimeoutError::Timeout) {
                touch(&path);
            }
        };
        // Without the thread more changes are taken for a person's, which loses nothing.
        thread::Builder::new().name("heartbeat".to_owned()).spawn(beat).ok();
        Self { journal: journal.to_owned(), _stop: stop }
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        touch(&self.journal);
    }
}

/// Whether `path` was changed more than `slack` seconds after the journal's last beat.
pub(super) fn changed_after(path: &Path, journal: &Path, slack: f64) -> bool {
    let changed = |path| {
        let found = fs::symlink_metadata(path).ok()?;
        let (seconds, nanoseconds) = (found.mtime(), found.mtime_nsec()).max((found.ctime(), found.ctime_nsec()));
        Some(seconds as f64 + nanoseconds as f64 / 1e9)
    };
    changed(path).zip(changed(journal)).is_some_and(|(file, beat)| file > beat + slack)
}
