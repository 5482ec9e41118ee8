//! The search path and the loaded namespaces.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use orchestrate_store::{Digest, Fingerprint};

use crate::disk::installed::{self, Namespace};
use crate::language::is_base;
use crate::language::known::{self, Conduct};
use crate::language::vocabulary::IMPLICIT_CLASSES;
use crate::model::protocol::{Loaded, SearchEntry};

/// A copy shares the large tables, since each expression with steps inside it takes one.
#[derive(Clone, Default)]
pub struct Packages {
    pub libraries: Vec<PathBuf>,
    namespaces: BTreeMap<String, Arc<Namespace>>,
    /// Those of them that R has not really loaded: see `absence.rs`.
    pub(crate) absent: BTreeSet<String>,
    /// For each class, the packages and generics of its registered S3 methods.
    pub(crate) methods: Arc<HashMap<String, Vec<(String, String)>>>,
    generics: Arc<HashSet<String>>,
    search: Vec<(String, Arc<HashSet<String>>)>,
    conflicts: OnceLock<Fingerprint>,
    names_of_r: OnceLock<Arc<HashSet<String>>>,
}

impl Packages {
    pub(crate) fn load(&mut self, loaded: &Loaded, namespace: Namespace) {
        let (methods, generics) = (Arc::make_mut(&mut self.methods), Arc::make_mut(&mut self.generics));
        for (generic, class) in loaded.generics.iter().zip(&loaded.classes) {
            methods.entry(class.clone()).or_default().push((loaded.name.clone(), generic.clone()));
            generics.insert(generic.clone());
        }
        self.namespaces.insert(loaded.name.clone(), Arc::new(namespace));
    }

    pub(crate) fn search(&mut self, entries: &[SearchEntry]) {
        self.conflicts.take();
        self.names_of_r.take();
        let mut known: HashMap<_, _> = std::mem::take(&mut self.search).into_iter().collect();
        for SearchEntry { name, names } in entries {
            let names = names.as_ref().map(|names| Arc::new(names.iter().cloned().collect()));
            self.search.push((name.clone(), names.or_else(|| known.remove(name)).unwrap_or_default()));
        }
    }

    /// For a method that a package's code has registered. Its name does not say where the generic's ends.
    pub(crate) fn add_method(&mut self, package: &str, method: &str) {
        for (dot, _) in method.match_indices('.').filter(|(dot, _)| *dot > 0) {
            let provider = (package.to_owned(), method[..dot].to_owned());
            let methods = Arc::make_mut(&mut self.methods).entry(method[dot + 1..].to_owned()).or_default();
            if !methods.contains(&provider) {
                methods.push(provider);
            }
        }
    }

    pub fn namespace(&self, name: &str) -> Option<&Namespace> {
        self.namespaces.get(name).map(Arc::as_ref)
    }

    pub fn loaded(&self) -> impl Iterator<Item = &str> {
        self.namespaces.keys().map(String::as_str)
    }

    pub fn search_path(&self) -> impl Iterator<Item = &str> {
        self.search.iter().map(|(label, _)| label.as_str())
    }

    pub(crate) fn exports(&self, package: &str) -> impl Iterator<Item = &String> {
        let entries = self.search.iter().filter(move |(label, _)| label.strip_prefix("package:") == Some(package));
        entries.flat_map(|(_, names)| names.iter())
    }

    pub(crate) fn attached(&self) -> impl Iterator<Item = &str> {
        self.search_path().filter_map(|entry| entry.strip_prefix("package:"))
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
        self.namespaces.contains_key(name) || installed::is_installed(name, &self.libraries)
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
            is_named(generic) || (!is_rs_own && (generic == "knit_print" || self.names_of_r().contains(generic)))
        };
        let chosen = methods.iter().filter(move |(package, generic)| !is_base(package) && is_chosen(generic));
        chosen.map(|(package, _)| package.as_str())
    }

    /// What R's own packages put on the search path.
    fn names_of_r(&self) -> &HashSet<String> {
        self.names_of_r.get_or_init(|| {
            let entries = self.search.iter().filter(|(label, _)| is_base(label.trim_start_matches("package:")));
            entries.flat_map(|(_, names)| names.iter()).cloned().collect::<HashSet<_>>().into()
        })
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

    /// As [`Packages::with_imports`] for one, with R's own.
    pub(crate) fn with_all_imports(&self, package: &str) -> BTreeSet<String> {
        let (mut found, mut queue) = (BTreeSet::new(), vec![package]);
        while let Some(name) = queue.pop() {
            let namespace = self.namespaces.get(name).filter(|_| found.insert(name.to_owned()));
            queue.extend(namespace.iter().flat_map(|namespace| &namespace.imports).map(String::as_str));
        }
        found
    }

    /// Those of R's own packages that `package` imports.
    pub(crate) fn base_imports(&self, package: &str) -> impl Iterator<Item = &String> {
        self.namespaces.get(package).into_iter().flat_map(|namespace| &namespace.imports).filter(|name| is_base(name))
    }

    /// Whether `name` is found as one of a package's data sets.
    pub(crate) fn is_data_set(&self, name: &str) -> bool {
        let namespace = self.providing_package(name).and_then(|package| self.namespace(package));
        namespace.is_some_and(|found| found.data_sets.contains(name))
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

    /// The loaded packages that `package` uses if they are there.
    pub fn suggested_by(&self, package: &str) -> impl Iterator<Item = &String> {
        let suggests = self.namespaces.get(package).into_iter().flat_map(|namespace| &namespace.suggests);
        suggests.filter(|name| self.namespaces.contains_key(*name) && !is_base(name))
    }
}
