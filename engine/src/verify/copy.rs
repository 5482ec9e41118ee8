//! Copies a workspace's sources to a scratch folder.
//!
//! The copy stands at the workspace's own path under a folder that takes the place of `/`. So it keeps its name, and
//! a path with `../` leads to a place where we can put a copy of the real file, and where writing does no harm.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use super::io_failure;
use crate::build::Context;
use crate::disk::is_listed;
use crate::model::{Caller, FileName, Result, State, Subject, normalise};
use crate::source::workspace::STORE;

/// From this size on, a file that the records show no code to write is linked and not copied.
const HUGE: u64 = 64 << 20;

/// Installed software and version history: large, and nothing that a document writes.
const SHARED: &[&str] =
    &["renv/library", "packrat/lib", "node_modules", ".venv", ".git/objects", ".git/lfs", ".git/annex", ".git/modules"];

pub struct Replica {
    /// Stands for `/`.
    pub top: PathBuf,
    real_root: PathBuf,
    /// The real paths that the copy links to.
    linked: Vec<PathBuf>,
}

impl Replica {
    pub fn new(top: PathBuf, real_root: &Path) -> Self {
        Self { top, real_root: real_root.to_owned(), linked: Vec::new() }
    }

    pub fn root(&self) -> PathBuf {
        self.image(&self.real_root)
    }

    fn image(&self, real: &Path) -> PathBuf {
        self.top.join(real.strip_prefix("/").unwrap_or(real))
    }

    /// What the real workspace calls the file that a build in the copy calls `name`.
    pub fn real_name(&self, name: &FileName) -> FileName {
        let path = name.path();
        let real = path.strip_prefix(&self.top).map_or_else(|_| path.to_owned(), |inside| Path::new("/").join(inside));
        FileName(real.strip_prefix(&self.real_root).map_or_else(|_| real.clone(), Path::to_owned))
    }

    /// Whether a build in the copy has reached into the real workspace, other than through our links.
    pub fn is_trespass(&self, name: &FileName) -> bool {
        let path = name.path();
        path.starts_with(&self.real_root)
            && !path.starts_with(&self.top)
            && !self.linked.iter().any(|linked| path.starts_with(linked))
    }
}

pub struct Copier<'a> {
    pub context: &'a Context,
    pub caller: &'a Caller,
    pub replica: Replica,
    /// The real paths of outputs, with what a clean run finds there.
    pub outputs: BTreeMap<PathBuf, State>,
    /// `outputs` comes from records, so all other files are only read.
    pub knows_outputs: bool,
    pub libraries: BTreeSet<PathBuf>,
    pub notes: Vec<String>,
}

