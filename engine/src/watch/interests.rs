//! Which folders to watch, and which paths in them are worth a check. Folders are watched, never files: a watch on
//! a file goes deaf after a save by rename.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use ignore::WalkBuilder;

use super::failures::Failures;
use super::wanted::Wanted;
use crate::disk::is_system;
use crate::model::{Read, Subject, normalise};
use crate::source::workspace::STORE;
use crate::source::{Format, Workspace, config};

/// Files that decide which documents there are.
const MARKERS: &[&str] = &[config::FILE, ".gitignore", "_bookdown.yml", "_quarto.yml", "_quarto.yaml", "_site.yml"];

/// As many as the kernel follows.
const MOST_LINKS: usize = 40;

/// All paths here are real: no link leads to them.
#[derive(Default)]
pub struct Interests {
    workspace: Option<Workspace>,
    /// Files that were read, or looked for, and the links on the way to them.
    pub inputs: HashSet<PathBuf>,
    /// Outputs, and every folder above an input or an output.
    others: HashSet<PathBuf>,
    /// Folders in which any name counts.
    listed: HashSet<PathBuf>,
    /// Folders in which a new document or folder counts.
    tree: HashSet<PathBuf>,
    libraries: HashSet<PathBuf>,
    pub folders: BTreeSet<PathBuf>,
    /// Where each path that was looked at really leads.
    resolved: HashMap<PathBuf, PathBuf>,
}

/// Where R is known to look for packages.
pub fn libraries(wanted: &Wanted) -> BTreeSet<PathBuf> {
    let recorded = wanted.roster.records.values().flat_map(|record| &record.libraries);
    let named = ["R_LIBS", "R_LIBS_USER"].into_iter().filter_map(std::env::var_os);
    let named = named.flat_map(|list| std::env::split_paths(&list).collect::<Vec<_>>());
    recorded.map(|name| wanted.disk().path(name)).chain(named.filter(|path| path.is_absolute())).collect()
}

impl Interests {
    pub fn of(wanted: &Wanted, failures: &Failures) -> Self {
        let (disk, workspace) = (wanted.disk(), wanted.workspace());
        let mut interests = Self::new(workspace, &disk.store_folder);
        let records = || wanted.units().flat_map(|unit| wanted.roster.records_of(unit));
        for Read { subject, .. } in records().flat_map(|record| &record.reads).chain(failures.reads()) {
            let Some(path) = subject.file().map(|name| disk.path(name)) else { continue };
            match subject {
                // Each start of a program there would wake us.
                _ if is_system(&path) && !path.starts_with(disk.root()) && !path.ends_with("DESCRIPTION") => {}
                Subject::Listing(..) => interests.add_listing(&path),
                Subject::Tree(_, reach) => {
                    disk.folders_of_tree(&path, reach).iter().for_each(|folder| interests.add_listing(folder));
                }
                _ => drop(interests.add_input(&path)),
            }
        }
        for source in wanted.units().flat_map(|unit| wanted.sources(unit)) {
            interests.add_input(&disk.path(&source));
        }
        for output in records().flat_map(|record| &record.outputs) {
            let path = interests.resolve(&disk.path(&output.name), 0);
            interests.add_folder_of(&path);
            interests.others.insert(path);
        }
        for library in libraries(wanted) {
            let library = interests.resolve(&library, 0);
            interests.add_folder_of(&library.join("package"));
            interests.libraries.insert(library);
        }
        for glob in workspace.config.steps.iter().flat_map(|step| &step.inputs) {
            interests.add_glob(glob, workspace);
        }
        let scripts = workspace.config.scripts.iter().map(|path| path.to_string_lossy());
        scripts.filter(|path| config::is_glob(path)).for_each(|glob| interests.add_glob(&glob, workspace));
        interests
    }

    /// For a config or target that is wrong: there is no telling which file will mend it.
    pub fn everything(workspace: &Workspace) -> Self {
        let mut interests = Self::new(workspace, &workspace.root.join(STORE));
        interests.listed = interests.tree.clone();
        interests
    }

