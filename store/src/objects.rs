//! Content-addressed objects: values, outputs and files. Each is checked against its name when read, and a bad
//! one is dropped and reported as missing.
//!
//! A small object is a row of the database. A larger one is a file under `objects/` that lists its segments: short
//! ones in place, long ones as *pieces*, which are compressed files of their own. Objects share the pieces that they
//! have in common, so a data frame with one new column costs only that column.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::hasher::Hasher;
use rusqlite::OptionalExtension;

use crate::permissions::draft_in;
use crate::{Error, Fingerprint, Result, Store};

/// Starts a file that lists segments. Each is a tag, then a length and its bytes, or the name of a piece.
pub(crate) const LIST: u8 = b'L';
pub(crate) const INLINE: u8 = b'i';
pub(crate) const NAMED: u8 = b'p';
/// Start a piece: an LZ4 block after its length, or bytes that did not compress.
pub(crate) const COMPRESSED: u8 = b'C';
pub(crate) const PLAIN: u8 = b'P';
pub(crate) const LONGEST_PIECE: usize = 4 << 20;

enum Segment<'a> {
    Inline(&'a [u8]),
    Piece(Fingerprint),
}

fn segments(file: &[u8]) -> Option<Vec<Segment<'_>>> {
    let (mut rest, mut segments) = (file.strip_prefix(&[LIST])?, Vec::new());
    while let Some((tag, after)) = rest.split_first() {
        let segment;
        (segment, rest) = match *tag {
            NAMED => {
                after.split_first_chunk().map(|(id, rest)| (Segment::Piece(Fingerprint::from_bytes(*id)), rest))?
            }
            INLINE => {
                let (length, rest) = after.split_first_chunk()?;
                rest.split_at_checked(u32::from_le_bytes(*length) as usize)
                    .map(|(bytes, rest)| (Segment::Inline(bytes), rest))?
            }
            _ => return None,
        };
        segments.push(segment);
    }
    Some(segments)
}

pub(crate) fn named_pieces(file: &[u8]) -> Vec<Fingerprint> {
    let named = |segment| if let Segment::Piece(id) = segment { Some(id) } else { None };
    segments(file).into_iter().flatten().filter_map(named).collect()
}

pub(crate) fn unpack(mut file: Vec<u8>) -> Option<Vec<u8>> {
    match file.split_first()? {
        (&PLAIN, _) => Some(file.split_off(1)),
        (&COMPRESSED, rest) => {
            let (length, block) = lz4_flex::block::uncompressed_size(rest).ok()?;
            (length <= LONGEST_PIECE).then(|| lz4_flex::decompress(block, length).ok())?
        }
        _ => None,
    }
}

impl Store {
    pub fn put(&self, bytes: &[u8]) -> Result<Fingerprint> {
        let mut writer = self.writer();
        writer.write_all(bytes).map_err(Error::io("write to", &self.folder))?;
        writer.finish()
    }

    pub fn put_file(&self, path: &Path) -> Result<Fingerprint> {
        let file = fs::File::open(path).map_err(Error::io("read", path))?;
        let mut writer = self.writer();
        io::copy(&mut io::BufReader::with_capacity(64 << 10, file), &mut writer).map_err(Error::io("store", path))?;
        writer.finish()
    }

    /// Whether the object is there. Its content is checked only when it is read.
    pub fn has(&self, id: Fingerprint) -> Result<bool> {
        Ok(self.holds(id)?
            || (self.fetches_when_asked.load(std::sync::atomic::Ordering::Relaxed) && self.redeem(id)?))
    }

