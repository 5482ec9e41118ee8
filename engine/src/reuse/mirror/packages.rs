//! The search path and the loaded namespaces.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use orchestrate_store::{Digest, Fingerprint};

use crate::disk::compiled;
use crate::language::known::{self, Conduct};
use crate::language::rds::Node;
use crate::language::vocabulary::{BASE_PACKAGES, IMPLICIT_CLASSES, is_base};

pub struct Namespace {
    pub path: PathBuf,
    /// What its description says that it needs, and what it may use.
    imports: Vec<String>,
    suggests: Vec<String>,
    data_sets: HashSet<String>,
    /// Its shared libraries.
    libraries: Vec<PathBuf>,
    /// Those of them that ask for options, once an option has needed them.
    option_readers: OnceLock<Option<Vec<u8>>>,
    /// Its R code could read the list of all options unseen.
    hides_options: bool,
}

impl Namespace {
    /// Whether it was loaded from its source, as `pkgload::load_all` does.
    pub(crate) fn is_from_source(&self) -> bool {
        !self.path.join("Meta/package.rds").exists()
    }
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

#[derive(Default)]
pub struct Packages {
    pub libraries: Vec<PathBuf>,
    namespaces: BTreeMap<String, Namespace>,
    /// For each class, the packages and generics of its registered S3 methods.
    methods: HashMap<String, Vec<(String, String)>>,
    generics: HashSet<String>,
    search: Vec<(String, HashSet<String>)>,
    conflicts: OnceLock<Fingerprint>,
}

/// The packages in one field of a DESCRIPTION file.
fn dependencies(description: &str, field: &str) -> Vec<String> {
    let mut lines = description.lines().skip_while(|line| !line.starts_with(field));
    let first = lines.next().map(|line| &line[field.len()..]);
    let text: String = first.into_iter().chain(lines.take_while(|line| line.starts_with([' ', '\t']))).collect();
    text.split(',').filter_map(|entry| entry.split('(').next()).map(|name| name.trim().to_owned()).collect()
}

impl Packages {
    /// Returns its name.
    pub fn add_namespace(&mut self, described: &Node) -> String {
        let (name, path) = (described.get("name").string(), described.get("path").path().unwrap_or_default());
        let description = std::fs::read(path.join("DESCRIPTION")).unwrap_or_default();
        let description = String::from_utf8_lossy(&description);
        let imports = [dependencies(&description, "Depends:"), dependencies(&description, "Imports:")].concat();
        for (generic, class) in described.get("generics").strings().into_iter().zip(described.get("classes").strings())
        {
            self.methods.entry(class).or_default().push((name.clone(), generic.clone()));
            self.generics.insert(generic);
        }
        let namespace = Namespace {
            imports,
            suggests: dependencies(&description, "Suggests:"),
            libraries: ["libs", "src"].iter().flat_map(|folder| shared_libraries(&path.join(folder))).collect(),
            data_sets: described.get("data").strings().into_iter().collect(),
            option_readers: OnceLock::new(),
            hides_options: described.get("hides_options").is_true(),
            path,
        };
        self.namespaces.insert(name.clone(), namespace);
        name
    }

    /// For a method that a package's code has registered. Its name does not say where the generic's ends.
    pub(crate) fn add_method(&mut self, package: &str, method: &str) {
        for (dot, _) in method.match_indices('.').filter(|(dot, _)| *dot > 0) {
            let (provider, methods) = (
                (package.to_owned(), method[..dot].to_owned()),
                self.methods.entry(method[dot + 1..].to_owned()).or_default(),
            );
            if !methods.contains(&provider) {
                methods.push(provider);
            }
        }
    }

    /// An entry that comes without its names keeps those it had.
    pub fn set_search_path(&mut self, entries: &Node) {
        self.conflicts.take();
        let mut known: HashMap<_, _> = std::mem::take(&mut self.search).into_iter().collect();
        for entry in entries.items() {
            let (label, names) = (entry.get("name").string(), entry.get("names"));
            let names = if names.is_null() {
                known.remove(&label).unwrap_or_default()
            } else {
                names.strings().into_iter().collect()
            };
            self.search.push((label, names));
        }
    }

