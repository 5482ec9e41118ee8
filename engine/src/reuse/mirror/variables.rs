//! The variables, and the hidden ones that stand for what changes in place.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use crate::language::vocabulary::is_plot_part;
use crate::model::{
    Entry, FRAMES, SCOPE, SEED, Trace, Value, is_cell, is_entry, is_given, is_hidden, is_table, outer, state_of,
};

/// Mersenne-Twister, inversion and rejection sampling.
const DEFAULT_GENERATOR: i32 = 10403;

/// The keys of expressions that must run for something to be there.
pub type Recipe = BTreeSet<Fingerprint>;

/// With no seed behind it, one state of the generator is as good as another, or as none.
pub fn unseeded(kind: i32) -> Fingerprint {
    Digest::new("unseeded").number(kind as u64).finish()
}

#[derive(Clone)]
pub struct Binding {
    pub value: Arc<Value>,
    /// R has it in memory.
    pub live: bool,
    pub recipe: Arc<Recipe>,
    /// The node of the graph that wrote it.
    pub writer: Option<u32>,
}

impl Binding {
    /// For what no expression has to run for.
    pub(crate) fn ready(value: Value) -> Option<Self> {
        Some(Self { value: value.into(), live: true, recipe: Arc::default(), writer: None })
    }
}

#[derive(Clone, Default)]
pub struct Variables {
    bindings: BTreeMap<String, Binding>,
    /// The variables and cells that refer to cells.
    linked: BTreeSet<String>,
    /// Global functions, and ggplot2's objects of methods.
    callable: BTreeSet<String>,
    /// Cells that something other than a variable holds too.
    pub pinned: BTreeSet<String>,
    /// Those whose pointers have been lost on a way through the store.
    hollowed: BTreeSet<String>,
    may_have_garbage: bool,
}

impl Variables {
    pub fn get(&self, name: &str) -> Option<&Binding> {
        self.bindings.get(name)
    }

    pub(crate) fn value(&self, name: &str) -> Option<&Value> {
        self.get(name).map(|binding| &*binding.value)
    }

    pub(crate) fn is_function(&self, name: &str) -> bool {
        self.value(name).is_some_and(|value| value.is_function)
    }

    /// The values of `names` and of the cells that they lead to.
    pub(crate) fn values_behind<'a>(&'a self, names: impl Iterator<Item = &'a str>) -> impl Iterator<Item = &'a Value> {
        self.reach(names).into_iter().filter_map(|name| self.value(name))
    }

    pub fn fingerprint(&self, name: &str) -> Fingerprint {
        match self.bindings.get(name) {
            Some(binding) => binding.value.fingerprint,
            None if name == SEED => unseeded(DEFAULT_GENERATOR),
            None => Fingerprint::ABSENT,
        }
    }

    /// Of `name` together with the cells that it leads to.
    pub(crate) fn digest_behind(&self, kind: &str, name: &str) -> Fingerprint {
        Digest::new(kind).parts(self.reach([name]).into_iter().map(|name| self.fingerprint(name))).finish()
    }

    /// The kind of the random generator, and whether it has been seeded.
    pub fn generator(&self) -> (i32, bool) {
        self.get(SEED).and_then(|seed| seed.value.generator).unwrap_or((DEFAULT_GENERATOR, false))
    }

    pub fn global_names(&self) -> impl Iterator<Item = &str> {
        self.bindings.keys().map(String::as_str).filter(|name| !is_hidden(name) && *name != SEED)
    }

    pub fn callables(&self) -> impl Iterator<Item = &String> {
        self.callable.iter()
    }

    /// Each package that has hidden state, with the name of that.
    pub fn states(&self) -> impl Iterator<Item = (&str, &String)> {
        let names = self.bindings.range("<state ".to_owned()..).map(|(name, _)| name);
        names.map_while(|name| Some((name.strip_prefix("<state ")?.strip_suffix('>')?, name)))
    }

