//! What a process writes to its standard output and error. Both go to one file, so it can never block on us.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// Of longer output, only the end is kept.
const LONGEST: usize = 1 << 20;
const OMISSION: &[u8] = b"[earlier output left out]\n";

pub struct Console {
    file: File,
    taken: u64,
    /// The output so far, with that of reused expressions in its place.
    shown: Vec<u8>,
}

impl Console {
    pub fn create(path: &Path) -> io::Result<Self> {
        let file = File::options().read(true).write(true).create(true).truncate(true).open(path)?;
        Ok(Self { file, taken: 0, shown: Vec::new() })
    }

    /// What was written since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        let end = self.file.metadata().map_or(0, |metadata| metadata.len());
        let start = self.taken.max(end.saturating_sub(LONGEST as u64));
        let mut bytes = vec![0; end.saturating_sub(start) as usize];
        if self.file.read_exact_at(&mut bytes, start).is_err() {
            bytes.clear();
        }
        if start > self.taken {
            bytes.splice(0..0, OMISSION.iter().copied());
        }
        self.taken = end;
        self.show(&bytes);
        bytes
    }

    pub fn show(&mut self, bytes: &[u8]) {
        self.shown.extend_from_slice(bytes);
        if self.shown.len() > 2 * LONGEST {
            self.shown.splice(0..self.shown.len() - LONGEST, OMISSION.iter().copied());
        }
    }

    /// How much there is so far.
    pub(crate) fn mark(&mut self) -> usize {
        self.take();
        self.shown.len()
    }

    pub(crate) fn since(&mut self, mark: usize) -> Vec<u8> {
        self.take();
        self.shown.get(mark..).unwrap_or_default().to_vec()
    }

    pub fn text(&mut self) -> String {
        self.take();
        String::from_utf8_lossy(&self.shown).into_owned()
    }
}
