//! Sorts paths into those that are tracked file by file, those that belong to a package, and the rest.

use std::path::{Path, PathBuf};

use super::{Disk, is_system};
use crate::model::{FileName, TEMPORARY, below};

pub(super) enum Region {
    Untracked,
    System,
    Package(String),
    /// Reads count, but what is written there is some program's own business.
    Input(FileName),
    Tracked(FileName),
}

#[derive(Default)]
pub struct Regions {
    pub libraries: Vec<PathBuf>,
    /// R's temporary folder.
    pub temporary: Option<PathBuf>,
    /// More that is untracked: our own files, and R's.
    pub private: Vec<PathBuf>,
    /// Words in the names of the places outside the workspace where the running tool keeps its caches. What it writes
    /// there is neither an input nor an output.
    pub caches: &'static [&'static str],
}

/// The temporary folder of another R, such as a cluster's worker, or the file in it that holds the code after `-e`.
/// They come and go at moments of their own, under random names.
fn is_scaffolding_of_r(path: &Path) -> bool {
    let starts = |path: &Path, start: &str| {
        path.file_name().and_then(|name| name.as_encoded_bytes().strip_prefix(start.as_bytes())).map(<[u8]>::len)
    };
    let is_folder = |path: &Path| starts(path, "Rtmp") == Some(6);
    is_folder(path) || (starts(path, "Rscript").is_some() && path.parent().is_some_and(is_folder))
}

impl Regions {
    pub(super) fn of(&self, path: &Path, disk: &Disk) -> Region {
        if let Some(inside) = self.temporary.as_ref().and_then(|folder| below(path, folder)) {
            let name = if inside.as_os_str().is_empty() { TEMPORARY.into() } else { Path::new(TEMPORARY).join(inside) };
            return Region::Tracked(FileName(name));
        }
        for library in &self.libraries {
            if let Some(inside) = below(path, library).filter(|_| below(disk.root(), library).is_none()) {
                let package = inside.iter().next();
                return package.map_or(Region::Untracked, |name| Region::Package(name.to_string_lossy().into()));
            }
        }
        let inside = below(path, disk.root()).is_some();
        if !inside && is_system(path) {
            return Region::System;
        }
        if self.private.iter().any(|folder| path.starts_with(folder)) || disk.is_untracked(path) {
            return Region::Untracked;
        }
        // Finding the working folder, or resolving a path, looks at each folder above the workspace.
        if !inside && disk.root().starts_with(path) {
            return Region::Input(disk.name(path));
        }
        if !inside && is_scaffolding_of_r(path) {
            return Region::Untracked;
        }
        let name = disk.name(path);
        let own_business =
            if inside { name.path().iter().any(|part| part == ".git") } else { Self::way_out(path, disk).is_hidden() };
        if own_business || self.is_cache(path, disk) { Region::Input(name) } else { Region::Tracked(name) }
    }

    pub(super) fn is_cache(&self, path: &Path, disk: &Disk) -> bool {
        let names_cache = || {
            let way = Self::way_out(path, disk).to_string().to_lowercase();
            way.split(|letter: char| !letter.is_alphanumeric()).any(|word| self.caches.contains(&word))
        };
        !self.caches.is_empty() && below(path, disk.root()).is_none() && names_cache()
    }

    /// What `path` does not share with that of the workspace.
    fn way_out(path: &Path, disk: &Disk) -> FileName {
        let shared = path.iter().zip(disk.root()).take_while(|(one, other)| one == other).count();
        FileName(path.iter().skip(shared).collect())
    }

    pub(super) fn path(&self, name: &FileName, disk: &Disk) -> PathBuf {
        match (&self.temporary, name.path().strip_prefix(TEMPORARY)) {
            (Some(folder), Ok(inside)) => folder.join(inside),
            _ => disk.path(name),
        }
    }
}
