//! Files of entries that one process appends and another follows, perhaps from another machine.
//!
//! Each entry stands after its length and its hash. So a reader stops before one that is half written, or has not yet
//! arrived over the network, and finds it whole on a later look.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Fingerprint, Result, decode, encode};

fn frame(entry: &impl Serialize) -> Result<Vec<u8>> {
    let body = encode(entry)?;
    Ok([&(body.len() as u64).to_le_bytes()[..], &Fingerprint::of(&body).to_bytes(), &body].concat())
}

/// The first entry's body, and what follows it.
fn split(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (hash, rest) = rest.split_first_chunk()?;
    let (body, rest) = rest.split_at_checked(u64::from_le_bytes(*length).try_into().ok()?)?;
    (Fingerprint::of(body) == Fingerprint::from_bytes(*hash)).then_some((body, rest))
}

/// A place in such a file.
pub struct Log {
    path: PathBuf,
    offset: u64,
}

impl Log {
    pub fn at(path: PathBuf) -> Self {
        Self { path, offset: 0 }
    }

    /// The entries that have become whole since the last call. A file that is not there has none yet.
    pub fn read<T: DeserializeOwned>(&mut self) -> Vec<T> {
        let (mut bytes, mut entries) = (Vec::new(), Vec::new());
        // Opening it anew is what makes NFS show the writer's changes.
        if let Ok(mut file) = File::open(&self.path) {
            file.seek(SeekFrom::Start(self.offset)).and_then(|_| file.read_to_end(&mut bytes)).ok();
        }
        let mut rest = bytes.as_slice();
        while let Some((body, after)) = split(rest) {
            entries.extend(decode(body));
            rest = after;
        }
        self.offset += (bytes.len() - rest.len()) as u64;
        entries
    }

    /// Writes at this place, over any half entry that a killed writer left there.
    pub fn append(&mut self, entry: &impl Serialize) -> Result<()> {
        let bytes = frame(entry)?;
        let write = || -> io::Result<()> {
            let mut file = File::options().write(true).create(true).truncate(false).open(&self.path)?;
            file.seek(SeekFrom::Start(self.offset))?;
            file.write_all(&bytes)
        };
        write().map_err(Error::io("write", &self.path))?;
        self.offset += bytes.len() as u64;
        Ok(())
    }

    /// Makes a file of one entry appear by rename.
    pub fn publish(path: &Path, entry: &impl Serialize) -> Result<()> {
        crate::remote::publish(path, &frame(entry)?).map_err(Error::io("write", path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_half_entry_is_passed_over_and_then_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        std::fs::write(&path, [frame(&"one").unwrap(), frame(&"lost".repeat(9)).unwrap()[..50].to_vec()].concat())
            .unwrap();
        let (mut reader, mut writer) = (Log::at(path.clone()), Log::at(path));
        assert_eq!(reader.read::<String>(), ["one"]);
        writer.read::<String>();
        writer.append(&"two").unwrap();
        assert_eq!(reader.read::<String>(), ["two"]);
        assert!(reader.read::<String>().is_empty());
    }
}