    /// What the running inner steps were given.
    pub(crate) fn givens(&self) -> impl Iterator<Item = &str> {
        self.bindings.range("<given ".to_owned()..).map(|(name, _)| name.as_str()).take_while(|name| is_given(name))
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.bindings.range("<entry ".to_owned()..).map_while(|(name, _)| Entry::of(name))
    }

    /// The entries that R lacks. A package gets none of them while part of its state cannot be put back, since it
    /// would take itself to have that part too.
    pub(crate) fn entries_to_restore(&self) -> Vec<&str> {
        let is_missing = |name: &str| self.get(name).is_some_and(|binding| !binding.live);
        let missing: Vec<Entry> = self.entries().filter(|entry| is_missing(entry.variable)).collect();
        let lost = missing.iter().filter(|entry| self.fetch_order(entry.variable).is_err());
        let incomplete: BTreeSet<&str> = lost.map(|entry| entry.package).collect();
        let is_whole = |package: &str| !incomplete.contains(package) && !is_missing(&state_of(package));
        missing.iter().filter(|entry| is_whole(entry.package)).map(|entry| entry.variable).collect()
    }

    pub(crate) fn is_hollowed(&self, name: &str) -> bool {
        self.hollowed.contains(name)
    }

    pub(crate) fn set_hollowed(&mut self, name: &str) {
        self.hollowed.insert(name.to_owned());
    }

