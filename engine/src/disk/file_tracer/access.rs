//! What the tracer reports, and to whom.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

/// Something that a traced process is about to try. The call may yet fail, and the same access may come many times.
///
/// Paths are absolute and hold no `.` or `..`. Symbolic links stay as they were spelt, except in the working folder,
/// in a folder given by descriptor, and before a `..`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    /// Opens for reading, or makes a hard link to. It may be a folder.
    Read(PathBuf),
    /// Asks about existence or metadata. Opening a folder is no more than that, until it is listed.
    Probe(PathBuf),
    /// Reads the entries of a folder.
    List(PathBuf),
    /// Opens for writing, truncates, or creates a link here.
    Write {
        path: PathBuf,
        /// Whether the result can depend on the old bytes, as in an append or an update.
        keeps_content: bool,
    },
    ChangeMode(PathBuf),
    MakeFolder(PathBuf),
    /// Removes a file or an empty folder.
    Remove(PathBuf),
    Rename {
        from: PathBuf,
        to: PathBuf,
    },
    /// Starts a program. A search along `PATH` may report each candidate.
    Execute {
        program: PathBuf,
        /// The whole `argv`, starting with the program's name.
        arguments: Vec<OsString>,
        /// The caller's working folder.
        folder: PathBuf,
    },
    /// Connects to an internet address other than loopback.
    Connect,
}

/// What a caller is told of a call that is not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Done,
    /// There is no such file.
    Absent,
}

/// Receives the accesses of one process tree.
pub trait Observer: Send + Sync + 'static {
    /// Called on the supervisor's thread, one access at a time, while the process that makes it is blocked.
    ///
    /// Spawning, waiting for and dropping a [`Traced`](super::Traced) can all wait for this method, so do not hold a
    /// lock there that it takes.
    fn observe(&self, access: Access);

    /// As [`Observer::observe`], for an open that creates or empties `path`, and that may be sent elsewhere.
    fn observe_creation(&self, path: PathBuf, _divert: &mut Divert) {
        self.observe(Access::Write { path, keeps_content: false });
    }

    /// As [`Observer::observe_creation`], for an open that keeps what the file holds, if there is one.
    fn observe_update(&self, path: PathBuf, _divert: &mut Divert) {
        self.observe(Access::Write { path, keeps_content: true });
    }

    /// As [`Observer::observe`], for the only access of its call. With an answer, the call is not made.
    fn observe_alone(&self, access: Access) -> Option<Answer> {
        self.observe(access);
        None
    }

    /// Each process that was reading the entries of a folder has gone on to something else.
    fn observe_end_of_listings(&self) {}

    /// As [`Observer::observe`], for an access of which nothing is known, because we may not look into the process that
    /// makes it. `arguments` is its `argv`, where the system tells that.
    fn observe_closed(&self, _arguments: Vec<OsString>) {}
}

/// Creates the file at the given path, and has the open under observation return that one. If it fails, no file is
/// left, and the open goes ahead as it was asked for.
pub type Divert<'a> = dyn FnMut(&Path) -> io::Result<()> + 'a;
