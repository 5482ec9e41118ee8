//! Brings a path to the one spelling that accesses use.

use std::path::{Component, Path, PathBuf};

/// A path that goes up from something that is not a folder, like `missing/../a`. It holds that something, which is all
/// that the call depends on.
#[derive(Debug, PartialEq)]
pub struct DeadEnd(pub PathBuf);

/// Removes `.`, `..` and spare slashes from an absolute path. Only `..` looks at the disk: after a symbolic link it
/// leads to the parent of the link's target.
pub fn normalise(path: &Path) -> Result<PathBuf, DeadEnd> {
    let mut normal = PathBuf::with_capacity(path.as_os_str().len());
    for component in path.components() {
        match component {
            Component::ParentDir => normal = normal.join("..").canonicalize().map_err(|_| DeadEnd(normal))?,
            _ => normal.push(component),
        }
    }
    Ok(normal)
}