impl Copier<'_> {
    pub fn copy_workspace(&mut self) -> Result<()> {
        let root = self.replica.root();
        fs::create_dir_all(&root).map_err(io_failure("create", &root))?;
        self.copy(self.context.disk.root())?;
        // Git lists the store's folder among the ignored ones, and workflowr puts that list on each page.
        let store = &self.context.disk.store_folder;
        if store.starts_with(self.context.disk.root()) && store.join(".gitignore").is_file() {
            let image = self.replica.image(store);
            fs::create_dir_all(&image).map_err(io_failure("create", &image))?;
            fs::copy(store.join(".gitignore"), image.join(".gitignore")).map_err(io_failure("write to", &image))?;
        }
        for (path, before) in self.outputs.iter().filter(|(_, before)| **before != State::Absent) {
            if !before.restore(&self.replica.image(path), &self.context.store)? {
                let name = self.context.disk.name(path);
                self.notes.push(format!("the code changes {name}, and the store lacks the version that it began with"));
            }
        }
        Ok(())
    }

    /// Makes something outside the workspace look in the copy as it really does. Returns whether that changed anything.
    pub fn bring(&mut self, subject: &Subject) -> Result<bool> {
        let Some(real) = subject.file().map(FileName::path).filter(|path| path.is_absolute()) else { return Ok(false) };
        let (image, root) = (self.replica.image(real), self.context.disk.root());
        let is_new = image.symlink_metadata().is_err();
        if !real.is_dir() || real.ends_with(".git") {
            self.copy(real)?;
        } else if !self.outputs.contains_key(real) {
            fs::create_dir_all(&image).map_err(io_failure("create", &image))?;
        }
        let mut changed = is_new && image.symlink_metadata().is_ok();
        // A search for a project's root lists every folder above, and needs nothing of what they hold.
        if let Subject::Listing(folder, pattern) = subject
            && !root.parent().and_then(Path::parent).is_some_and(|above| above.starts_with(real))
        {
            for entry in self.context.disk.list(real).iter().map(|entry| folder.join(entry)) {
                changed |= is_listed(&entry, pattern) && self.bring(&Subject::Presence(entry))?;
            }
        }
        Ok(changed)
    }

    fn is_left_out(&self, real: &Path) -> bool {
        real == self.context.disk.store_folder
            || real.ends_with(STORE)
            || self.replica.top.parent().is_some_and(|scratch| real.starts_with(scratch))
            || (self.outputs.contains_key(real) && (real.is_symlink() || !real.is_dir()))
    }

    /// Whether the copy may lead to the real thing.
    fn is_only_read(&self, real: &Path) -> bool {
        let next_output = self.outputs.range(real.to_owned()..).next();
        self.knows_outputs && next_output.is_none_or(|(output, _)| !output.starts_with(real))
    }

    fn copy(&mut self, real: &Path) -> Result<()> {
        let image = self.replica.image(real);
        let Ok(metadata) = real.symlink_metadata() else { return Ok(()) };
        let is_done = image.symlink_metadata().is_ok() && real != self.context.disk.root();
        if is_done || self.is_left_out(real) || self.caller.is_cancelled() {
            return Ok(());
        }
        let failed = io_failure("copy", real);
        fs::create_dir_all(image.parent().unwrap_or(&image)).map_err(&failed)?;
        let is_shared = SHARED.iter().any(|end| real.ends_with(end)) || self.libraries.contains(real);
        let is_huge_input = metadata.is_file() && metadata.len() >= HUGE && self.is_only_read(real);
        let result = if (is_shared && !self.context.disk.root().starts_with(real)) || is_huge_input {
            self.link(real, &image)
        } else if metadata.is_symlink() {
            return self.copy_link(real, &image);
        } else if metadata.is_dir() {
            return self.copy_folder(real, &image);
        } else if metadata.is_file() {
            copy_file(real, &image, &metadata)
        } else {
            Ok(())
        };
        match result {
            // A build could not read it either.
            Err(error) if matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::NotFound) => Ok(()),
            result => result.map_err(failed),
        }
    }

    fn copy_folder(&mut self, real: &Path, image: &Path) -> Result<()> {
        fs::create_dir_all(image).map_err(io_failure("create", image))?;
        fs::read_dir(real).into_iter().flatten().flatten().try_for_each(|entry| self.copy(&entry.path()))?;
        if self.outputs.contains_key(real) {
            // It stays if someone has put a source in it.
            fs::remove_dir(image).ok();
        }
        Ok(())
    }

    fn link(&mut self, real: &Path, image: &Path) -> io::Result<()> {
        self.replica.linked.push(real.to_owned());
        symlink(real, image)
    }

    /// A link leads to the copy of its target, so that nothing is written through it.
    fn copy_link(&mut self, real: &Path, image: &Path) -> Result<()> {
        let (failed, root) = (io_failure("copy", real), self.context.disk.root());
        let spelt = || Ok(normalise(&real.parent().unwrap_or(real).join(fs::read_link(real)?)));
        let target: PathBuf = real.canonicalize().or_else(|_| spelt()).map_err(&failed)?;
        let is_outside = !target.starts_with(root) && !root.starts_with(&target);
        let is_device = target.exists() && !target.is_dir() && !target.is_file();
        if is_device || (is_outside && self.is_only_read(real) && self.is_only_read(&target)) {
            return self.link(&target, image).map_err(failed);
        }
        symlink(self.replica.image(&target), image).map_err(failed)?;
        if self.knows_outputs {
            // Outputs are recorded as the code spelt them, which may be through this link.
            let moved = |path: &Path| Some(target.join(path.strip_prefix(real).ok()?));
            let through: Vec<_> = self.outputs.iter().filter_map(|(path, was)| Some((moved(path)?, *was))).collect();
            through.iter().for_each(|(path, _)| _ = fs::remove_file(self.replica.image(path)));
            self.outputs.extend(through);
        }
        if is_outside { self.copy(&target) } else { Ok(()) }
    }
}

/// Keeps the modification time, which code may look at. The file system clones the bytes if it can.
fn copy_file(real: &Path, image: &Path, metadata: &Metadata) -> io::Result<()> {
    fs::copy(real, image)?;
    File::open(image)?.set_modified(metadata.modified()?)
}
