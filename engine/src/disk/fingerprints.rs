//! The fingerprints of what lies outside R: files, folders, packages, programs and the environment.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint, Hashes, Store};

use super::{env_vars, listings};
use crate::language::embedded;
use crate::model::{FileName, Read, Sight, State, Subject, below, normalise};
use crate::source::Workspace;
use crate::source::config::{Globs, Tracer, is_glob};

pub struct Disk {
    pub workspace: Workspace,
    pub hashes: Hashes,
    /// The store's folder, which is no part of the workspace.
    pub store_folder: PathBuf,
    pub store: Arc<Store>,
}

/// The topic of the store's notes on the fingerprints of the variables that each unit ended with.
pub const VARIABLES: &str = "variables";

pub(super) fn presence(metadata: Option<&Metadata>) -> Fingerprint {
    metadata.map_or(Fingerprint::ABSENT, |metadata| Fingerprint::of(if metadata.is_dir() { "folder" } else { "file" }))
}

pub(super) fn size(metadata: Option<&Metadata>) -> Fingerprint {
    match metadata {
        Some(metadata) if !metadata.is_dir() => Digest::new("size").number(metadata.len()).finish(),
        _ => presence(metadata),
    }
}

pub(super) fn stamp(metadata: Option<&Metadata>) -> Fingerprint {
    match metadata {
        Some(metadata) if !metadata.is_dir() => {
            let digest = Digest::new("stamp").number(metadata.len());
            digest.number(metadata.mtime() as u64).number(metadata.mtime_nsec() as u64).finish()
        }
        _ => presence(metadata),
    }
}

/// `None` unless `path` is a symbolic link.
pub(super) fn target(path: &Path) -> Option<Fingerprint> {
    fs::read_link(path).ok().map(|target| Fingerprint::of(target.as_os_str().as_bytes()))
}

/// Quarto keeps its indexes, caches and temporary files in a folder of the project.
fn is_quartos_scratch(path: &Path, root: &Path) -> bool {
    let bytes = below(path, root).unwrap_or(path).as_os_str().as_bytes();
    memchr::memmem::find(bytes, b".quarto").is_some() && bytes.split(|byte| *byte == b'/').any(|it| it == b".quarto")
}

impl Disk {
    pub fn root(&self) -> &Path {
        &self.workspace.root
    }

    pub fn path(&self, name: &FileName) -> PathBuf {
        self.root().join(name.path())
    }

    pub fn name(&self, path: &Path) -> FileName {
        FileName(self.workspace.relative(path))
    }

    pub(crate) fn wants_kernel_tracer(&self) -> bool {
        self.workspace.config.tracer == Tracer::Auto
            && std::env::var_os("ORCHESTRATE_TRACER").is_none_or(|name| name != "portable")
    }

    pub(crate) fn has_kernel_tracer(&self) -> bool {
        self.wants_kernel_tracer() && super::file_tracer::available().is_ok()
    }

    /// The fingerprint that `subject` has now. `libraries` are where R looks for packages. `None` for a subject
    /// that exists only inside R or a stage.
    pub fn fingerprint(&self, subject: &Subject, libraries: &[PathBuf]) -> Option<Fingerprint> {
        Some(match subject {
            Subject::Package(name) => self.package(name, libraries),
            Subject::Tool(name) => env_vars::find_program(name).map_or(Fingerprint::ABSENT, |path| self.content(&path)),
            Subject::Environment(name) => env_vars::fingerprint(name),
            Subject::Stored(unit, name) => {
                let variables: Option<BTreeMap<String, Fingerprint>> = self.store.note(VARIABLES, unit).ok().flatten();
                variables.and_then(|mut variables| variables.remove(name)).unwrap_or_default()
            }
            Subject::Tracer(Sight::Portable) if self.has_kernel_tracer() => Fingerprint::ABSENT,
            Subject::Tracer(sight) => sight.read().fingerprint,
            Subject::Root => Fingerprint::of(self.root().as_os_str().as_bytes()),
            Subject::Day => Fingerprint::of(jiff::ZonedDateTime::now().date().to_string()),
            _ => self.file_fingerprint(subject, &self.path(subject.file()?)),
        })
    }

    /// `subject`, as it is now.
    pub(crate) fn read(&self, subject: Subject, libraries: &[PathBuf]) -> Option<Read> {
        Some(Read { fingerprint: self.fingerprint(&subject, libraries)?, subject })
    }

    /// For a subject about the file at `path`.
    pub(super) fn file_fingerprint(&self, subject: &Subject, path: &Path) -> Fingerprint {
        match subject {
            Subject::Presence(_) => presence(fs::metadata(path).ok().as_ref()),
            Subject::Size(_) => size(fs::metadata(path).ok().as_ref()),
            Subject::Stamp(_) => stamp(fs::metadata(path).ok().as_ref()),
            Subject::Target(_) => target(path).unwrap_or(Fingerprint::ABSENT),
            Subject::Listing(_, pattern) => listings::hash(path, &self.list(path), pattern),
            Subject::Tree(_, reach) => self.tree(path, reach, &|_| false),
            _ => self.content(path),
        }
    }