    pub fn namespace(&self, name: &str) -> Option<&Namespace> {
        self.namespaces.get(name)
    }

    pub fn loaded(&self) -> impl Iterator<Item = &str> {
        self.namespaces.keys().map(String::as_str)
    }

    pub fn search_path(&self) -> impl Iterator<Item = &str> {
        self.search.iter().map(|(label, _)| label.as_str())
    }

    /// Of the names that several entries of the search path have, each with the entry in which it is found.
    pub fn conflicts(&self) -> Fingerprint {
        *self.conflicts.get_or_init(|| {
            let (mut first, mut conflicts) = (HashMap::new(), BTreeMap::new());
            for (label, names) in &self.search {
                // What the methods package and `library` keep in each entry is no conflict.
                let is_own =
                    |name: &&String| !name.starts_with(".__") && !matches!(name.as_str(), ".Depends" | ".conflicts.OK");
                for name in names.iter().filter(is_own) {
                    let winner = *first.entry(name).or_insert(label);
                    conflicts.extend((winner != label).then_some((name, winner)));
                }
            }
            Digest::new("conflicts").texts(conflicts.into_iter().flat_map(<[_; 2]>::from)).finish()
        })
    }

    /// The entry of the search path in which `name` is found.
    pub fn provider(&self, name: &str) -> Option<&str> {
        self.search.iter().find(|(_, names)| names.contains(name)).map(|(label, _)| label.as_str())
    }

    pub fn providing_package(&self, name: &str) -> Option<&str> {
        self.provider(name)?.strip_prefix("package:")
    }

    pub fn is_installed(&self, name: &str) -> bool {
        self.namespaces.contains_key(name) || self.libraries.iter().any(|library| library.join(name).is_dir())
    }

    pub fn is_generic(&self, name: &str) -> bool {
        self.generics.contains(name) || self.provider(name).is_some()
    }

    /// Whether code in a package may make and dispatch on objects of this class.
    pub fn knows_class(&self, class: &str) -> bool {
        self.methods.contains_key(class) || IMPLICIT_CLASSES.contains(&class)
    }

    /// As [`Packages::knows_class`], for R and `packages` alone.
    pub(crate) fn is_made_by(&self, class: &str, packages: &BTreeSet<String>) -> bool {
        let mut providers = self.methods.get(class).into_iter().flatten().map(|(package, _)| package);
        IMPLICIT_CLASSES.contains(&class) || providers.any(|package| is_base(package) || packages.contains(package))
    }

