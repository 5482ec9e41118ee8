//! Variables that share memory. They do not come back from the store sharing it, which matters only where compiled code
//! changes something in place: there, what makes an alias runs, and so does a change that could reach one unseen.

use std::collections::{BTreeSet, HashMap};

use orchestrate_store::Fingerprint;

use super::Recipe;
use crate::model::{Trace, is_hidden};

#[derive(Default)]
pub(crate) struct Sharing {
    /// Each alias, with the variables that it was made from.
    aliases: HashMap<String, BTreeSet<String>>,
    /// The variables that no longer share as in a clean run, each with the reused changes that parted it.
    parted: HashMap<String, Recipe>,
    /// For each variable, the expressions that made it an alias, or made aliases of it.
    makers: HashMap<String, Recipe>,
    /// Those of them whose sharing a change in place has gone through.
    pub needed: Recipe,
    /// The running expression, if a step inside it that made an alias was reused.
    pub parted_inside: Option<Fingerprint>,
}

impl Sharing {
    /// `name`'s aliases and its sources.
    fn partners<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let aliases = self.aliases.iter().filter(move |(_, sources)| sources.contains(name)).map(|(alias, _)| alias);
        aliases.chain(self.aliases.get(name).into_iter().flatten()).map(String::as_str)
    }

    pub fn enter(&mut self, trace: &Trace, has_run: bool) {
        let has_run = self.parted_inside.take().is_none() && has_run;
        for (name, value) in &trace.writes {
            if !trace.in_place {
                self.parted.remove(name);
                self.makers.remove(name);
                self.aliases.remove(name);
                if value.as_ref().is_some_and(|value| value.is_alias) {
                    self.aliases.insert(name.clone(), trace.variables_read().map(str::to_owned).collect());
                    for name in trace.variables_read().filter(|source| !is_hidden(source)).chain([name.as_str()]) {
                        self.makers.entry(name.to_owned()).or_default().insert(trace.key);
                        if !has_run {
                            self.parted.entry(name.to_owned()).or_default().insert(trace.key);
                        }
                    }
                }

                continue;
            }
            self.needed.extend(self.makers.get(name).into_iter().flatten());
            if !has_run {
                let partners: Vec<String> = self.partners(name).map(str::to_owned).collect();
                let own = (!partners.is_empty()).then(|| name.clone());
                for name in partners.into_iter().chain(own) {
                    self.parted.entry(name).or_default().insert(trace.key);
                }
            }
        }
    }

    /// What must run first, if these variables are to be changed in place.
    pub fn missing<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Recipe {
        names
            .into_iter()
            .flat_map(|name| self.parted.get(name).into_iter().flatten().chain(&self.parted_inside))
            .copied()
            .collect()
    }

    /// Whether a change in place would reach a variable that it did not read.
    pub fn reaches_unread(&self, trace: &Trace) -> bool {
        trace.in_place
            && trace.variables_written().flat_map(|name| self.partners(name)).any(|partner| !trace.uses(partner))
    }
}