    /// What reading `path` would give.
    pub fn content(&self, path: &Path) -> Fingerprint {
        self.content_with(path, fs::metadata(path).ok().as_ref())
    }

    pub(super) fn content_with(&self, path: &Path, metadata: Option<&Metadata>) -> Fingerprint {
        match metadata {
            Some(found) if found.is_file() && self.workspace.trusts_metadata(path) => stamp(metadata),
            Some(metadata) if metadata.is_file() => {
                self.hash(path, metadata).unwrap_or_else(|| Fingerprint::of("unreadable"))
            }
            _ => presence(metadata),
        }
    }

    fn hash(&self, path: &Path, metadata: &Metadata) -> Option<Fingerprint> {
        self.hashes.content(path.strip_prefix(self.root()).unwrap_or(path), path, metadata).ok()
    }

    /// What stands at `path` itself: a link is not followed.
    pub fn state(&self, path: &Path) -> State {
        let Ok(metadata) = fs::symlink_metadata(path) else { return State::Absent };
        if metadata.is_dir() {
            State::Folder
        } else if metadata.is_symlink() {
            target(path).map_or(State::Other, State::Link)
        } else if let Some(content) = metadata.is_file().then(|| self.hash(path, &metadata)).flatten() {
            State::File { content, executable: metadata.permissions().mode() & 0o100 != 0 }
        } else {
            State::Other
        }
    }

    pub(crate) fn state_of(&self, name: &FileName) -> State {
        self.state(&self.path(name))
    }

    /// The sorted names in a folder, without those that are never tracked.
    pub fn list(&self, folder: &Path) -> Vec<OsString> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut names: Vec<_> =
            entries.filter(|entry| !self.is_untracked(&entry.path())).map(|entry| entry.file_name()).collect();
        names.sort();
        names
    }

    /// The files that `globs` match or cover, sorted. A plain name counts whether or not it exists.
    pub(crate) fn matching(&self, globs: &[String]) -> Vec<FileName> {
        let mut found = Vec::new();
        for glob in globs {
            let literal = Path::new(glob).iter().take_while(|part| !is_glob(&part.to_string_lossy()));
            let start = FileName(literal.filter(|part| *part != ".").collect());
            let matcher = Globs::new(std::slice::from_ref(glob)).ok();
            let mut queue = vec![start];
            while let Some(name) = queue.pop() {
                let path = self.path(&name);
                if path.is_dir() {
                    let entries = self.list(&path).into_iter().filter(|it| !it.as_encoded_bytes().starts_with(b"."));
                    let is_followed = |inner: &FileName| !self.path(inner).is_symlink() || self.path(inner).is_file();
                    queue.extend(entries.map(|entry| name.join(entry)).filter(is_followed));
                } else if !is_glob(glob) || matcher.as_ref().is_some_and(|matcher| matcher.covers(name.path())) {
                    found.push(self.name(&normalise(&path)));
                }
            }
        }
        found.sort();
        found.dedup();
        found
    }

    /// Neither an input nor an output: the store, what the config ignores, and what tools leave in passing.
    pub fn is_untracked(&self, path: &Path) -> bool {
        let name = path.file_name().map_or(&[][..], OsStrExt::as_bytes);
        let is_default_plot = name.strip_prefix(b"Rplots").and_then(|rest| rest.strip_suffix(b".pdf"));
        let is_font_cache = |folder: &Path| folder.ends_with(".cache/fontconfig") || folder.ends_with(".fontconfig");
        is_default_plot.is_some_and(|number| number.iter().all(u8::is_ascii_digit))
            || name.starts_with(b".orchestrate-")
            || path.parent().is_some_and(is_font_cache)
            || memchr::memmem::find(path.as_os_str().as_bytes(), b"/__pycache__").is_some()
            || is_quartos_scratch(path, self.root())
            || path.starts_with(&self.store_folder)
            || below(path, self.root()).is_some_and(|inside| below(inside, ".orchestrate".as_ref()).is_some())
            || self.workspace.is_ignored(path)
    }

    /// The identity of the copy of a package that R would find.
    pub fn package(&self, name: &str, libraries: &[PathBuf]) -> Fingerprint {
        if name == embedded::NAME {
            return embedded::identity();
        }
        let found =
            libraries.iter().map(|library| library.join(name)).find(|folder| folder.join("DESCRIPTION").is_file());
        found.map_or(Fingerprint::ABSENT, |folder| self.package_at(name, &folder))
    }

    /// The description says when it was built; the code tells apart two builds within one second.
    pub fn package_at(&self, name: &str, folder: &Path) -> Fingerprint {
        if name == embedded::NAME {
            return embedded::identity();
        }
        let parts =
            ["DESCRIPTION".to_owned(), format!("R/{name}.rdb"), format!("libs/{name}.so"), "data/Rdata.rdb".to_owned()];
        Digest::new("package").parts(parts.map(|part| self.content(&folder.join(part)))).finish()
    }
}
