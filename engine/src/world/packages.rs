//! The search path and the loaded namespaces.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::OnceLock;

use orchestrate_store::{Digest, Fingerprint};

use crate::code::vocabulary::{IMPLICIT_CLASSES, is_base};
use crate::rds::Node;

pub struct Namespace {
    pub path: PathBuf,
    /// What its description says that it needs, and what it may use.
    imports: Vec<String>,
    suggests: Vec<String>,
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
        self.namespaces
            .insert(name.clone(), Namespace { path, imports, suggests: dependencies(&description, "Suggests:") });
        name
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
