//! Turns the config's `scripts` into units.

use crate::disk::Disk;
use crate::model::{Diagnostic, FileName, Result, normalise};
use crate::source::config::{self, Script, is_glob};
use crate::source::unit::Invocation;

/// The name and source of each, and how it is run, in the order of the list.
pub(super) fn listed(disk: &Disk) -> Result<Vec<(String, FileName, Invocation)>> {
    let entries = disk.workspace.config.script_entries();
    let name_of = |path| disk.name(&normalise(&disk.root().join(path)));
    let is_pattern = |entry: &Script| is_glob(&entry.path.to_string_lossy()) && !disk.root().join(&entry.path).exists();
    let named: Vec<_> = entries.iter().filter(|entry| !is_pattern(entry)).map(|entry| name_of(&entry.path)).collect();
    let refuse = |message| Diagnostic::new(message).note(format!("it is listed under `scripts` in {}", config::FILE));
    let mut found: Vec<(String, FileName, Invocation)> = Vec::new();
    for entry in &entries {
        let (path, folder) = (entry.path.to_string_lossy().into_owned(), name_of(&entry.folder));
        if !disk.path(&folder).is_dir() {
            return Err(refuse(format!("`{folder}`, where `{path}` is to run, is no folder")));
        }
        let mut sources = vec![name_of(&entry.path)];
        if is_pattern(entry) {
            sources = disk.matching(std::slice::from_ref(&path));
            sources.retain(|source| source.has_extension(&["r"]));
            if sources.is_empty() {
                return Err(refuse(format!("`{path}` matches no R script")));
            }
            // One that is listed by name has its own place in the order.
            sources.retain(|source| !named.contains(source));
        }
        let invocation = Invocation { folder, arguments: entry.args.clone(), ..Invocation::default() };
        for source in sources {
            if !found.iter().any(|(_, other, how)| (other, how) == (&source, &invocation)) {
                let mut name = entry.args.iter().fold(source.to_string(), |name, word| name + " " + &quoted(word));
                if found.iter().any(|(other, ..)| *other == name) {
                    name = format!("{name} in {}", invocation.folder);
                }
                found.push((name, source, invocation.clone()));
            }
        }
    }
    Ok(found)
}

fn quoted(word: &str) -> String {
    if word.is_empty() || word.contains([' ', '"']) { format!("{word:?}") } else { word.to_owned() }
}
