//! Files as results remember them: their names, and what stood there.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Stands for R's temporary folder, which each process has anew.
pub(crate) const TEMPORARY: &str = "<temporary>";

/// As [`Path::strip_prefix`] for two normal paths, and several times quicker.
pub(crate) fn below<'p>(path: &'p Path, folder: &Path) -> Option<&'p Path> {
    let folder = folder.as_os_str().as_bytes();
    match path.as_os_str().as_bytes().strip_prefix(folder.strip_suffix(b"/").unwrap_or(folder))? {
        [b'/', inside @ ..] | inside @ [] => Some(Path::new(OsStr::from_bytes(inside))),
        _ => None,
    }
}

/// Relative inside the workspace (empty for its root), and absolute outside it.
#[derive(Clone, Debug, Default, Eq)]
pub struct FileName(pub PathBuf);

impl FileName {
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn is_temporary(&self) -> bool {
        below(&self.0, TEMPORARY.as_ref()).is_some()
    }

    pub fn is_in_workspace(&self) -> bool {
        self.0.is_relative() && !self.is_temporary()
    }

    /// In a dot folder or a dot file, where programs keep their own settings and caches.
    pub fn is_hidden(&self) -> bool {
        self.0.components().any(|part| matches!(part, Component::Normal(name) if name.as_bytes().starts_with(b".")))
    }

    pub fn parent(&self) -> Option<Self> {
        self.0.parent().map(|parent| Self(parent.to_owned()))
    }

    pub fn join(&self, name: impl AsRef<Path>) -> Self {
        Self(self.0.join(name))
    }

    pub fn is_figure(&self) -> bool {
        self.has_extension(&["bmp", "eps", "gif", "jpeg", "jpg", "pdf", "png", "ps", "svg", "tif", "tiff"])
    }

    /// A finished document other than a PDF, which may as well be a figure.
    pub(crate) fn is_page(&self) -> bool {
        self.has_extension(&["docx", "epub", "htm", "html", "odt", "pptx"])
    }

    pub fn has_extension(&self, extensions: &[&str]) -> bool {
        self.0.extension().is_some_and(|found| extensions.iter().any(|wanted| found.eq_ignore_ascii_case(wanted)))
    }
}

// Names are normal already, and comparing bytes is several times quicker than comparing components.
impl PartialEq for FileName {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_os_str() == other.0.as_os_str()
    }
}

impl Ord for FileName {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.as_os_str().cmp(other.0.as_os_str())
    }
}

impl PartialOrd for FileName {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl std::hash::Hash for FileName {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.as_os_str().hash(state);
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.as_os_str().is_empty() { f.write_str(".") } else { self.0.display().fmt(f) }
    }
}

impl Serialize for FileName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_bytes(self.0.as_os_str().as_bytes())
        }
    }
}

impl<'de> Deserialize<'de> for FileName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = FileName;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a path")
            }

            fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<FileName, E> {
                Ok(FileName(OsStr::from_bytes(bytes).into()))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<FileName, E> {
                self.visit_bytes(text.as_bytes())
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum State {
    #[default]
    Absent,
    Folder,
    File {
        content: Fingerprint,
        executable: bool,
    },
    /// A symbolic link, by the fingerprint of its target's path.
    Link(Fingerprint),
    /// A device, pipe or socket, or something that cannot be read.
    Other,
}

/// What an expression left at a path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Effect {
    pub name: FileName,
    pub state: State,
}

impl State {
    /// The object that holds its bytes.
    pub fn object(self) -> Option<Fingerprint> {
        match self {
            Self::File { content, .. } | Self::Link(content) => Some(content),
            _ => None,
        }
    }
}

/// Which of the files in a folder may have been read. Variants are stored by name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Reach {
    /// All below it but R scripts, documents, and what is woven from them.
    Data,
    /// The R scripts too.
    DataAndScripts,
    /// Those in the folder itself whose names match a regular expression, of whatever kind.
    Matching(String),
}

/// Removes `.` and resolves `..`, as the tracer does.
pub fn normalise(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => {
                normal = normal.canonicalize().unwrap_or(normal);
                normal.pop();
            }
            _ => normal.push(part),
        }
    }
    normal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn below_agrees_with_the_standard_library() {
        let paths = ["/", "/a", "/a/b", "/ab", "/a/b/c", "a", "a/b", "ab"].map(Path::new);
        for (path, folder) in paths.iter().flat_map(|path| paths.map(|folder| (path, folder))) {
            assert_eq!(below(path, folder), path.strip_prefix(folder).ok(), "{path:?} in {folder:?}");
        }
    }
}
