//! Keeps a shared trace from writing anywhere but to the workspace's own files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use crate::disk::Disk;
use crate::model::{Effect, Result, State, Trace};
use crate::source::workspace::STORE;

/// Whether a relative path only descends, and into nothing that belongs to Git or to us.
fn descends(path: &Path) -> bool {
    let is_plain = |name: &OsStr| !name.eq_ignore_ascii_case(".git") && !name.eq_ignore_ascii_case(STORE);
    path.components().all(|part| matches!(part, Component::Normal(name) if is_plain(name)))
}

/// Whether `path` lies among the workspace's own files once the links on the way are followed.
fn stays_inside(path: &Path, disk: &Disk) -> bool {
    let existing = path.ancestors().find(|part| part.symlink_metadata().is_ok());
    let real = existing.and_then(|part| Some(part.canonicalize().ok()?.join(path.strip_prefix(part).ok()?)));
    real.is_some_and(|real| !real.starts_with(&disk.store_folder) && real.strip_prefix(disk.root()).is_ok_and(descends))
}

fn is_allowed(Effect { name, state }: &Effect, disk: &Disk) -> Result<bool> {
    let path = disk.path(name);
    if !descends(name.path()) || !(name.is_temporary() || stays_inside(&path, disk)) {
        return Ok(false);
    }
    // Another trace could write through a link that this one makes.
    let State::Link(target) = state else { return Ok(true) };
    Ok(disk.store.get(*target)?.is_some_and(|target| {
        let target = Path::new(OsStr::from_bytes(&target));
        descends(target) && (name.is_temporary() || stays_inside(&path.with_file_name(target), disk))
    }))
}

/// Says which file, if any, the trace would write out of bounds. The store must hold the targets of its links.
pub(crate) fn trespass(trace: &Trace, disk: &Disk) -> Result<Option<String>> {
    for effect in &trace.files {
        if !is_allowed(effect, disk)? {
            let text = format!("{}:{} writes {}", trace.origin.file, trace.origin.line, effect.name);
            return Ok(Some(text.replace(char::is_control, "\u{fffd}")));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;
    use crate::build::{Context, Options};
    use crate::model::Caller;
    use crate::model::FileName;
    use crate::source::Workspace;

    #[test]
    fn only_the_workspaces_own_files_may_be_written() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().join("work");
        ["figures", ".git"].iter().for_each(|name| std::fs::create_dir_all(root.join(name)).unwrap());
        for (target, link) in [("..", "up"), ("figures", "plots"), (".git", "history"), ("../none", "broken")] {
            symlink(target, root.join(link)).unwrap();
        }
        let options = Options { cache_dir: Some("results".into()), ..Options::default() };
        let workspace = Workspace::new(&root, Default::default()).unwrap();
        let context = Context::open(&workspace, &root.join("results"), options, Caller::silent()).unwrap();
        let allows =
            |name: &str, state| is_allowed(&Effect { name: FileName(name.into()), state }, &context.disk).unwrap();

        for name in ["a.csv", "new/deep/a.csv", "plots/a.pdf", "<temporary>/a"] {
            assert!(allows(name, State::Folder), "{name}");
        }
        let outside = ["/a", "../a", "new/../../a", "up/a", "broken/a", "<temporary>/../a"];
        for name in outside.into_iter().chain([".git/config", "x/.GIT/a", "history/a", "results/a", ".orchestrate/a"]) {
            assert!(!allows(name, State::Folder), "{name}");
        }
        let link = |target: &str| allows("link", State::Link(context.store.put(target.as_bytes()).unwrap()));
        assert_eq!(["figures", "..", "/", ".git", "up"].map(link), [true, false, false, false, false]);
    }
}
