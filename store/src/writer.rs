//! Streams one object into the store, in bounded memory. `objects.rs` describes what is written.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::Path;
use std::thread::{self, JoinHandle};

use crate::hasher::Hasher;

use crate::objects::{COMPRESSED, INLINE, LIST, LONGEST_PIECE, NAMED, PLAIN, write_file};
use crate::permissions::is_usable;
use crate::{Error, Fingerprint, Result, Store};

/// Up to this size SQLite is quicker than a file, and a segment is not worth a file of its own.
pub(crate) const SMALL: usize = 48 << 10;
/// So many pieces are compressed and written at once, while the next one is filled.
const IN_FLIGHT: usize = 3;

/// [`Write::flush`] ends a segment. Do that around each long run of bytes that other objects may have too.
/// A writer that is dropped unfinished takes its new pieces with it.
pub struct ObjectWriter<'a> {
    store: &'a Store,
    segment: Vec<u8>,
    /// The hash of the segments so far, and their list.
    earlier: Option<Box<(Hasher, Vec<u8>)>>,
    new_pieces: Vec<Fingerprint>,
    /// Each thread gives back its piece's buffer.
    in_flight: VecDeque<JoinHandle<io::Result<Vec<u8>>>>,
}

impl Store {
    pub fn writer(&self) -> ObjectWriter<'_> {
        ObjectWriter {
            store: self,
            segment: Vec::new(),
            earlier: None,
            new_pieces: Vec::new(),
            in_flight: VecDeque::new(),
        }
    }
}

impl Write for ObjectWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.segment.len() == LONGEST_PIECE {
            self.flush()?;
        }
        let count = bytes.len().min(LONGEST_PIECE - self.segment.len());
        self.segment.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        let piece = (self.segment.len() > SMALL).then(|| Fingerprint::of(&self.segment));
        let (hasher, list) = &mut **self.earlier.get_or_insert_with(|| Box::new((Hasher::new(), Vec::new())));
        hasher.write(&self.segment);
        match piece {
            Some(id) => list.extend([NAMED].into_iter().chain(id.to_bytes())),
            None => list.extend([INLINE].iter().chain(&(self.segment.len() as u32).to_le_bytes()).chain(&self.segment)),
        }
        piece.map(|id| self.write_piece(id)).transpose()?;
        self.segment.clear();
        Ok(())
    }
}

/// Random doubles do not compress, and trying takes longer than writing them. A sample tells.
fn compresses(bytes: &[u8]) -> bool {
    let sample = &bytes[bytes.len() / 2..][..(bytes.len() / 2).min(32 << 10)];
    lz4_flex::compress(sample).len() < sample.len() * 3 / 4
}

fn pack(scratch: &Path, path: &Path, piece: &[u8]) -> io::Result<()> {
    match compresses(piece) {
        true => write_file(scratch, path, [&[COMPRESSED], &lz4_flex::compress_prepend_size(piece)]),
        false => write_file(scratch, path, [&[PLAIN], piece]),
    }
}

impl ObjectWriter<'_> {
    /// A full piece is probably not the last, so a thread takes it over.
    fn write_piece(&mut self, id: Fingerprint) -> io::Result<()> {
        let path = self.store.object_path(id);
        if is_usable(&path) {
            return Ok(());
        }
        let scratch = self.store.scratch().map_err(io::Error::other)?;
        self.new_pieces.push(id);
        if self.segment.len() < LONGEST_PIECE {
            return pack(&scratch, &path, &self.segment);
        }
        let spare = self.await_all_but(IN_FLIGHT - 1)?;
        let piece = std::mem::replace(&mut self.segment, spare);
        self.in_flight.push_back(thread::Builder::new().spawn(move || pack(&scratch, &path, &piece).map(|()| piece))?);
        Ok(())
    }

    /// Waits until at most `count` pieces are in flight. Returns a buffer that is free.
    fn await_all_but(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut spare = Vec::new();
        while self.in_flight.len() > count
            && let Some(thread) = self.in_flight.pop_front()
        {
            spare = thread.join().unwrap_or_else(|_| Err(io::Error::other("compressing failed")))?;
        }
        Ok(spare)
    }

    /// Returns the object's name, which is the fingerprint of its bytes.
    pub fn finish(mut self) -> Result<Fingerprint> {
        let store = self.store;
        if self.earlier.is_none() && self.segment.len() <= SMALL {
            let id = Fingerprint::of(&self.segment);
            // Replacing mends a row that was damaged.
            let insert =
                "INSERT INTO objects VALUES (?1, ?2) ON CONFLICT (id) DO UPDATE SET data = ?2 WHERE data IS NOT ?2";
            store.database().write()?.prepare_cached(insert)?.execute((id, &self.segment))?;
            return Ok(id);
        }
        let id = self.finish_file().map_err(Error::io("write to", &store.folder))?;
        self.new_pieces.clear();
        Ok(id)
    }

    fn finish_file(&mut self) -> io::Result<Fingerprint> {
        if self.earlier.is_none() {
            let id = Fingerprint::of(&self.segment);
            self.write_piece(id)?;
            return self.await_all_but(0).map(|_| id);
        }
        self.flush()?;
        self.await_all_but(0)?;
        let (hasher, list) = *self.earlier.take().unwrap_or_else(|| Box::new((Hasher::new(), Vec::new())));
        let id = hasher.finish();
        // An object of a single piece is that piece.
        if !is_usable(&self.store.object_path(id)) {
            self.store.write_object_file(id, [&[LIST], &list])?;
        }
        Ok(id)
    }
}

impl Drop for ObjectWriter<'_> {
    fn drop(&mut self) {
        self.in_flight.drain(..).for_each(|thread| _ = thread.join());
        // Should another writer have counted on one meanwhile, its object is a miss, which is safe.
        self.new_pieces.iter().for_each(|id| _ = std::fs::remove_file(self.store.object_path(*id)));
    }
}
