//! Tells from the reads of a result that version 0.1.0 stored whether its tracers may have missed a file.

use std::env;
use std::path::Path;

use orchestrate_store::Fingerprint;

use super::env_vars::is_on_path;
use super::frame::read_script;
use super::guess::words;
use super::system::is_in_system_folder;
use super::{Disk, is_system};
use crate::model::{Read, Subject};

/// That version tracked nothing there.
fn was_passed_over(path: &Path, disk: &Disk) -> bool {
    let is_shown = |above: &Path| is_in_system_folder(above) && !is_system(above) && above.exists();
    !path.starts_with(disk.root()) && !is_system(path) && path.ancestors().any(is_shown)
}

/// For a result that is known to have started a program. The kernel's tracer saw the search for it, or the program
/// itself. The portable one put down only a shell.
pub(crate) fn was_traced_portably(reads: &[Read]) -> bool {
    !reads.iter().any(|read| match &read.subject {
        Subject::File(name) | Subject::Presence(name) | Subject::Size(name) | Subject::Stamp(name) => {
            let path = name.path();
            path != Path::new("/bin/sh") && (is_in_system_folder(path) || path.parent().is_some_and(is_on_path))
        }
        _ => false,
    })
}

/// Whether it ran a program that cannot be looked into, or may have read data below a system folder. Such a read left
/// no mark, so we look for the place in its `code`, and in the scripts, variables and links that it read.
pub(crate) fn may_have_missed<'a>(reads: &[Read], code: impl IntoIterator<Item = &'a str>, disk: &Disk) -> bool {
    let names_data = |text: &str| {
        let mut paths = words([text]).flat_map(|word| word.split(':')).filter(|word| word.starts_with('/'));
        paths.any(|path| was_passed_over(path.as_ref(), disk))
    };
    let is_suspect = |read: &Read| match &read.subject {
        Subject::File(_) if read.fingerprint == Fingerprint::of("unreadable") => true,
        Subject::File(name) if name.is_in_workspace() => {
            read_script(&disk.path(name)).is_some_and(|text| names_data(&String::from_utf8_lossy(&text)))
        }
        Subject::Presence(name) | Subject::Target(name) => {
            disk.path(name).read_link().is_ok_and(|target| was_passed_over(&target, disk))
        }
        Subject::Environment(name) if !super::env_vars::describes_surroundings(name) => {
            !name.is_empty() && !name.contains(['=', '\0']) && env::var(name).is_ok_and(|value| names_data(&value))
        }
        _ => false,
    };
    reads.iter().any(is_suspect) || code.into_iter().any(names_data)
}
