//! Forked workers that outlive their expression, as those of a fork cluster do. Such a worker has the variables of
//! the moment of its fork, whatever has become of them since.

use std::collections::HashMap;

use orchestrate_store::Fingerprint;

use super::Variables;
use crate::model::Value;

/// The variables as each forking expression found them, by its key.
#[derive(Default)]
pub(crate) struct Forks(HashMap<String, Variables>);

/// The hidden name of the variable `name` in the workers that the expression with `key` has forked.
pub(crate) fn inherited(key: &str, name: &str) -> String {
    format!("<inherited {key} {name}>")
}

impl Forks {
    pub fn remember(&mut self, key: Fingerprint, variables: &Variables) {
        self.0.insert(key.to_string(), variables.clone());
    }

    pub fn variables(&self, key: &str) -> Option<&Variables> {
        self.0.get(key)
    }

    fn find<'a>(&self, hidden: &'a str) -> Option<(&Variables, &'a str)> {
        let (key, name) = hidden.strip_prefix("<inherited ")?.strip_suffix('>')?.split_once(' ')?;
        Some((self.variables(key)?, name))
    }

    /// `None` unless `hidden` is the name of an inherited variable.
    pub fn fingerprint(&self, hidden: &str) -> Option<Fingerprint> {
        let (variables, name) = self.find(hidden)?;
        Some(variables.digest_behind("inherited", name))
    }

    pub fn value(&self, hidden: &str) -> Option<&Value> {
        let (variables, name) = self.find(hidden)?;
        variables.value(name)
    }
}
