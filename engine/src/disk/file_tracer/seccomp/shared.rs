//! Leaves out the shared memory and semaphores of the traced programs, which the C library keeps as files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::disk::Access;

const FOLDER: &str = "/dev/shm";

/// The objects that the programs have made and not yet removed.
#[derive(Default)]
pub struct SharedMemory(HashSet<PathBuf>);

fn is_in_folder(path: &Path) -> bool {
    path.parent().is_some_and(|folder| folder.as_os_str() == FOLDER)
}

impl SharedMemory {
    /// Only `shm_open` creates a file there with these flags.
    pub fn note_open(&mut self, path: &Path, flags: i32) {
        let wanted = libc::O_CREAT | libc::O_NOFOLLOW | libc::O_RDWR;
        if flags & wanted == wanted && is_in_folder(path) {
            self.0.insert(path.to_owned());
        }
    }

    pub fn concerns(&mut self, access: &Access) -> bool {
        let is_semaphore =
            |path: &Path| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"sem."));
        match access {
            Access::Remove(path) => is_in_folder(path) && (is_semaphore(path) || self.0.remove(path)),
            Access::Read(path) | Access::Probe(path) | Access::ChangeMode(path) | Access::Write { path, .. } => {
                is_in_folder(path) && (is_semaphore(path) || self.0.contains(path))
            }
            _ => false,
        }
    }
}