    /// As [`Store::has`], but never asks the remote.
    pub(crate) fn holds(&self, id: Fingerprint) -> Result<bool> {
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
            query.query_row([id], |row| Ok(row.get_ref(0)?.as_bytes().unwrap_or_default().to_vec())).optional()?
        };
        if small.is_none() && !self.object_path(id).is_file() {
            self.redeem(id)?;
        }
        let sound = match small {
            Some(bytes) if Fingerprint::of(&bytes) != id => Ok(false),
            Some(bytes) => sink.write_all(&bytes).map(|()| true),
            None => self.copy_file(id, sink),
        };
        let sound = sound.map_err(Error::io("copy out", &self.object_path(id)))?;
        if !sound {
            self.losses.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            self.remove_object(id)?;
        }
        Ok(sound)
    }

    /// How many objects have been found missing or damaged since the last call.
    pub fn take_losses(&self) -> u32 {
        self.losses.swap(0, std::sync::atomic::Ordering::Relaxed)
    }

    fn copy_file(&self, id: Fingerprint, sink: &mut dyn Write) -> io::Result<bool> {
        fs::read(self.object_path(id)).map_or(Ok(false), |file| self.assemble(id, file, sink))
    }

    /// Streams the object whose own file is `file`.
    pub(crate) fn assemble(&self, id: Fingerprint, file: Vec<u8>, sink: &mut dyn Write) -> io::Result<bool> {
        let Some(segments) = segments(&file) else {
            return self.piece(id, file).map_or(Ok(false), |bytes| sink.write_all(&bytes).map(|()| true));
        };
        // A failure of the sink counts only if the object is sound: damaged bytes may be what broke it.
        let (mut hasher, mut written) = (Hasher::new(), Ok(()));
        for segment in segments {
            let piece;
            let bytes = match segment {
                Segment::Inline(bytes) => bytes,
                Segment::Piece(id) => {
                    piece = fs::read(self.object_path(id)).ok().and_then(|file| self.piece(id, file));
                    let Some(bytes) = &piece else { return Ok(false) };
                    bytes
                }
            };
            hasher.write(bytes);
            written = written.and_then(|()| sink.write_all(bytes));
        }
        if hasher.finish() == id { written.map(|()| true) } else { Ok(false) }
    }

    /// A bad piece is removed at once, or the next object to contain it would take it for stored.
    fn piece(&self, id: Fingerprint, file: Vec<u8>) -> Option<Vec<u8>> {
        let bytes = unpack(file).filter(|bytes| Fingerprint::of(bytes) == id);
        if bytes.is_none() {
            fs::remove_file(self.object_path(id)).ok();
        }
        bytes
    }

    /// The pieces that an object is made of, which must be kept as long as it is.
    pub fn pieces(&self, id: Fingerprint) -> Vec<Fingerprint> {
        let (path, mut tag) = (self.object_path(id), [0]);
        let is_list = fs::File::open(&path).and_then(|mut file| io::Read::read_exact(&mut file, &mut tag)).is_ok()
            && tag == [LIST];
        if is_list { named_pieces(&fs::read(path).unwrap_or_default()) } else { Vec::new() }
    }

    pub fn remove_object(&self, id: Fingerprint) -> Result<()> {
        self.database().write()?.prepare_cached("DELETE FROM objects WHERE id = ?")?.execute([id])?;
        let path = self.object_path(id);
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::io("remove", &path)(error)),
            _ => Ok(()),
        }
    }

    pub(crate) fn object_path(&self, id: Fingerprint) -> PathBuf {
        let name = id.to_string();
        self.folder.join("objects").join(&name[..2]).join(&name[2..])
    }

    pub(crate) fn write_object_file(&self, id: Fingerprint, parts: [&[u8]; 2]) -> io::Result<()> {
        write_file(&self.scratch().map_err(io::Error::other)?, &self.object_path(id), parts)
    }
}

/// The file is written in `scratch`, and appears at `path` by rename.
pub(crate) fn write_file(scratch: &Path, path: &Path, parts: [&[u8]; 2]) -> io::Result<()> {
    let mut draft = draft_in(scratch)?;
    parts.iter().try_for_each(|part| draft.write_all(part))?;
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    draft.persist(path)?;
    Ok(())
}