    fn new(workspace: &Workspace, store: &Path) -> Self {
        let mut interests = Self { workspace: Some(workspace.clone()), ..Self::default() };
        interests.add_input(&workspace.root.join(config::FILE));
        let (inner, store) = (workspace.clone(), store.to_owned());
        let may_hold_documents = move |entry: &ignore::DirEntry| {
            let (path, name) = (entry.path(), entry.file_name().as_encoded_bytes());
            entry.file_type().is_some_and(|kind| kind.is_dir())
                && !matches!(name, [b'.' | b'_', ..] | b"renv" | b"packrat" | b"node_modules")
                && path != store
                && !inner.is_ignored(path)
                && !path.join("Meta/package.rds").exists()
        };
        let mut walk = WalkBuilder::new(&workspace.root);
        walk.standard_filters(false).git_ignore(true).require_git(false).filter_entry(may_hold_documents);
        interests.tree = walk.build().flatten().map(ignore::DirEntry::into_path).collect();
        interests.folders.extend(interests.tree.iter().cloned());
        interests
    }

    /// The real path. Each link on the way is an input too, since it may be pointed elsewhere.
    fn resolve(&mut self, path: &Path, links: usize) -> PathBuf {
        let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
            return path.canonicalize().unwrap_or_else(|_| normalise(path));
        };
        if let Some(real) = self.resolved.get(path) {
            return real.clone();
        }
        let folder = self.resolve(parent, links);
        let mut real = folder.join(name);
        if let Some(target) = real.read_link().ok().filter(|_| links < MOST_LINKS) {
            self.add_folder_of(&real);
            self.inputs.insert(real);
            real = self.resolve(&folder.join(target), links + 1);
        }
        self.resolved.insert(path.to_owned(), real.clone());
        real
    }

    /// For a file whose folder does not exist yet, that is the nearest one that does.
    fn add_folder_of(&mut self, path: &Path) {
        let nearest = path.ancestors().skip(1).find(|folder| self.folders.contains(*folder) || folder.is_dir());
        self.folders.extend(nearest.map(Path::to_owned));
        let above = path.ancestors().skip(1).take_while(|folder| !self.others.contains(*folder));
        self.others.extend(above.map(Path::to_owned).collect::<Vec<_>>());
    }

    fn add_input(&mut self, path: &Path) -> PathBuf {
        let real = self.resolve(path, 0);
        // Each run looks at the folders above the workspace, and those are often busy.
        if !self.workspace.as_ref().is_some_and(|workspace| workspace.root.starts_with(&real)) {
            self.add_folder_of(&real);
            self.inputs.insert(real.clone());
        }
        real
    }

    fn add_listing(&mut self, path: &Path) {
        let real = self.add_input(path);
        self.folders.extend(real.is_dir().then(|| real.clone()));
        self.listed.insert(real);
    }

    /// A step's declared inputs may match a file that does not exist yet.
    fn add_glob(&mut self, glob: &str, workspace: &Workspace) {
        let is_literal = |part: &&str| !part.contains(['*', '?', '[', '{']);
        let literal: Vec<&str> = glob.split('/').take_while(is_literal).collect();
        let start = normalise(&workspace.root.join(literal.join("/")));
        let depth = (!glob.contains("**")).then(|| (glob.split('/').count() - literal.len()).checked_sub(1)).flatten();
        self.add_input(&start);
        let mut walk = WalkBuilder::new(start);
        walk.standard_filters(false).hidden(true).max_depth(depth);
        for entry in walk.build().flatten().filter(|entry| entry.path().is_dir()) {
            self.add_listing(entry.path());
        }
    }

    /// Whether something that happened at `path` can have made anything stale.
    pub fn covers(&self, path: &Path) -> bool {
        if self.inputs.contains(path) || self.others.contains(path) || self.folders.contains(path) {
            return true;
        }
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { return false };
        if self.workspace.as_ref().is_some_and(|workspace| workspace.is_ignored(path)) {
            false
        } else if self.libraries.contains(folder) {
            // R holds a lock folder there while it installs, and its removal says that the package is whole.
            let is_lock = |name: &OsStr| name.as_encoded_bytes().starts_with(b"00LOCK");
            let entries = || folder.read_dir().into_iter().flatten().flatten();
            if is_lock(name) { !path.exists() } else { !entries().any(|entry| is_lock(&entry.file_name())) }
        } else {
            let is_private = matches!(name.as_encoded_bytes(), [b'.' | b'#' | b'~', ..]);
            let is_marker = MARKERS.iter().any(|marker| name == *marker);
            let is_news = || is_marker || (!is_private && (Format::of(path).is_some() || path.is_dir()));
            self.listed.contains(folder) || (self.tree.contains(folder) && is_news())
        }
    }
}
