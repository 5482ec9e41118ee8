//! Finds the documents of a workspace by name. Every build does this, so one listing of each folder
//! answers all questions about it, and ordinary files cost no `stat`.

use std::ffi::OsStr;
use std::fs::DirEntry;
use std::io;
use std::path::{Component, Path, PathBuf};

use ignore::gitignore::Gitignore;

use super::STORE;
use crate::model::{Diagnostic, Result};
use crate::source::config::{self, Globs};
use crate::source::{Format, Workspace, quarto};

const LIBRARIES: [&str; 3] = ["renv", "packrat", "node_modules"];

/// Globs in `documents` choose among the files that the walk finds. A plain file name there is taken
/// as it is, even if the walk would pass it over. The config of a Quarto project stands for its pages.
pub fn documents(workspace: &Workspace) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    let mut patterns = Vec::new();
    for entry in workspace.config.documents.iter().flatten() {
        let path = workspace.root.join(entry);
        if path.is_file() && (Format::of(&path).is_some() || quarto::is_config(&path)) {
            found.push(workspace.relative(&path).components().filter(|part| *part != Component::CurDir).collect());
        } else if path.is_dir() || config::is_glob(entry) {
            patterns.push(if Path::new(entry) == Path::new(".") { "**".to_owned() } else { entry.clone() });
        } else {
            let problem = if path.exists() { "is neither .Rnw nor .Rmd nor .qmd" } else { "does not exist" };
            return Err(Diagnostic::new(format!("the document `{entry}` {problem}"))
                .note(format!("it is listed under `documents` in {}", config::FILE)));
        }
    }
    let everything = workspace.config.documents.is_none();
    if everything || !patterns.is_empty() {
        let store = workspace.config.cache.dir.as_ref().map(|dir| workspace.root.join(dir));
        let mut walk = Walk { workspace, store, gitignores: Vec::new(), found: Vec::new() };
        walk.folder(Path::new("")).map_err(|error| Diagnostic::io("list", &workspace.root, &error))?;
        let wanted = Globs::in_any_case(&patterns)?;
        // Only a pattern that names a folder stands for its contents: `*` does not reach into folders.
        patterns.retain(|pattern| workspace.root.join(pattern).is_dir());
        let folders = Globs::new(&patterns)?;
        found.extend(walk.found.into_iter().filter(|path| everything || wanted.matches(path) || folders.covers(path)));
    }
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

struct Walk<'a> {
    workspace: &'a Workspace,
    store: Option<PathBuf>,
    /// Those of the current folder and above, outermost first.
    gitignores: Vec<Gitignore>,
    found: Vec<PathBuf>,
}

impl Walk<'_> {
    fn folder(&mut self, relative: &Path) -> io::Result<()> {
        let folder = self.workspace.root.join(relative);
        let describe = |entry: DirEntry| Some((entry.file_name(), entry.file_type().ok()?));
        let entries: Vec<_> = folder.read_dir()?.flatten().filter_map(describe).collect();
        let has = |wanted: &str| entries.iter().any(|(name, _)| name == wanted);
        let is_foreign = || {
            has(config::FILE)
                || has(STORE)
                || (has("Meta") && folder.join("Meta/package.rds").exists())
                || self.store.as_ref() == Some(&folder)
        };
        if !relative.as_os_str().is_empty() && is_foreign() {
            return Ok(());
        }
        let outer = self.gitignores.len();
        if has(".gitignore") {
            // Like git, pass over the lines that cannot be parsed.
            self.gitignores.push(Gitignore::new(folder.join(".gitignore")).0);
        }
        for (name, kind) in &entries {
            let is_candidate = if kind.is_dir() { !is_library(name) } else { Format::of(Path::new(name)).is_some() };
            if (!is_candidate || is_private(name)) && !quarto::is_config(name.as_ref()) {
                continue;
            }
            let path = relative.join(name);
            if self.is_ignored(&path, kind.is_dir()) {
                continue;
            }
            if kind.is_dir() {
                // A folder that we may not read, or that just went away, holds none of our documents.
                let _ = self.folder(&path);
            } else if kind.is_file() || folder.join(name).is_file() {
                self.found.push(path);
            }
        }
        self.gitignores.truncate(outer);
        Ok(())
    }

    fn is_ignored(&self, relative: &Path, is_folder: bool) -> bool {
        if self.workspace.ignored.matches(relative) {
            return true;
        }
        let absolute = self.workspace.root.join(relative);
        let mut verdicts = self.gitignores.iter().rev().map(|rules| rules.matched(&absolute, is_folder));
        verdicts.find(|verdict| !verdict.is_none()).is_some_and(|verdict| verdict.is_ignore())
    }
}

/// Hidden names, partials, and editors' lock and backup files.
fn is_private(name: &OsStr) -> bool {
    matches!(name.as_encoded_bytes(), [b'.' | b'_' | b'#' | b'~', ..])
}

fn is_library(name: &OsStr) -> bool {
    LIBRARIES.iter().any(|library| name == *library) || name.as_encoded_bytes().ends_with(b".Rcheck")
}
