//! What can be told of a step before it runs, from its code and the values that this names.

use std::collections::BTreeSet;

use super::{Mirror, Recipe, Scene, Step};
use crate::language::{Does, Mentions, is_base, known};
use crate::model::{LAST_ERROR, LAST_PLOT, LAST_UPDATE, OWN_DEVICE, Trace, Value, is_native, state_of};

#[derive(Default)]
pub(crate) struct Forecast {
    /// Its own code, the scripts that it sources, and the author's functions that it names.
    pub code: Mentions,
    /// The variables that it will probably read.
    pub variables: BTreeSet<String>,
    /// The packages that it names, those of its values, and those whose methods it may be led to.
    pub packages: BTreeSet<String>,
    /// It may run compiled code that changes its arguments.
    pub may_change_in_place: bool,
    /// It calls only functions of base R that leave the settings alone.
    pub is_inert: bool,
    pub uses_s4: bool,
}

/// Those of R's own packages in which a plain call leaves no state behind.
const STATELESS_BASE: &[&str] = &["base", "datasets", "graphics", "splines", "stats"];

impl Forecast {
    pub fn of(step: &Step, scene: Scene) -> Self {
        let mirror = &scene.course.mirror;
        let Mirror { variables, packages, .. } = mirror;
        let (mut code, mut named) = (step.code.clone(), BTreeSet::new());
        let paths = step.code.literals.iter().filter(|_| step.code.dynamic).map(|it| scene.course.folder.join(it));
        paths.filter_map(|path| scene.outside.script(&path)).for_each(|script| code.add_script(&script));
        // A step inside another may call any function in its frames.
        let given = variables.values_behind(variables.givens()).filter(|value| value.has_function);
        given.for_each(|value| code.extend(&value.mentions));
        let mut queue: Vec<String> = code.symbols().cloned().chain(variables.givens().map(str::to_owned)).collect();
        while let Some(name) = queue.pop() {
            let Some(value) = variables.value(&name) else { continue };
            if named.insert(name) && value.is_function {
                queue.extend(value.mentions.symbols().cloned());
                code.extend(&value.mentions);
            }
        }
        let values: Vec<&Value> = variables.values_behind(named.iter().map(String::as_str)).collect();
        let roots = packages_in_reach(mirror, step, &code, &values);
        if step.code.only_defines {
            return Self { code, packages: roots, is_inert: true, ..Self::default() };
        }

        let changes_arguments = |package: &String| !packages.reach_of(package, |it| it.changes_arguments).is_empty();
        let functions = named.iter().map(String::as_str).filter(|name| variables.is_function(name));
        let may_change_in_place = code.may(Does::CallCompiled)
            || variables.reach(functions).into_iter().any(is_native)
            || roots.iter().any(changes_arguments);
        let is_s4 = |name: &String| !variables.is_function(name) && packages.providing_package(name) == Some("methods");
        let effects = [Does::ChangeSettings, Does::ChangeProcess, Does::Fork];
        let is_effectful = effects.into_iter().any(|does| code.may(does)) || code.symbols().any(is_s4);
        let is_foreign = |value: &&Value| value.has_s4 || !value.packages.iter().all(|package| is_base(package));
        let is_pure = roots.iter().all(|package| STATELESS_BASE.contains(&package.as_str()));
        let is_inert = step.is_closing || (is_pure && !code.dynamic && !is_effectful && !values.iter().any(is_foreign));
        let uses_s4 = roots.contains("methods") || values.iter().any(|value| value.has_s4);
        let used = packages.with_imports(named_packages(mirror, &code));
        let entries = variables.entries().filter(|entry| used.contains(entry.package) && !entry.is_method());
        named.extend(used.iter().map(|package| state_of(package)));
        named.extend(entries.map(|entry| entry.variable).chain(hidden_reads(&code)).map(str::to_owned));
        Self { code, variables: named, packages: roots, may_change_in_place, is_inert, uses_s4 }
    }

    /// What must run first. Better to learn that now than halfway through a slow step. `known` is its likeliest trace.
    pub fn missing(&self, step: &Step, known: Option<&Trace>, Scene { course, chunk, .. }: Scene) -> Recipe {
        let variables = &course.mirror.variables;
        let draws =
            known.is_none() && looks_like_drawing(&course.mirror, &step.code) && course.is_own_device_current(chunk);
        // One that it assigns may only share its name with an earlier one, as connections often do.
        let named =
            self.variables.difference(&step.code.targets).map(String::as_str).chain(draws.then_some(OWN_DEVICE));
        let named = named.filter_map(|name| variables.fetch_order(name).err());
        let known = known.and_then(|trace| variables.bytes_to_fetch(trace).err());
        let changed = self.variables.iter().filter(|_| self.code.does(Does::ChangeInPlace));
        named.chain(known).flatten().chain(course.sharing.missing(changed.map(String::as_str))).collect()
    }
}

fn packages_in_reach(mirror: &Mirror, step: &Step, code: &Mentions, values: &[&Value]) -> BTreeSet<String> {
    let may_show = step.code.targets.is_empty();
    let is_named = |generic: &str| code.has(generic) || (may_show && matches!(generic, "print" | "knit_print"));
    let classes = values.iter().flat_map(|value| &value.classes).chain(&code.words);
    let providers = classes.flat_map(|class| mirror.packages.method_providers(class, &is_named));
    let held = values.iter().flat_map(|value| &value.packages).cloned();
    named_packages(mirror, code).chain(held).chain(providers.map(str::to_owned)).collect()
}

/// The packages whose names the code uses.
pub(super) fn named_packages<'m>(mirror: &'m Mirror, code: &'m Mentions) -> impl Iterator<Item = String> + 'm {
    let Mirror { variables, packages, .. } = mirror;
    let by_string = code.words.iter().filter(|_| code.may(Does::CallByName));
    let calls = code.calls.iter().chain(by_string).filter(|name| !variables.is_function(name));
    let names = code.names.iter().filter(|name| variables.get(name).is_none());
    let providers = calls.chain(names).filter_map(|name| packages.providing_package(name));
    providers.chain(code.qualified.iter().map(|(package, _)| package.as_str())).map(str::to_owned)
}

/// The hidden variables that code is taken to read, beyond its ambient ones.
pub(super) fn hidden_reads(code: &Mentions) -> impl Iterator<Item = &str> {
    let readers = [
        (Does::ReadDevices, OWN_DEVICE),
        (Does::ReadLastPlot, LAST_PLOT),
        (Does::ReadLastError, LAST_ERROR),
        (Does::ReadLastUpdate, LAST_UPDATE),
    ];
    readers.into_iter().filter_map(|(does, name)| code.may(does).then_some(name))
}

/// A guess, for code that has never run.
pub(super) fn looks_like_drawing(mirror: &Mirror, code: &Mentions) -> bool {
    let mut classes =
        code.names.iter().filter_map(|name| mirror.variables.value(name)).flat_map(|value| &value.classes);
    let shows_plot = classes.any(|class| known::packages().any(|(_, package)| package.plot_classes.has(class)));
    let draws = named_packages(mirror, code).any(|name| known::package(&name).is_some_and(|package| package.draws));
    code.has("plot") || (code.targets.is_empty() && (shows_plot || draws))
}
