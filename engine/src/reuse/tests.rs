//! A weave with no R and no disk, for the tests of this part.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::absence::Arrival;
use super::{Binding, Chunk, Course, Outside, Packages, Scene, Step};
use crate::disk::installed::Namespace;
use crate::model::protocol::{Loaded, SearchEntry};
use crate::model::{Read, Reason, Result, Subject, Trace, Value};
use crate::source::Expression;

#[derive(Default)]
pub struct Weave {
    pub course: Course,
    pub chunk: Chunk,
    pub step: Step,
    pub files: HashMap<Subject, Fingerprint>,
    pub text: &'static str,
}

impl Outside for Weave {
    fn fingerprint(&self, subject: &Subject, _: &Packages) -> Result<Fingerprint> {
        Ok(self.files.get(subject).copied().unwrap_or_default())
    }

    fn doubt(&self, _: &Trace, _: &str, _: &Packages) -> Option<Reason> {
        None
    }

    fn script(&self, _: &Path) -> Option<String> {
        None
    }

    fn is_stateless(&self, _: Fingerprint) -> Option<bool> {
        None
    }

    fn mentions(&self, word: &str) -> bool {
        self.text.contains(word)
    }

    fn expressions(&self) -> Vec<Expression> {
        crate::source::expressions::split(self.text, 1)
    }

    fn wanted_packages(&self) -> Option<&BTreeSet<String>> {
        None
    }

    fn arrival(&self, _: Fingerprint) -> Option<Arc<Arrival>> {
        None
    }

    fn elapsed(&self) -> f64 {
        0.0
    }

    fn root(&self) -> &Path {
        Path::new("/workspace")
    }
}

pub fn stored(content: &str) -> Value {
    Value { object: Some(Fingerprint::of(content)), ..Value::transient(Fingerprint::of(content)) }
}

pub fn read(name: &str, content: &str) -> Read {
    Read::new(Subject::Variable(name.into()), Fingerprint::of(content))
}

pub fn write(name: &str, value: Value) -> (String, Option<Arc<Value>>) {
    (name.into(), Some(value.into()))
}

impl Weave {
    pub fn scene(&self) -> Scene<'_> {
        Scene { course: &self.course, chunk: &self.chunk, outside: self }
    }

    pub fn set(&mut self, name: &str, value: Value) {
        self.course.mirror.variables.set(name, Binding::ready(value));
    }

    /// Loads and attaches a package that has the function `export`.
    pub fn attach(&mut self, package: &str, export: &str, is_compiled: bool) {
        let mut namespace = Namespace::default();
        namespace.libraries.extend(is_compiled.then(|| "code.so".into()));
        let packages = &mut self.course.mirror.packages;
        packages.load(&Loaded { name: package.into(), ..Loaded::default() }, namespace);
        packages.search(&[SearchEntry { name: format!("package:{package}"), names: Some(vec![export.into()]) }]);
    }
}
