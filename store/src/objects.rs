//! Content-addressed objects: values, outputs and files. Each is checked against its name when read, and a bad
//! one is dropped and reported as missing.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};
use rusqlite::OptionalExtension;
use tempfile::NamedTempFile;
use twox_hash::XxHash3_128;

use crate::{Error, Fingerprint, Result, Store};

/// Up to this size SQLite is quicker than a file.
const SMALL: usize = 48 << 10;

/// Streams one object into the store.
pub struct ObjectWriter<'a> {
    store: &'a Store,
    head: Vec<u8>,
    spill: Option<Box<(XxHash3_128, FrameEncoder<NamedTempFile>)>>,
}

impl Write for ObjectWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(spill) = &mut self.spill {
            spill.0.write(bytes);
            spill.1.write_all(bytes)?;
        } else if self.head.len() + bytes.len() <= SMALL {
            self.head.extend_from_slice(bytes);
        } else {
            let file = NamedTempFile::new_in(self.store.scratch().map_err(io::Error::other)?)?;
            let encoder = FrameEncoder::with_frame_info(FrameInfo::new().block_size(BlockSize::Max256KB), file);
            self.spill = Some(Box::new((XxHash3_128::new(), encoder)));
            let head = std::mem::take(&mut self.head);
            self.write_all(&head)?;
            self.write_all(bytes)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ObjectWriter<'_> {
    /// Returns the object's name, which is the fingerprint of its bytes.
    pub fn finish(self) -> Result<Fingerprint> {
        let Some(spill) = self.spill else {
            let id = Fingerprint::of(&self.head);
            let mut database = self.store.database();
            database
                .write()?
                .prepare_cached("INSERT OR IGNORE INTO objects VALUES (?, ?)")?
                .execute((id, &self.head))?;
            return Ok(id);
        };
        let (hasher, encoder) = *spill;
        let id = Fingerprint(hasher.finish_128());
        let path = self.store.object_path(id);
        let place = || -> io::Result<()> {
            let file = encoder.finish()?;
            fs::create_dir_all(path.parent().unwrap_or(&path))?;
            file.persist(&path)?;
            Ok(())
        };
        place().map_err(Error::io("write", &path))?;
        Ok(id)
    }
}

impl Store {
    pub fn writer(&self) -> ObjectWriter<'_> {
        ObjectWriter { store: self, head: Vec::new(), spill: None }
    }

    pub fn put(&self, bytes: &[u8]) -> Result<Fingerprint> {
        let mut writer = self.writer();
        writer.write_all(bytes).map_err(Error::io("write to", &self.folder))?;
        writer.finish()
    }

    pub fn put_file(&self, path: &Path) -> Result<Fingerprint> {
        let file = File::open(path).map_err(Error::io("read", path))?;
        let mut writer = self.writer();
        io::copy(&mut BufReader::with_capacity(64 << 10, file), &mut writer).map_err(Error::io("store", path))?;
        writer.finish()
    }

    /// Whether the object is there. Its content is checked only when it is read.
    pub fn has(&self, id: Fingerprint) -> Result<bool> {
        let small = self.database().read().prepare_cached("SELECT 1 FROM objects WHERE id = ?")?.exists([id])?;
        Ok(small || self.object_path(id).is_file())
    }

    pub fn get(&self, id: Fingerprint) -> Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        Ok(self.copy(id, &mut bytes)?.then_some(bytes))
    }

    /// Streams an object into `sink`. `false` means that it is missing or damaged, and that whatever `sink`
    /// received must be thrown away.
    pub fn copy(&self, id: Fingerprint, sink: &mut dyn Write) -> Result<bool> {
        let small: Option<Vec<u8>> = {
            let database = self.database();
            let mut query = database.read().prepare_cached("SELECT data FROM objects WHERE id = ?")?;
            query.query_row([id], |row| row.get(0)).optional()?
        };
        let path = self.object_path(id);
        let sound = match (small, File::open(&path)) {
            (Some(bytes), _) if Fingerprint::of(&bytes) != id => Ok(false),
            (Some(bytes), _) => sink.write_all(&bytes).map(|()| true),
            (None, Ok(file)) => copy_checked(FrameDecoder::new(file), id, sink),
            (None, Err(_)) => return Ok(false),
        };
        let sound = sound.map_err(Error::io("copy out", &path))?;
        if !sound {
            self.remove_object(id)?;
        }
        Ok(sound)
    }

    pub fn remove_object(&self, id: Fingerprint) -> Result<()> {
        self.database().write()?.execute("DELETE FROM objects WHERE id = ?", [id])?;
        let path = self.object_path(id);
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::io("remove", &path)(error)),
            _ => Ok(()),
        }
    }

    fn object_path(&self, id: Fingerprint) -> PathBuf {
        let name = id.to_string();
        self.folder.join("objects").join(&name[..2]).join(&name[2..])
    }
}

/// A failure of the sink counts only if the object is sound: damaged bytes may be what broke it.
fn copy_checked(mut source: impl BufRead, id: Fingerprint, sink: &mut dyn Write) -> io::Result<bool> {
    let mut hasher = XxHash3_128::new();
    let mut written = Ok(());
    loop {
        let Ok(block) = source.fill_buf() else { return Ok(false) };
        if block.is_empty() {
            return if Fingerprint(hasher.finish_128()) == id { written.map(|()| true) } else { Ok(false) };
        }
        hasher.write(block);
        written = written.and_then(|()| sink.write_all(block));
        let count = block.len();
        source.consume(count);
    }
}
