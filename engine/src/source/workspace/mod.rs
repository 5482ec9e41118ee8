//! The folder that a build works in: its root, its config, and which files in it count.

mod discovery;

use std::path::{Path, PathBuf};

use super::Config;
use super::config::{self, Globs};
use crate::model::{Diagnostic, Result};

/// The store's default folder, which also marks a workspace's root.
pub const STORE: &str = ".orchestrate";

#[derive(Clone, Debug)]
pub struct Workspace {
    /// Canonical.
    pub root: PathBuf,
    pub config: Config,
    ignored: Globs,
    trusted: Globs,
}

impl Workspace {
    /// The nearest folder at or above `start` that has a config or a store; else a Quarto project's; else `start`.
    pub fn find(start: &Path) -> Result<Self> {
        let start = canonical_folder(start)?;
        let root = Self::root_of(&start);
        Self::new(root, Config::load(root)?)
    }

    /// The root that [`Workspace::find`] takes for this canonical folder, also if the config there is wrong.
    pub fn root_of(start: &Path) -> &Path {
        let is_root = |folder: &&Path| folder.join(config::FILE).exists() || folder.join(STORE).is_dir();
        let project = || start.ancestors().find(|folder| super::quarto::config_in(folder).is_some());
        start.ancestors().find(is_root).or_else(project).unwrap_or(start)
    }

    /// The workspace at exactly `root`.
    pub fn new(root: &Path, config: Config) -> Result<Self> {
        Ok(Self {
            root: canonical_folder(root)?,
            ignored: Globs::new(&config.ignore)?,
            trusted: Globs::new(&config.trust_metadata)?,
            config,
        })
    }

    /// `path` relative to the root when it lies inside, else unchanged.
    pub fn relative(&self, path: &Path) -> PathBuf {
        path.strip_prefix(&self.root).unwrap_or(path).to_owned()
    }

    /// Whether the config's `ignore` matches this file or a folder above it.
    /// A file outside the workspace is matched by its absolute path.
    pub fn is_ignored(&self, absolute: &Path) -> bool {
        !self.ignored.is_empty() && self.ignored.covers(absolute.strip_prefix(&self.root).unwrap_or(absolute))
    }

    /// Whether the config's `trust_metadata` says that size and time stand for this file's content.
    pub fn trusts_metadata(&self, absolute: &Path) -> bool {
        !self.trusted.is_empty() && self.trusted.covers(absolute.strip_prefix(&self.root).unwrap_or(absolute))
    }

    /// The candidate documents, relative and sorted. None is read, so those that another includes are still here.
    pub fn documents(&self) -> Result<Vec<PathBuf>> {
        discovery::documents(self)
    }
}

fn canonical_folder(path: &Path) -> Result<PathBuf> {
    let folder = path.canonicalize().map_err(|error| Diagnostic::io("open the folder", path, &error))?;
    if folder.is_dir() { Ok(folder) } else { Err(Diagnostic::new(format!("{} is not a folder", path.display()))) }
}