    /// The packages, other than R's own, whose methods for `class` may be chosen in code that names `is_named`.
    /// R's own classes get methods from many packages for generics of their own, which nothing calls unasked.
    pub fn method_providers<'a>(
        &'a self,
        class: &str,
        is_named: &'a dyn Fn(&str) -> bool,
    ) -> impl Iterator<Item = &'a str> {
        let methods = self.methods.get(class).map_or(&[][..], Vec::as_slice);
        let is_rs_own = IMPLICIT_CLASSES.contains(&class) || methods.iter().any(|(package, _)| is_base(package));
        let is_chosen = move |generic: &str| {
            let is_rs_generic = || {
                self.search
                    .iter()
                    .any(|(label, names)| is_base(label.trim_start_matches("package:")) && names.contains(generic))
            };
            is_named(generic) || (!is_rs_own && (generic == "knit_print" || is_rs_generic()))
        };
        methods
            .iter()
            .filter(move |(package, generic)| !is_base(package) && is_chosen(generic))
            .map(|(package, _)| package.as_str())
    }

    /// The package and usual name of each method for `class` whose generic `is_named`, apart from R's own.
    #[doc(hidden)] // Released, and of no use to the engine any more.
    pub fn methods_named(&self, class: &str, is_named: &dyn Fn(&str) -> bool) -> Vec<(String, String)> {
        let methods = self.methods.get(class).into_iter().flatten();
        let named = methods.filter(|(package, generic)| !is_base(package) && is_named(generic));
        named.map(|(package, generic)| (package.clone(), format!("{generic}.{class}"))).collect()
    }

    /// `packages` and all that they import, as far as it is loaded. R's own are left out.
    pub fn with_imports(&self, packages: impl IntoIterator<Item = String>) -> BTreeSet<String> {
        let (mut found, mut queue) = (BTreeSet::new(), Vec::from_iter(packages));
        while let Some(name) = queue.pop() {
            if let Some(namespace) = self.namespaces.get(&name).filter(|_| !is_base(&name) && !found.contains(&name)) {
                queue.extend(namespace.imports.iter().cloned());
                found.insert(name);
            }
        }
        found
    }

    /// Those of R's own packages that `package` imports.
    pub(crate) fn base_imports(&self, package: &str) -> impl Iterator<Item = &String> {
        self.namespaces.get(package).into_iter().flat_map(|namespace| &namespace.imports).filter(|name| is_base(name))
    }

    /// Whether `name` is found as one of a package's data sets.
    pub(crate) fn is_data_set(&self, name: &str) -> bool {
        self.providing_package(name)
            .and_then(|package| self.namespace(package))
            .is_some_and(|found| found.data_sets.contains(name))
    }

    pub(crate) fn is_compiled(&self, package: &str) -> bool {
        self.namespace(package).is_some_and(|namespace| !namespace.libraries.is_empty())
    }

    pub(crate) fn may_keep_settings(&self, package: &str) -> bool {
        known::conduct(package).map_or_else(|| self.is_compiled(package), |conduct| conduct.keeps_settings)
    }

    /// The packages whose compiled code a call to `package` may run, and which may behave as `does` asks.
    pub(crate) fn reach_of(&self, package: &str, does: impl Fn(Conduct) -> bool) -> Vec<String> {
        let (mut seen, mut queue, mut found) = (BTreeSet::new(), vec![package], Vec::new());
        while let Some(name) = queue.pop() {
            let Some(namespace) = self.namespace(name).filter(|_| seen.insert(name)) else { continue };
            let conduct = known::conduct(name);
            found.extend(conduct.map_or(self.is_compiled(name), &does).then(|| name.to_owned()));
            queue.extend(namespace.imports.iter().map(String::as_str).filter(|_| conduct.is_none()));
        }
        found
    }

    /// Whether `package` could read an option unseen. "base" stands for all of R.
    pub(crate) fn may_ask_for_option(&self, package: &str, option: &str) -> bool {
        let Some(namespace) = self.namespace(package) else { return false };
        let is_r = package == "base";
        let readers = namespace.option_readers.get_or_init(|| {
            compiled::option_readers(if is_r { libraries_of_r(&namespace.path) } else { namespace.libraries.clone() })
        });
        match readers {
            Some(bytes) if is_r => bytes.is_empty() || compiled::holds_string(bytes, option),
            _ => {
                is_r || namespace.hides_options
                    || readers.as_ref().is_some_and(|bytes| compiled::holds_string(bytes, option))
            }
        }
    }

    /// The loaded packages that `package` uses if they are there.
    pub fn suggested_by(&self, package: &str) -> impl Iterator<Item = &String> {
        let suggests = self.namespaces.get(package).into_iter().flat_map(|namespace| &namespace.suggests);
        suggests.filter(|name| self.namespaces.contains_key(*name) && !is_base(name))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn dependencies_may_span_lines_and_carry_versions() {
        let description = "Package: a\nImports: cli (>= 3.0),\n    rlang\nSuggests: knitr\n";
        assert_eq!(super::dependencies(description, "Imports:"), ["cli", "rlang"]);
    }
}
