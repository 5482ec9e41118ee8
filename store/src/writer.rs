//! Streams one object into the store, in bounded memory. `objects.rs` describes what is written.

use std::io::{self, Write};

use crate::hasher::Hasher;

use crate::objects::{COMPRESSED, INLINE, LIST, LONGEST_PIECE, NAMED, PLAIN};
use crate::{Error, Fingerprint, Result, Store};

/// Up to this size SQLite is quicker than a file, and a segment is not worth a file of its own.
pub(crate) const SMALL: usize = 48 << 10;

/// [`Write::flush`] ends a segment. Do that around each long run of bytes that other objects may have too.
/// A writer that is dropped unfinished takes its new pieces with it.
pub struct ObjectWriter<'a> {
    store: &'a Store,
    segment: Vec<u8>,
    /// The hash of the segments so far, and their list.
    earlier: Option<Box<(Hasher, Vec<u8>)>>,
    new_pieces: Vec<Fingerprint>,
}

impl Store {
    pub fn writer(&self) -> ObjectWriter<'_> {
        ObjectWriter { store: self, segment: Vec::new(), earlier: None, new_pieces: Vec::new() }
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
        let piece = (self.segment.len() > SMALL).then(|| self.write_piece()).transpose()?;
        let (hasher, list) = &mut **self.earlier.get_or_insert_with(|| Box::new((Hasher::new(), Vec::new())));
        hasher.write(&self.segment);
        match piece {
            Some(id) => list.extend([NAMED].into_iter().chain(id.to_bytes())),
            None => list.extend([INLINE].iter().chain(&(self.segment.len() as u32).to_le_bytes()).chain(&self.segment)),
        }
        self.segment.clear();
        Ok(())
    }
}

/// Random doubles do not compress, and trying takes longer than writing them. A sample tells.
fn compresses(bytes: &[u8]) -> bool {
    let sample = &bytes[bytes.len() / 2..][..(bytes.len() / 2).min(32 << 10)];
    lz4_flex::compress(sample).len() < sample.len() * 3 / 4
}

impl ObjectWriter<'_> {
    fn write_piece(&mut self) -> io::Result<Fingerprint> {
        let id = Fingerprint::of(&self.segment);
        if !self.store.object_path(id).is_file() {
            match compresses(&self.segment) {
                true => self
                    .store
                    .write_object_file(id, [&[COMPRESSED], &lz4_flex::compress_prepend_size(&self.segment)])?,
                false => self.store.write_object_file(id, [&[PLAIN], &self.segment])?,
            }
            self.new_pieces.push(id);
        }
        Ok(id)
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
            return self.write_piece();
        }
        self.flush()?;
        let (hasher, list) = *self.earlier.take().unwrap_or_else(|| Box::new((Hasher::new(), Vec::new())));
        let id = hasher.finish();
        // An object of a single piece is that piece.
        if !self.store.object_path(id).is_file() {
            self.store.write_object_file(id, [&[LIST], &list])?;
        }
        Ok(id)
    }
}

impl Drop for ObjectWriter<'_> {
    fn drop(&mut self) {
        // Should another writer have counted on one meanwhile, its object is a miss, which is safe.
        self.new_pieces.iter().for_each(|id| _ = std::fs::remove_file(self.store.object_path(*id)));
    }
}
