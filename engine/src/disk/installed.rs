//! What the files of a loaded package say of it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use orchestrate_store::{Digest, Fingerprint};

use super::{Disk, compiled};
use crate::language::vocabulary::BASE_PACKAGES;
use crate::model::protocol::Loaded;

#[derive(Clone, Default)]
pub struct Namespace {
    pub path: PathBuf,
    /// What its description says that it needs, and what it may use.
    pub(crate) imports: Vec<String>,
    pub(crate) suggests: Vec<String>,
    pub(crate) data_sets: HashSet<String>,
    /// Its shared libraries.
    pub(crate) libraries: Vec<PathBuf>,
    /// Those of them that ask for options, once an option has needed them.
    option_readers: OnceLock<Option<Vec<u8>>>,
    /// It was loaded from its source, as `pkgload::load_all` does.
    pub(crate) is_from_source: bool,
    /// Its R code could read the list of all options unseen.
    hides_options: bool,
    pub(crate) has_s4: bool,
}

impl Namespace {
    pub(crate) fn read(loaded: &Loaded) -> Self {
        let path = loaded.path.clone();
        let description = std::fs::read(path.join("DESCRIPTION")).unwrap_or_default();
        let description = String::from_utf8_lossy(&description);
        Self {
            imports: [dependencies(&description, "Depends:"), dependencies(&description, "Imports:")].concat(),
            suggests: dependencies(&description, "Suggests:"),
            libraries: ["libs", "src"].iter().flat_map(|folder| shared_libraries(&path.join(folder))).collect(),
            data_sets: loaded.data.iter().cloned().collect(),
            option_readers: OnceLock::new(),
            is_from_source: !path.join("Meta/package.rds").exists(),
            hides_options: loaded.hides_options,
            has_s4: loaded.has_s4,
            path,
        }
    }

    /// Whether it could read an option unseen. With `is_r`, it is the package base, and stands for all of R.
    pub(crate) fn may_ask_for_option(&self, option: &str, is_r: bool) -> bool {
        let readers = self.option_readers.get_or_init(|| {
            compiled::option_readers(if is_r { libraries_of_r(&self.path) } else { self.libraries.clone() })
        });
        let holds = |bytes: &Vec<u8>| compiled::holds_string(bytes, option);
        if is_r {
            readers.as_ref().is_none_or(|bytes| bytes.is_empty() || holds(bytes))
        } else {
            self.hides_options || readers.as_ref().is_some_and(holds)
        }
    }
}

pub(crate) fn is_installed(package: &str, libraries: &[PathBuf]) -> bool {
    libraries.iter().any(|library| library.join(package).is_dir())
}

fn shared_libraries(folder: &Path) -> Vec<PathBuf> {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    files.filter(|path| path.extension().is_some_and(|ending| ending == "so" || ending == "dylib")).collect()
}

/// The compiled code of R itself and of its own packages. `base` is the folder of that package.
fn libraries_of_r(base: &Path) -> Vec<PathBuf> {
    let home = base.ancestors().nth(2).unwrap_or(base);
    let of_packages = BASE_PACKAGES.iter().map(|name| home.join("library").join(name).join("libs"));
    let folders = of_packages.chain([home.join("lib"), home.join("modules")]);
    let is_numeric = |path: &PathBuf| ["blas", "lapack"].iter().any(|name| path.to_string_lossy().contains(name));
    let libraries = folders.flat_map(|folder| shared_libraries(&folder)).filter(|path| !is_numeric(path));
    libraries.chain([home.join("bin/exec/R")]).collect()
}

/// The packages in one field of a DESCRIPTION file.
fn dependencies(description: &str, field: &str) -> Vec<String> {
    let mut lines = description.lines().skip_while(|line| !line.starts_with(field));
    let first = lines.next().map(|line| &line[field.len()..]);
    let text: String = first.into_iter().chain(lines.take_while(|line| line.starts_with([' ', '\t']))).collect();
    text.split(',').filter_map(|entry| entry.split('(').next()).map(|name| name.trim().to_owned()).collect()
}

/// The identity of a package that is loaded from the source in `folder`: all that loading takes into memory.
pub(crate) fn source_identity(disk: &Disk, folder: &Path) -> Fingerprint {
    let is_built =
        |path: &Path| path.extension().is_some_and(|ending| ["o", "so", "dylib"].iter().any(|one| ending == *one));
    let mut queue =
        Vec::from(["DESCRIPTION", "NAMESPACE", "R", "data", "src", "inst/include"].map(|name| folder.join(name)));
    let mut digest = Digest::new("source package");
    while let Some(path) = queue.pop() {
        if path.is_dir() && (!path.is_symlink() || path.parent() == Some(folder)) {
            let names = disk.list(&path).into_iter().filter(|name| !name.as_encoded_bytes().starts_with(b"."));
            queue.extend(names.map(|name| path.join(name)));
        } else if !is_built(&path) {
            let name = path.strip_prefix(folder).unwrap_or(&path);
            digest = digest.text(name.as_os_str().as_encoded_bytes()).part(disk.content(&path));
        }
    }
    digest.finish()
}

#[cfg(test)]
mod tests {
    #[test]
    fn dependencies_may_span_lines_and_carry_versions() {
        let description = "Package: a\nImports: cli (>= 3.0),\n    rlang\nSuggests: knitr\n";
        assert_eq!(super::dependencies(description, "Imports:"), ["cli", "rlang"]);
    }
}
