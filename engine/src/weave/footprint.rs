//! Works out, from an expression's code and the values that it reads, which names and packages it deals in.

use std::collections::BTreeSet;

use super::chunk::Step;
use super::report::Report;
use super::session::Session;
use crate::code::Mentions;
use crate::code::vocabulary::{self, is_base};
use crate::files::{FileName, FileUse};
use crate::subject::Subject;
use crate::trace::Footprint;
use crate::world::{is_hidden, state_of};

/// What can be told of an expression before it runs.
#[derive(Default)]
pub(super) struct Forecast {
    /// Its own code, the scripts that it sources, and the author's functions that it names.
    pub code: Mentions,
    /// The variables that it will probably read.
    pub variables: BTreeSet<String>,
    /// The functions of packages that it calls. The package is empty where that is not known yet.
    pub package_calls: Vec<(String, String)>,
    /// The S3 methods of packages that its variables may be given to.
    pub methods: BTreeSet<(String, String)>,
    /// It calls only functions of base R that leave the settings alone.
    pub is_inert: bool,
}

const DRAWING_PACKAGES: &[&str] = &["graphics", "grid", "lattice", "ggplot2"];
const LARGEST_SCRIPT: u64 = 4 << 20;

impl Session<'_> {
    pub(super) fn forecast(&self, step: &Step) -> Forecast {
        let (variables, packages) = (&self.world.variables, &self.world.packages);
        let mut forecast = Forecast { code: step.code.clone(), ..Forecast::default() };
        if step.code.dynamic {
            step.code.literals.iter().for_each(|literal| {
                self.add_script(
                    &self.job.site.disk.name(&crate::files::normalise(&self.folder.join(literal))),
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
        // Defining a function calls nothing in it, and the author's files are mostly definitions.
        if !step.code.only_defines {
            let may_attach = code.has_any(vocabulary::ATTACH_PACKAGES);
            // An object of a package's may hold functions too, as in `settings$set()`.
            let objects =
                code.names.iter().filter(|name| variables.get(name).is_none() && packages.provider(name).is_some());
            let by_string = code
                .words
                .iter()
                .filter(|name| code.has_any(vocabulary::CALL_BY_NAME) && packages.provider(name).is_some());
            let called = code.calls.iter().chain(by_string).filter(|name| !is_function(name)).chain(objects);
            let found = called.filter_map(|name| {
                Some((packages.providing_package(name).or(may_attach.then_some(""))?.to_owned(), name.clone()))
            });
            forecast.package_calls =
                found.chain(code.qualified.iter().cloned()).filter(|(package, _)| !is_base(package)).collect();
            let may_show = step.code.targets.is_empty();
            let is_named = |generic: &str| code.has(generic) || (may_show && matches!(generic, "print" | "knit_print"));
            let bindings = forecast.variables.iter().filter_map(|name| variables.get(name));
            let classes = bindings.flat_map(|binding| &binding.value.classes);
            forecast.methods = classes.flat_map(|class| packages.methods_named(class, &is_named)).collect();
        }
        let used = packages.with_imports(self.named_packages(code));
        let is_effectful = [vocabulary::CHANGE_SETTINGS, vocabulary::CHANGE_PROCESS, vocabulary::FORK]
            .iter()
            .any(|names| code.has_any(names))
            || code.symbols().any(|name| !is_function(name) && packages.providing_package(name) == Some("methods"));
        forecast.is_inert = step.is_closing
            || step.code.only_defines
            || (used.is_empty()
                && forecast.package_calls.is_empty()
                && !code.dynamic
                && !is_effectful
                && !has_foreign_values);
        if !step.code.only_defines {
            forecast.variables.extend(used.iter().map(|package| state_of(package)));
            forecast.variables.extend(self.hidden_reads(code));
        } else {
            forecast.variables.clear();
        }
        forecast
    }

    fn add_script(&self, name: &FileName, code: &mut Mentions) {
        let path = self.job.site.disk.path(name);
        if name.has_extension(&["r"])
            && path.metadata().is_ok_and(|found| found.is_file() && found.len() <= LARGEST_SCRIPT)
        {
            code.add_script(&String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()));
        }
    }

    /// The packages whose names the code uses.
    fn named_packages<'m>(&'m self, code: &'m Mentions) -> impl Iterator<Item = String> + 'm {
        let (variables, packages) = (&self.world.variables, &self.world.packages);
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
                self.world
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
    pub(super) fn code_run(&self, step: &Step, read: &BTreeSet<String>, files: &FileUse) -> (Mentions, Mentions) {
        let mut certain = if step.code.only_defines { Mentions::of_definition() } else { step.code.clone() };
        let values = || read.iter().filter_map(|name| Some((name, &self.world.variables.get(name)?.value)));
        values()
            .filter(|(name, value)| value.is_function && !is_hidden(name))
            .for_each(|(_, value)| certain.extend(&value.mentions));
        if certain.dynamic {
            let files = files.reads.iter().filter(|read| matches!(read.subject, Subject::File(_)));
            files.filter_map(|read| read.subject.file()).for_each(|name| self.add_script(name, &mut certain));
        }
        let mut possible = certain.clone();
        values().for_each(|(_, value)| possible.extend(&value.mentions));
        (certain, possible)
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
        let (variables, packages) = (&self.world.variables, &self.world.packages);
        let values = || {
            read.iter()
                .filter_map(|name| variables.get(name))
                .map(|binding| &*binding.value)
                .chain(report.values.iter().map(|sent| &sent.value))
        };
        let gone = report.list("gone");
        let asked = report.list("asked");
        let tolerant =
            code.has_any(vocabulary::TOLERATE_ABSENCE) || report.flag("error") || !gone.is_empty() || !asked.is_empty();
        // A name that is found nowhere was never looked for among the variables, or the run would have failed.
        let counts = |name: &&String| tolerant || packages.provider(name).is_some();
        // A model holds the formula that it evaluated, wherever the text of that came from.
        let results = report.values.iter().map(|sent| &sent.value).filter(|value| !value.has_function);
        let evaluated = results.flat_map(|value| &value.mentions.calls);
        let mut footprint = Footprint {
            // A string may name a function to call.
            calls: code.calls.iter().chain(&code.words).chain(evaluated).filter(counts).cloned().collect(),
            names: code
                .names
                .iter()
                .chain(code.words.iter().filter(|_| tolerant))
                .chain(&gone)
                .chain(&asked)
                .filter(counts)
                .cloned()
                .collect(),
            classes: values().flat_map(|value| &value.classes).cloned().chain(report.list("classes")).collect(),
            words: code.words.iter().chain(code.qualified.iter().map(|(_, name)| name)).cloned().collect(),
            packages: BTreeSet::new(),
            tolerant,
            dynamic: code.dynamic,
            reads_options: code.has_any(vocabulary::READ_OPTIONS),
            graphical: report.flag("graphical")
                || code.symbols().any(|name| packages.providing_package(name) == Some("grDevices")),
            uses_s4: values().any(|value| value.has_s4)
                || self.named_packages(code).any(|package| package == "methods")
                || code.dynamic,
            starts_programs: files.started_programs,
            has_output: report.output.is_some(),
        };
        let is_named = |name: &str| code.has(name) || code.words.contains(name) || read.contains(name);
        let providers: Vec<String> =
            self.world.method_providers(&footprint, &is_named).into_iter().map(str::to_owned).collect();
        let attached =
            packages.search_path().filter(|_| code.dynamic).filter_map(|entry| entry.strip_prefix("package:"));
        let others = values().flat_map(|value| &value.packages).chain(loaded).chain(&providers).cloned();
        footprint.packages =
            packages.with_imports(self.named_packages(code).chain(attached.map(str::to_owned)).chain(others));
        let must_be_loaded =
            |package: &String| !loaded.contains(package) && !code.qualified.iter().any(|(named, _)| named == package);
        (footprint, providers.into_iter().filter(must_be_loaded).collect())
    }
}
