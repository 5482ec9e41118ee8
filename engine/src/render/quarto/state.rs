//! Keeps Quarto from finding what its earlier renders have left, as a clean render would not.

use std::fs;

use super::Order;
use crate::disk::Disk;
use crate::model::{FileName, Result, Subject};

/// What may stay in `.quarto`: caches that go by content, and what other Quarto processes are using. The indexes there
/// go by modification times, and keep the labels of chapters that are gone.
const HARMLESS: &[&str] = &["_freeze", "preview", "project-cache", "quarto-session", "typst"];

pub(super) fn put_out_of_sight(order: Order) -> Result<()> {
    let (disk, top) = (order.disk, order.top());
    let mut ledger = order.ledger.lock();
    // Quarto adds its scratch folder to this once, and then it is the author's file again.
    ledger.regions.private.push(top.join(".gitignore"));
    let variable = |name| std::env::var_os(name).map(std::path::PathBuf::from);
    let data = variable("XDG_DATA_HOME").or_else(|| Some(variable("HOME")?.join(".local/share")));
    ledger.regions.private.extend(data.map(|folder| folder.join("quarto/logs")));
    ledger.regions.private.extend(variable("XDG_RUNTIME_DIR").map(|folder| folder.join("quarto")));
    if !order.is_project() {
        return Ok(());
    }
    for entry in fs::read_dir(top.join(".quarto")).into_iter().flatten().flatten() {
        if !HARMLESS.iter().any(|name| entry.file_name().as_encoded_bytes().starts_with(name.as_bytes())) {
            fs::remove_dir_all(entry.path()).ok();
        }
    }
    // A frozen result says nothing of the data, includes and packages that it came from, so none can be trusted.
    let frozen = files_below(&disk.name(&top.join("_freeze")), disk);
    ledger.disregard(frozen.iter().cloned())?;
    let mut results = frozen.into_iter().filter(|name| name.has_extension(&["json"]));
    results.try_for_each(|name| ledger.current(&Subject::File(name)).map(drop))
}

fn files_below(top: &FileName, disk: &Disk) -> Vec<FileName> {
    let (mut folders, mut files) = (vec![top.clone()], Vec::new());
    while let Some(folder) = folders.pop() {
        for name in disk.list(&disk.path(&folder)).iter().map(|entry| folder.join(entry)) {
            let path = disk.path(&name);
            if path.is_dir() && !path.is_symlink() { &mut folders } else { &mut files }.push(name);
        }
    }
    files
}
