//! Hashes content of any length with XXH3-128. Past one block, the hash is that of the blocks' hashes, so that several
//! threads can share a large file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use twox_hash::XxHash3_128;

use crate::Fingerprint;

/// Part of the store's format.
pub(crate) const BLOCK: usize = 32 << 20;
/// More do not read faster.
const MOST_THREADS: usize = 8;

/// Gives [`Fingerprint::of`] all that it is fed.
pub(crate) struct Hasher {
    block: XxHash3_128,
    filled: usize,
    earlier: Vec<u128>,
}

fn combine(blocks: &[u128]) -> Fingerprint {
    match blocks {
        [only] => Fingerprint(*only),
        _ => Fingerprint(XxHash3_128::oneshot_with_seed(
            1,
            &blocks.iter().flat_map(|block| block.to_le_bytes()).collect::<Vec<_>>(),
        )),
    }
}

impl Hasher {
    pub fn new() -> Self {
        Self { block: XxHash3_128::new(), filled: 0, earlier: Vec::new() }
    }

    pub fn write(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if self.filled == BLOCK {
                self.earlier.push(std::mem::replace(&mut self.block, XxHash3_128::new()).finish_128());
                self.filled = 0;
            }
            let (head, rest) = bytes.split_at(bytes.len().min(BLOCK - self.filled));
            self.block.write(head);
            self.filled += head.len();
            bytes = rest;
        }
    }

    pub fn finish(mut self) -> Fingerprint {
        self.earlier.push(self.block.finish_128());
        combine(&self.earlier)
    }
}

fn hash_block(file: &File, start: u64, length: u64) -> io::Result<u128> {
    let (mut hasher, mut buffer) = (XxHash3_128::new(), vec![0; 256 << 10]);
    for offset in (0..length).step_by(buffer.len()) {
        let part = &mut buffer[..(length - offset).min(256 << 10) as usize];
        file.read_exact_at(part, start + offset)?;
        hasher.write(part);
    }
    Ok(hasher.finish_128())
}

impl Fingerprint {
    /// Equal to [`Fingerprint::of`] on the content of `file`, which has `size` bytes.
    pub fn of_file(file: &File, size: u64) -> io::Result<Self> {
        if size <= BLOCK as u64 {
            return Self::of_reader(file, size + 1);
        }
        let starts: Vec<u64> = (0..size).step_by(BLOCK).collect();
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
        let share = |starts: &[u64]| {
            starts
                .iter()
                .map(|start| hash_block(file, *start, (size - start).min(BLOCK as u64)))
                .collect::<io::Result<Vec<_>>>()
        };
        let blocks = std::thread::scope(|scope| {
            let shares: Vec<_> = starts
                .chunks(starts.len().div_ceil(threads))
                .map(|starts| scope.spawn(move || share(starts)))
                .collect();
            shares
                .into_iter()
                .map(|share| share.join().unwrap_or_else(|_| Err(io::Error::other("hashing failed"))))
                .collect::<io::Result<Vec<_>>>()
        })?;
        Ok(combine(&blocks.concat()))
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Seek, Write};

    use super::*;

    #[test]
    fn threads_streams_and_slices_agree_around_the_border_of_a_block() {
        let bytes: Vec<u8> = (0..2 * BLOCK + 5).map(|i| (i % 251) as u8).collect();
        let hashes = [BLOCK, BLOCK + 1, 2 * BLOCK, bytes.len()].map(|size| {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(&bytes[..size]).and_then(|()| file.rewind()).unwrap();
            let whole = Fingerprint::of(&bytes[..size]);
            assert_eq!(Fingerprint::of_file(&file, size as u64).unwrap(), whole);
            assert_eq!(Fingerprint::of_reader(&bytes[..size], size as u64).unwrap(), whole);
            whole
        });
        assert_eq!(std::collections::BTreeSet::from(hashes).len(), 4);
    }
}
