//! Works out, from an expression's code and the values that it reads, which names and packages it deals in.

use std::collections::BTreeSet;

use super::chunk::Step;
use super::report::Report;
use super::session::Session;
use crate::disk::FileUse;
use crate::language::Mentions;
use crate::language::vocabulary::{self, CALL_COMPILED, is_base};
use crate::model::file::FileName;
use crate::model::subject::Subject;
use crate::model::trace::Footprint;
use crate::model::variable::{Entry, is_hidden, is_native, state_of};

/// What can be told of an expression before it runs.
#[derive(Default)]
pub(super) struct Forecast {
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
}

const DRAWING_PACKAGES: &[&str] = &["graphics", "grid", "lattice", "ggplot2"];
/// Those of R's own packages in which a plain call leaves no state behind.
const STATELESS_BASE: &[&str] = &["base", "datasets", "graphics", "splines", "stats"];
const LARGEST_SCRIPT: u64 = 4 << 20;

impl Session<'_> {
    pub(super) fn forecast(&self, step: &Step) -> Forecast {
        let (variables, packages) = (&self.mirror.variables, &self.mirror.packages);
        let mut forecast = Forecast { code: step.code.clone(), ..Forecast::default() };
        if step.code.dynamic {
            step.code.literals.iter().for_each(|literal| {
                self.add_script(
                    &self.job.disk.name(&crate::model::file::normalise(&self.folder.join(literal))),
                    &mut forecast.code,
                )
            });
        }
        let (mut queue, mut has_foreign_values): (Vec<String>, _) = (forecast.code.symbols().cloned().collect(), false);
        while let Some(name) = queue.pop() {
            if let Some(binding) = variables.get(&name).filter(|_| forecast.variables.insert(name.clone())) {
                let is_foreign = |package: &String| !is_base(package);
                let holds_foreign = |name| {
                    variables
                        .get(name)
                        .is_some_and(|held| held.value.has_s4 || held.value.packages.iter().any(is_foreign))
                };
                has_foreign_values |= variables.reach([name.as_str()]).into_iter().any(holds_foreign);
                if binding.value.is_function {
                    queue.extend(binding.value.mentions.symbols().cloned());
                    forecast.code.extend(&binding.value.mentions);
                }
            }
        }
        let code = &forecast.code;
        let is_function = |name: &str| variables.get(name).is_some_and(|binding| binding.value.is_function);
        let roots = self.packages_in_reach(&forecast, step);
        let changes_arguments =
            |package: &String| !packages.reach_of(package, |conduct| conduct.changes_arguments).is_empty();
        let functions = forecast.variables.iter().filter(|name| is_function(name)).map(String::as_str);
        let calls_native = variables.reach(functions).into_iter().any(is_native);
        forecast.may_change_in_place = !step.code.only_defines
            && (code.has_any(CALL_COMPILED) || calls_native || roots.iter().any(changes_arguments));
        let is_effectful = [vocabulary::CHANGE_SETTINGS, vocabulary::CHANGE_PROCESS, vocabulary::FORK]
            .iter()
            .any(|names| code.has_any(names))
            || code.symbols().any(|name| !is_function(name) && packages.providing_package(name) == Some("methods"));
        forecast.is_inert = step.is_closing
            || step.code.only_defines
            || (roots.iter().all(|package| STATELESS_BASE.contains(&package.as_str()))
                && !code.dynamic
                && !is_effectful
                && !has_foreign_values);
        if !step.code.only_defines {
            let named = packages.with_imports(self.named_packages(code));
            forecast.variables.extend(named.iter().map(|package| state_of(package)));
            let entries = variables.entries().filter(|entry| named.contains(entry.package) && !entry.is_method());
            forecast.variables.extend(entries.map(|entry| entry.variable.to_owned()));
            forecast.variables.extend(self.hidden_reads(code));
        } else {
            forecast.variables.clear();
        }
        Forecast { packages: roots, ..forecast }
    }

    fn packages_in_reach(&self, forecast: &Forecast, step: &Step) -> BTreeSet<String> {
        let (variables, code) = (&self.mirror.variables, &forecast.code);
        let reached = variables.reach(forecast.variables.iter().map(String::as_str));
        let values = || reached.iter().filter_map(|name| variables.get(name)).map(|binding| &binding.value);
        let may_show = step.code.targets.is_empty();
        let is_named = |generic: &str| code.has(generic) || (may_show && matches!(generic, "print" | "knit_print"));
        let classes = values().flat_map(|value| &value.classes).chain(&code.words);
        let providers = classes.flat_map(|class| self.mirror.packages.method_providers(class, &is_named));
        let held = values().flat_map(|value| &value.packages).cloned();
        self.named_packages(code).chain(held).chain(providers.map(str::to_owned)).collect()
    }

    fn add_script(&self, name: &FileName, code: &mut Mentions) {
        let path = self.job.disk.path(name);
        if name.has_extension(&["r"])
            && path.metadata().is_ok_and(|found| found.is_file() && found.len() <= LARGEST_SCRIPT)
        {
            code.add_script(&String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()));
        }
    }

    /// The packages whose names the code uses.
    fn named_packages<'m>(&'m self, code: &'m Mentions) -> impl Iterator<Item = String> + 'm {
        let (variables, packages) = (&self.mirror.variables, &self.mirror.packages);
        let by_string = code.words.iter().filter(|_| code.has_any(vocabulary::CALL_BY_NAME));
        let calls = code
            .calls
            .iter()
            .chain(by_string)
            .filter(|name| variables.get(name).is_none_or(|binding| !binding.value.is_function));
        let names = code.names.iter().filter(|name| variables.get(name).is_none());
        let providers = calls.chain(names).filter_map(|name| packages.providing_package(name));
        providers.chain(code.qualified.iter().map(|(package, _)| package.as_str())).map(str::to_owned)
    }

    /// A guess, for code that has never run.
    pub(super) fn looks_like_drawing(&self, code: &Mentions) -> bool {
        let shows_value = code.targets.is_empty()
            && code.names.iter().any(|name| {
                self.mirror
                    .variables
                    .get(name)
                    .is_some_and(|binding| ["gg", "trellis"].iter().any(|class| binding.value.classes.contains(*class)))
            });
        code.has("plot")
            || shows_value
            || (code.targets.is_empty()
                && self.named_packages(code).any(|package| DRAWING_PACKAGES.contains(&package.as_str())))
    }

    /// All the code that a finished expression may have run: what it ran for certain, then also what its values hold.
    pub(super) fn code_run(
        &self,
        step: &Step,
        read: &BTreeSet<String>,
        files: &FileUse,
        report: &Report,
    ) -> (Mentions, Mentions) {
        let mut certain = if step.code.only_defines { Mentions::of_definition() } else { step.code.clone() };
        let value =
            |name: &str| self.mirror.variables.get(name).map(|binding| &*binding.value).or(self.forks.value(name));
        let values = || read.iter().filter_map(|name| Some((name, value(name)?)));
        values()
            .filter(|(name, value)| value.is_function && (!is_hidden(name) || self.forks.value(name).is_some()))
            .for_each(|(_, value)| certain.extend(&value.mentions));
        if certain.dynamic {
            let files = files.reads.iter().filter(|read| matches!(read.subject, Subject::File(_)));
            files.filter_map(|read| read.subject.file()).for_each(|name| self.add_script(name, &mut certain));
        }
        report.scripts.iter().for_each(|script| certain.extend(script));
        let mut possible = certain.clone();
        values().for_each(|(_, value)| possible.extend(&value.mentions));
        (certain, possible)
    }

    /// Enters packages in a footprint, with those that they import, and those whose functions they could come upon in
    /// the state of packages, in hooks and in options.
    fn add_packages(&self, footprint: &mut Footprint, mut direct: BTreeSet<String>, read: &BTreeSet<String>) {
        let (mirror, read) = (&self.mirror, read.iter().map(String::as_str).collect());
        loop {
            footprint.packages = mirror.packages.with_imports(direct.iter().cloned());
            let imported = footprint.packages.iter().flat_map(|package| mirror.packages.base_imports(package));
            footprint.base = direct.iter().filter(|package| is_base(package)).chain(imported).cloned().collect();
            let entries = mirror.variables.entries().filter(|entry| mirror.entry_reaches(entry, footprint, &read));
            let held = mirror.variables.reach(entries.map(|entry| entry.variable));
            let held = held.into_iter().filter_map(|name| mirror.variables.get(name));
            let is_used = |setting: &str| match setting.split_once(':') {
                Some(("hook", _)) => footprint.graphical,
                Some(("option", name)) => footprint.options.as_ref().is_some_and(|asked| asked.contains(name)),
                _ => false,
            };
            let lent = self.lenders.iter().filter(|(name, _)| mirror.settings.contains_key(*name) && is_used(name));
            let more = held.flat_map(|binding| &binding.value.packages).chain(lent.flat_map(|(_, packages)| packages));
            let count = direct.len();
            direct.extend(more.cloned());
            if direct.len() == count {
                break;
            }
        }
    }

    /// Returns the footprint, and the packages that it needs to be loaded already because of their methods.
    /// `loaded` are those that the expression loaded itself.
    pub(super) fn footprint(
        &self,
        code: &Mentions,
        read: &BTreeSet<String>,
        report: &Report,
        files: &FileUse,
        loaded: &[String],
    ) -> (Footprint, Vec<String>) {
        let (variables, packages) = (&self.mirror.variables, &self.mirror.packages);
        let values = || {
            read.iter()
                .filter_map(|name| variables.get(name))
                .map(|binding| &*binding.value)
                .chain(report.values.iter().map(|sent| &sent.value))
        };
        let gone = report.list("gone");
        let gone: Vec<String> = gone.into_iter().filter(|name| !is_hidden(name)).collect();
        let (asked, computed) = (self.noted(report, "asked"), self.noted(report, "computed"));
        let computed_data = report.list("computed_data");
        let mut options: BTreeSet<String> = self.noted(report, "options").into_iter().collect();
        options.extend(report.flag("graphical").then(|| "digits".to_owned()));
        // A worker that stays keeps all options as they are now.
        let leaves_workers = report.flag("forked") && report.values.iter().any(|sent| is_native(&sent.name));
        let tolerant = code.has_any(vocabulary::TOLERATE_ABSENCE) || report.flag("error") || !gone.is_empty();
        // A name that is found nowhere was never looked for among the variables, or the run would have failed.
        let counts = |name: &&String| tolerant || packages.provider(name).is_some();
        // A model holds the formula that it evaluated, wherever the text of that came from.
        let results = report.values.iter().map(|sent| &sent.value).filter(|value| !value.has_function);
        let evaluated = results.flat_map(|value| &value.mentions.calls);
        let found = computed.iter().filter(|name| packages.provider(name).is_some());
        let mut footprint = Footprint {
            // A string may name a function to call.
            calls: code.calls.iter().chain(&code.words).chain(evaluated).filter(counts).chain(found).cloned().collect(),
            names: code
                .names
                .iter()
                .chain(code.words.iter().filter(|_| tolerant))
                .chain(&gone)
                .chain(&computed_data)
                .filter(counts)
                .cloned()
                .collect(),
            classes: values().flat_map(|value| &value.classes).cloned().chain(report.list("classes")).collect(),
            words: code.words.iter().chain(code.qualified.iter().map(|(_, name)| name)).cloned().collect(),
            packages: BTreeSet::new(),
            tolerant,
            dynamic: code.dynamic,
            reads_options: options.contains("*")
                || code.has(".Options")
                || code.has_any(CALL_COMPILED)
                || leaves_workers,
            options: Some(options),
            asked: asked.into_iter().filter(|name| !name.starts_with(".__")).collect(),
            base: BTreeSet::new(),
            graphical: report.flag("graphical")
                || code.symbols().any(|name| packages.providing_package(name) == Some("grDevices")),
            uses_s4: values().any(|value| value.has_s4)
                || self.named_packages(code).any(|package| package == "methods")
                || code.dynamic,
            starts_programs: files.started_programs || leaves_workers,
            has_output: report.output.is_some(),
        };
        let is_named = |name: &str| code.has(name) || code.words.contains(name) || read.contains(name);
        let providers: Vec<String> =
            self.mirror.method_providers(&footprint, &is_named).into_iter().map(str::to_owned).collect();
        let attached =
            packages.search_path().filter(|_| code.dynamic).filter_map(|entry| entry.strip_prefix("package:"));
        let others = values().flat_map(|value| &value.packages).chain(loaded).chain(&providers).cloned();
        let changed = report.values.iter().filter_map(|sent| Entry::of(&sent.name)).filter(|entry| !entry.is_method());
        let changed = changed.map(|entry| entry.package.to_owned());
        let looked_up = footprint.asked.iter().filter_map(|name| packages.providing_package(name));
        let direct = self.named_packages(code).chain(attached.chain(looked_up).map(str::to_owned));
        let direct: BTreeSet<String> = direct.chain(others).chain(changed).collect();
        self.add_packages(&mut footprint, direct, read);
        let must_be_loaded =
            |package: &String| !loaded.contains(package) && !code.qualified.iter().any(|(named, _)| named == package);
        (footprint, providers.into_iter().filter(must_be_loaded).collect())
    }
}