    /// What must run for the variables among `names`, and the cells behind them, to have real pointers.
    pub(crate) fn recipe_for_pointers<'a>(&'a self, names: impl IntoIterator<Item = &'a str>) -> Recipe {
        self.recipes(self.reach(names).into_iter().filter(|name| self.is_hollowed(name)))
    }

    /// What must run to make `name` and the cells behind it again.
    pub(crate) fn recipe_of(&self, name: &str) -> Recipe {
        self.recipes(self.reach([name]))
    }

    /// What must run to make each of `names` again.
    pub(crate) fn recipes<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Recipe {
        names.into_iter().filter_map(|name| self.get(name)).flat_map(|binding| binding.recipe.iter().copied()).collect()
    }

    pub fn holders<'a>(&'a self, cell: &'a str) -> impl Iterator<Item = &'a str> {
        self.linked.iter().map(String::as_str).filter(move |name| self.refs(name).iter().any(|held| held == cell))
    }

    /// The variables that lead to a cell.
    pub(crate) fn roots_of<'a>(&'a self, cell: &'a str) -> BTreeSet<&'a str> {
        let (mut found, mut queue) = (BTreeSet::new(), vec![cell]);
        while let Some(name) = queue.pop() {
            if found.insert(name) && is_cell(name) {
                queue.extend(self.holders(name));
            }
        }
        found.retain(|name| !is_cell(name));
        found
    }

    fn refs(&self, name: &str) -> &[String] {
        self.get(name).map_or(&[], |binding| &binding.value.refs)
    }

    /// A template's own variable hides a global one for as long as it is there.
    pub fn set(&mut self, name: &str, binding: Option<Binding>) {
        let was_local = self.value(name).map(|value| value.is_local);
        match (&binding, was_local) {
            (Some(local), Some(false)) if local.value.is_local => self.rename(name, &outer(name)),
            (None, Some(true)) if self.get(&outer(name)).is_some() => return self.rename(&outer(name), name),
            _ => {}
        }
        self.bind(name, binding);
    }

    fn rename(&mut self, old: &str, new: &str) {
        let (binding, is_hollowed) = (self.get(old).cloned(), self.is_hollowed(old));
        self.bind(old, None);
        self.bind(new, binding);
        self.hollowed.extend(is_hollowed.then(|| new.to_owned()));
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (&String, &Binding)> {
        self.bindings.iter()
    }

    /// The variables outside a template's environment that lead to it.
    pub(crate) fn holders_of_scope(&self) -> Vec<String> {
        let is_outside = |name: &&String| !is_cell(name) && !is_entry(name) && *name != FRAMES;
        let others = self.linked.iter().filter(is_outside).filter(|name| !self.bindings[*name].value.is_local);
        others.filter(|name| self.reach([name.as_str()]).contains(SCOPE)).cloned().collect()
    }

    fn bind(&mut self, name: &str, binding: Option<Binding>) {
        self.may_have_garbage |= self.linked.remove(name);
        self.callable.remove(name);
        self.hollowed.remove(name);
        let Some(binding) = binding else {
            self.bindings.remove(name);
            return;
        };
        if !binding.value.refs.is_empty() {
            self.linked.insert(name.to_owned());
        }
        let is_plot_object = name.starts_with(char::is_uppercase) && is_plot_part(name);
        if (binding.value.is_function && !is_hidden(name)) || is_plot_object {
            self.callable.insert(name.to_owned());
        }
        self.bindings.insert(name.to_owned(), binding);
    }

    /// Removes a variable that refers to no cell.
    pub fn take(&mut self, name: &str) -> Option<Binding> {
        self.bindings.remove(name)
    }

    pub fn mark_live(&mut self, name: &str) {
        if let Some(binding) = self.bindings.get_mut(name) {
            binding.live = true;
        }
    }

    /// Only those that `trace` has read, and only to tell who wrote them.
    pub(crate) fn clone_read_by(&self, trace: &Trace) -> Self {
        let read = trace.variables_read().filter_map(|name| Some((name.to_owned(), self.get(name)?.clone())));
        Self { bindings: read.collect(), ..Self::default() }
    }

    pub(crate) fn set_writer<'a>(&mut self, names: impl Iterator<Item = &'a str>, node: u32) {
        names.for_each(|name| self.bindings.get_mut(name).into_iter().for_each(|it| it.writer = Some(node)));
    }

    /// Takes from a later picture of the same process which values R has, and which have lost their pointers.
    pub(crate) fn take_presence(&mut self, later: &Self, is_same: impl Fn(&Binding, &Binding) -> bool) {
        for (name, binding) in &mut self.bindings {
            if let Some(other) = later.get(name).filter(|other| is_same(binding, other)) {
                binding.live = other.live;
                self.hollowed.extend(later.is_hollowed(name).then(|| name.clone()));
            }
        }
    }

    /// `names` and the cells that they lead to.
    pub fn reach<'a>(&'a self, names: impl IntoIterator<Item = &'a str>) -> BTreeSet<&'a str> {
        let (mut found, mut queue) = (BTreeSet::new(), Vec::from_iter(names));
        while let Some(name) = queue.pop() {
            if found.insert(name) {
                queue.extend(self.refs(name).iter().map(String::as_str));
            }
        }
        found
    }

    /// What R must be sent to have `name`, each after what it refers to. All holders of a table come together.
    /// If that cannot be done, the error is what must run instead.
    pub fn fetch_order(&self, name: &str) -> Result<Vec<String>, Recipe> {
        let mut wanted: BTreeSet<&str> = BTreeSet::new();
        let mut queue = Vec::from_iter(self.bindings.get_key_value(name).map(|(name, _)| name.as_str()));
        while let Some(name) = queue.pop() {
            if self.get(name).is_some_and(|binding| !binding.live) && wanted.insert(name) {
                queue.extend(self.refs(name).iter().map(String::as_str));
                if is_table(name) {
                    queue.extend(self.holders(name));
                }
            }
        }
        wanted.retain(|name| !is_table(name));
        let is_transient = |name: &&str| self.bindings[*name].value.object.is_none();
        if wanted.iter().any(is_transient) {
            return Err(self.recipes(wanted.into_iter().filter(is_transient)));
        }
        let mut order = Vec::new();
        while !wanted.is_empty() {
            let is_ready = |name: &&str| !self.refs(name).iter().any(|cell| wanted.contains(cell.as_str()));
            let ready: Vec<&str> = wanted.iter().copied().filter(is_ready).collect();
            if ready.is_empty() {
                // Cells that refer to each other cannot be rebuilt one by one.
                return Err(self.recipes(wanted));
            }
            ready.iter().for_each(|name| _ = wanted.remove(name));
            order.extend(ready.into_iter().map(str::to_owned));
        }
        Ok(order)
    }

    /// How much R would have to fetch to run a step; or, if that cannot be done, what would have to run first.
    pub(crate) fn bytes_to_fetch(&self, trace: &Trace) -> Result<u64, Recipe> {
        let (mut bytes, mut missing) = (0, None::<Recipe>);
        for name in trace.variables_read() {
            let Some(binding) = self.get(name).filter(|binding| !binding.live) else { continue };
            bytes += binding.value.size;
            if let Err(recipe) = self.fetch_order(name) {
                missing.get_or_insert_default().extend(recipe);
            }
        }
        missing.map_or(Ok(bytes), Err)
    }

    /// Takes `names` out of R's memory, with everything that would otherwise keep an outdated cell or a second copy
    /// of a table. Returns all that is affected.
    pub fn unload<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) -> BTreeSet<String> {
        let mut affected = BTreeSet::new();
        let mut queue: Vec<String> = names.into_iter().map(str::to_owned).collect();
        while let Some(name) = queue.pop() {
            if affected.insert(name.clone()) {
                if is_cell(&name) {
                    queue.extend(self.holders(&name).map(str::to_owned));
                }
                queue.extend(self.refs(&name).iter().filter(|cell| is_table(cell)).cloned());
                if self.get(&name).is_some_and(|binding| binding.value.is_hollow) {
                    self.set_hollowed(&name);
                }
                self.bindings.entry(name).and_modify(|binding| binding.live = false);
            }
        }
        affected
    }

    /// Drops the cells that no variable leads to, and returns them.
    pub fn collect_garbage(&mut self) -> Vec<String> {
        if !std::mem::take(&mut self.may_have_garbage) {
            return Vec::new();
        }
        let roots = self.linked.iter().filter(|name| !is_cell(name)).chain(&self.pinned);
        let reached = self.reach(roots.map(String::as_str));
        let hidden = self.bindings.range("<".to_owned().."=".to_owned()).map(|(name, _)| name);
        let garbage: Vec<String> =
            hidden.filter(|name| is_cell(name) && !reached.contains(name.as_str())).cloned().collect();
        garbage.iter().for_each(|name| self.set(name, None));
        self.may_have_garbage = false;
        garbage
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variables(entries: &[(&str, &[&str], bool)]) -> Variables {
        let mut variables = Variables::default();
        for (name, refs, stored) in entries {
            let refs = refs.iter().map(|name| name.to_string()).collect();
            let value = Value { refs, object: stored.then(|| Fingerprint::of(name)), ..Value::default() };
            let recipe = Arc::new([Fingerprint::of(name)].into());
            variables.set(name, Some(Binding { value: Arc::new(value), live: false, recipe, writer: None }));
        }
        variables
    }

    #[test]
    fn cells_are_fetched_before_their_holders() {
        let variables = variables(&[
            ("a", &["<cell a 1>"], true),
            ("<cell a 1>", &["<cell b 1>"], true),
            ("<cell b 1>", &[], true),
        ]);
        assert_eq!(variables.fetch_order("a").unwrap(), ["<cell b 1>", "<cell a 1>", "a"]);
    }

    #[test]
    fn a_native_pointer_must_be_made_again() {
        let variables = variables(&[("con", &["<native con 1>"], true), ("<native con 1>", &[], false)]);
        assert_eq!(variables.fetch_order("con").unwrap_err(), [Fingerprint::of("<native con 1>")].into());
    }

    #[test]
    fn holders_of_one_table_come_and_go_together() {
        let mut variables =
            variables(&[("a", &["<table a 1>"], true), ("b", &["<table a 1>"], true), ("<table a 1>", &[], false)]);
        assert_eq!(variables.fetch_order("b").unwrap(), ["a", "b"]);
        assert!(variables.unload(["a"]).contains("b"));
    }

    #[test]
    fn a_cell_goes_with_its_last_holder() {
        let mut variables =
            variables(&[("a", &["<cell a 1>"], true), ("b", &["<cell a 1>"], true), ("<cell a 1>", &[], true)]);
        variables.set("a", None);
        assert!(variables.collect_garbage().is_empty());
        variables.set("b", None);
        assert_eq!(variables.collect_garbage(), ["<cell a 1>"]);
    }
}
