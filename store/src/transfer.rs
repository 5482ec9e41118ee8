//! Moves objects between a store and its remote. A large one is only *promised* at first, and comes when it is read.

use std::fs;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, PoisonError};

use crate::objects::{PLAIN, named_pieces, unpack};
use crate::permissions::is_usable;
use crate::remote::{self, Remote};
use crate::writer::SMALL;
use crate::{Error, Fingerprint, Result, Store};

/// The topic of the notes that name the promised objects. The remote is asked for no others.
const PROMISED: &str = "promised";

/// Where promised objects come from, and whom to tell when one does not.
pub(crate) struct Supply {
    remote: Remote,
    warn: Box<dyn Fn(Error) + Send + Sync>,
}

impl Store {
    pub fn draw_on(&self, remote: Option<Remote>, warn: impl Fn(Error) + Send + Sync + 'static) {
        let supply = remote.map(|remote| Arc::new(Supply { remote, warn: Box::new(warn) }));
        *self.supply.lock().unwrap_or_else(PoisonError::into_inner) = supply;
    }

    /// From now on [`Store::has`] fetches a promised object too. A build asks only about what it is going to read.
    pub fn fetch_when_asked(&self) {
        self.fetches_when_asked.store(true, Ordering::Relaxed);
    }

    /// Whether the remote is to supply the object, should this store lack it.
    pub fn is_promised(&self, id: Fingerprint) -> Result<bool> {
        Ok(self.note(PROMISED, &id.to_string())?.unwrap_or(false))
    }

    /// Copies an object to the remote, pieces first. Returns how many bytes that took, or `None` if we lack it too.
    pub fn push_object(&self, id: Fingerprint, remote: &Remote) -> Result<Option<u64>> {
        if remote.has(id) {
            return Ok(Some(0));
        }
        if !self.holds(id)? || !self.copy(id, &mut io::sink())? {
            return Ok(None);
        }
        if !self.object_path(id).is_file() {
            let file = self.get(id)?.map(|bytes| [&[PLAIN], bytes.as_slice()].concat());
            return file.map(|file| remote::add(&remote.object_path(id), &file)).transpose();
        }
        let mut written = 0;
        for part in self.pieces(id).into_iter().chain([id]).filter(|part| !remote.has(*part)) {
            let path = self.object_path(part);
            written += remote::add(&remote.object_path(part), &fs::read(&path).map_err(Error::io("read", &path))?)?;
        }
        Ok(Some(written))
    }

    /// Copies a small object from the remote, and returns its size. A large one is promised, which gives `None`.
    pub fn pull_object(&self, id: Fingerprint, remote: &Remote) -> Result<Option<u64>> {
        if self.holds(id)? {
            return Ok(Some(0));
        }
        let path = remote.object_path(id);
        let size = fs::metadata(&path).map_err(Error::io("use", &path))?.len();
        let file = (size <= SMALL as u64 + 1).then(|| remote::read(&path)).transpose();
        match file.map_err(Error::io("use", &path))?.as_deref().and_then(|file| file.strip_prefix(&[PLAIN])) {
            Some(bytes) if Fingerprint::of(bytes) == id => self.put(bytes).map(|_| Some(size)),
            Some(_) => Err(Error::io("use", &path)(remote::damaged())),
            None => self.put_note(PROMISED, &id.to_string(), &true).map(|()| None),
        }
    }

    /// Fetches an object if it is promised. Returns whether it has come.
    pub(crate) fn redeem(&self, id: Fingerprint) -> Result<bool> {
        let Some(supply) = self.supply.lock().unwrap_or_else(PoisonError::into_inner).clone() else { return Ok(false) };
        Ok(self.is_promised(id)? && self.fetch(id, &supply.remote).map_err(&supply.warn).is_ok())
    }

    /// Nothing enters the store before it has been checked.
    fn fetch(&self, id: Fingerprint, remote: &Remote) -> Result<()> {
        remote.reach(false)?;
        let fetch = |id: Fingerprint, is_sound: &dyn Fn(&[u8]) -> Result<bool>| {
            let path = remote.object_path(id);
            let file = remote::read(&path).map_err(Error::io("use", &path))?;
            if !is_sound(&file)? {
                return Err(Error::io("use", &path)(remote::damaged()));
            }
            self.write_object_file(id, [&[], &file]).map_err(Error::io("write to", &self.folder))
        };
        fetch(id, &|file| {
            for piece in named_pieces(file).into_iter().filter(|piece| !is_usable(&self.object_path(*piece))) {
                fetch(piece, &|file| Ok(unpack(file.to_vec()).is_some_and(|bytes| Fingerprint::of(bytes) == piece)))?;
            }
            Ok(self.assemble(id, file.to_vec(), &mut io::sink()).unwrap_or(false))
        })
    }
}
