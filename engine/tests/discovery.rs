//! Finding the workspace and its documents.

use std::fs;
use std::path::Path;

use orchestrate_engine::source::Workspace;
use tempfile::TempDir;

fn folder(empty: &str, files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in empty.split_whitespace().map(|name| (name, "")).chain(files.iter().copied()) {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn documents(folder: &TempDir) -> Vec<String> {
    let found = Workspace::find(folder.path()).unwrap().documents().unwrap();
    found.iter().map(|path| path.display().to_string()).collect()
}

#[test]
fn the_root_is_the_nearest_marked_folder() {
    let folder = folder("orchestrate.yaml a/b/x a/inner/.orchestrate/x a/inner/c/x", &[]);
    let root = folder.path().canonicalize().unwrap();
    assert_eq!(Workspace::find(&root.join("a/b")).unwrap().root, root);
    assert_eq!(Workspace::find(&root.join("a/inner/c")).unwrap().root, root.join("a/inner"));
    assert!(Workspace::find(&root.join("none")).unwrap_err().message.starts_with("cannot open the folder"));
}

#[test]
fn only_the_authors_own_documents_are_found() {
    let folder = folder(
        "b.RMD a.rnw sub/c.Rmd sub/keep.tmp.Rmd x.tmp.Rmd x.R _part.Rmd _book/x.Rmd .git/x.Rmd .#a.Rmd a.Rmd~ \
         renv/x.Rmd p.Rcheck/x.Rnw lib/p/Meta/package.rds lib/p/doc/x.Rmd other/orchestrate.yaml other/x.Rmd old/x.Rmd",
        &[(".gitignore", "*.tmp.Rmd\n"), ("sub/.gitignore", "!keep.*\n"), ("orchestrate.yaml", "ignore: old/")],
    );
    for (target, link) in [("b.RMD", "link.Rmd"), ("gone", "broken.Rmd"), (".", "loop")] {
        std::os::unix::fs::symlink(target, folder.path().join(link)).unwrap();
    }
    assert_eq!(documents(&folder), ["a.rnw", "b.RMD", "link.Rmd", "sub/c.Rmd", "sub/keep.tmp.Rmd"]);
}

#[test]
fn the_config_chooses_by_glob_folder_or_name() {
    let config = "documents: ['*.Rmd', ./_named.Rnw, book/]";
    let folder = folder("a.RMD b.Rnw _c.Rmd _named.Rnw sub/d.Rmd book/e.Rnw", &[("orchestrate.yaml", config)]);
    assert_eq!(documents(&folder), ["_named.Rnw", "a.RMD", "book/e.Rnw"]);
    fs::remove_file(folder.path().join("_named.Rnw")).unwrap();
    let error = Workspace::find(folder.path()).unwrap().documents().unwrap_err();
    assert_eq!(error.message, "the document `./_named.Rnw` does not exist");
}

#[test]
fn ignoring_a_folder_covers_what_is_in_it() {
    let folder = folder("", &[("orchestrate.yaml", "ignore: ['**/runs.log', scratch, '*.tmp']")]);
    let workspace = Workspace::find(folder.path()).unwrap();
    let names = ["runs.log", "a/runs.log", "scratch/a/b", "x.tmp", "a/x.tmp", "scratchy"];
    assert_eq!(
        names.map(|name| workspace.is_ignored(&workspace.root.join(name))),
        [true, true, true, true, false, false]
    );
    assert_eq!(workspace.relative(&workspace.root.join("a/b")), Path::new("a/b"));
    assert_eq!(workspace.relative(Path::new("/etc/hosts")), Path::new("/etc/hosts"));
}
