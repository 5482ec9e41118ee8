//! The engine's picture of an R process at one point of a document: fingerprints of its variables and settings, and
//! its packages. Running an expression and reusing it change the picture alike. Nothing here needs R.

mod ambient;
mod knitr;
pub(crate) mod options;
mod packages;
mod variables;

use std::collections::BTreeMap;

pub(crate) use ambient::is_default;
pub use knitr::KnitrTables;
use orchestrate_store::{Digest, Fingerprint};
pub use packages::Packages;
pub use variables::{Binding, Recipe, Variables, unseeded};

use crate::model::{Setting, Subject};

#[derive(Clone, Default)]
pub struct Mirror {
    pub session: Fingerprint,
    pub variables: Variables,
    pub packages: Packages,
    pub context: KnitrTables,
    /// Those that differ from how the document found them.
    pub settings: BTreeMap<String, Setting>,
}

impl Mirror {
    /// `None` for a subject outside R, or one that belongs to a single chunk or expression.
    pub fn fingerprint(&self, subject: &Subject) -> Option<Fingerprint> {
        let names = |names: &mut dyn Iterator<Item = &str>| Digest::new("names").texts(names).finish();
        let mark = |word: &str, is_so: bool| if is_so { Fingerprint::of(word) } else { Fingerprint::ABSENT };
        Some(match subject {
            Subject::Session => self.session,
            Subject::Variable(name) => self.variables.fingerprint(name),
            Subject::Part(name, entry) => match self.variables.value(name).and_then(|value| value.parts.as_ref()) {
                Some(parts) => parts.fingerprint(entry),
                None => self.variables.fingerprint(name),
            },
            Subject::Source(name) => self.variables.get(name).map_or(Fingerprint::ABSENT, |found| found.value.source),
            Subject::GeneratorKind => Digest::new("kind").number(self.variables.generator().0 as u64).finish(),
            Subject::Holders(table) => names(&mut self.variables.holders(table)),
            Subject::Names => names(&mut self.variables.global_names()),
            Subject::Masks => {
                names(&mut self.variables.global_names().filter(|name| self.packages.provider(name).is_some()))
            }
            Subject::SearchPath => names(&mut self.packages.search_path()),
            Subject::Attached(entry) => mark("attached", self.packages.search_path().any(|found| found == entry)),
            Subject::Conflicts => self.packages.conflicts(),
            Subject::Namespaces => names(&mut self.packages.loaded()),
            Subject::Loaded(name) => mark("loaded", self.packages.namespace(name).is_some()),
            Subject::Setting(name) => self.settings.get(name).map_or(Fingerprint::ABSENT, |found| found.fingerprint),
            Subject::Context(name) => self.context.fingerprint(name),
            _ => return None,
        })
    }

    /// For a setting that only the engine has.
    pub(crate) fn remember(&mut self, name: String, fingerprint: Fingerprint) {
        self.change_setting(&Setting { name, fingerprint, object: None, has_function: false });
    }

    pub fn change_setting(&mut self, setting: &Setting) {
        if setting.fingerprint == Fingerprint::ABSENT {
            self.settings.remove(&setting.name);
        } else {
            self.settings.insert(setting.name.clone(), setting.clone());
        }
    }
}
