//! What an expression could have seen without our seeing it do so: names that it found in a package or nowhere,
//! methods that dispatch might choose, and settings. One function gives these both when a trace is recorded and when
//! it is checked, so a thing that appears makes it stale just as one that changes does.

use std::collections::BTreeSet;

use orchestrate_store::Fingerprint;

use crate::disk::env_vars;
use crate::language::{Does, is_base, known};
use crate::model::{Entry, Footprint, Read, Reason, Setting, Subject, Trace};
use crate::reuse::Mirror;

impl Mirror {
    /// `read` are the variables that the expression was seen to read. The result is sorted.
    pub fn ambient(&self, footprint: &Footprint, read: &BTreeSet<&str>) -> Vec<Read> {
        let mut reads: Vec<Read> = self.meanings(footprint, read).chain(self.stand_ins(footprint, read)).collect();
        let methods = self.methods(footprint, read).map(|name| Subject::Method(name.to_owned()));
        reads.extend(methods.map(|method| Read::new(method, Fingerprint::of("method"))));
        for setting in self.settings.values().filter(|setting| self.reaches(setting, footprint)) {
            reads.push(Read::new(Subject::Setting(setting.name.clone()), setting.fingerprint));
        }
        let is_relevant = |package: &str| match package {
            "base" => true,
            "methods" => footprint.uses_s4 || !footprint.packages.is_empty(),
            _ => footprint.packages.contains(package) || footprint.base.contains(package),
        };
        let states = self.variables.states().filter(|(package, _)| is_relevant(package)).map(|(_, name)| name.as_str());
        let entries = self.variables.entries().filter(|entry| self.entry_reaches(entry, footprint, read));
        for name in states.chain(self.variables.reach(entries.map(|entry| entry.variable))) {
            reads.push(Read::new(Subject::Variable(name.to_owned()), self.variables.fingerprint(name)));
        }
        reads.sort();
        reads.dedup();
        reads
    }

    /// The first way in which a trace's surroundings differ now.
    pub fn ambient_change(&self, trace: &Trace) -> Option<Reason> {
        let read = trace.reads.iter().filter_map(|read| read.subject.variable());
        let now = self.ambient(&trace.footprint, &read.collect());
        let find = |reads: &[Read], subject: &Subject| {
            let at = reads.binary_search_by(|read| read.subject.cmp(subject));
            at.map_or(Fingerprint::ABSENT, |at| reads[at].fingerprint)
        };
        let appeared = now.iter().find_map(|read| {
            Read::new(read.subject.clone(), find(&trace.ambient, &read.subject)).against(read.fingerprint)
        });
        // A method that was there and was not chosen may go.
        let mut lasting = trace.ambient.iter().filter(|read| !matches!(read.subject, Subject::Method(_)));
        appeared.or_else(|| lasting.find_map(|read| read.against(find(&now, &read.subject))))
    }

    /// What each name refers to, where that is not R itself.
    fn meanings(&self, footprint: &Footprint, read: &BTreeSet<&str>) -> impl Iterator<Item = Read> {
        footprint.calls.union(&footprint.names).chain(&footprint.asked).filter_map(move |name| {
            let was_asked = footprint.asked.contains(name);
            let provider = self.packages.provider(name);
            // A call looks past a variable that is no function.
            let global = self.variables.value(name);
            let hides = global.is_some_and(|value| value.is_function || was_asked || footprint.names.contains(name));
            let matters = provider.is_some() || was_asked || footprint.tolerant;
            let meaning = match provider {
                _ if hides => (matters && !read.contains(name.as_str())).then(|| Fingerprint::of("variable")),
                Some(entry) => match entry.strip_prefix("package:") {
                    Some(package) => (!is_default(package)).then(|| Fingerprint::of(package)),
                    None => self.fingerprint(&Subject::Setting(format!("attached:{entry}"))),
                },
                None => None,
            };
            Some(Read::new(Subject::Name(name.clone()), meaning?))
        })
    }

    /// Global functions that a package may choose over its own, as ggplot2 does with `scale_colour_discrete`.
    fn stand_ins(&self, footprint: &Footprint, read: &BTreeSet<&str>) -> impl Iterator<Item = Read> {
        let is_used = |package: &str| footprint.packages.contains(package);
        let is_part =
            move |name: &str| known::packages().any(|(package, it)| it.global_parts.has(name) && is_used(package));
        let callables = self.variables.callables().take_while(|_| !footprint.packages.is_empty());
        let found = callables.filter(|name| !read.contains(name.as_str())).filter(move |name| {
            self.packages.providing_package(name).is_some_and(is_used) || (footprint.graphical && is_part(name))
        });
        found.map(|name| Read::new(Subject::Name(name.clone()), Fingerprint::of("variable")))
    }

    /// Global functions that look like S3 methods and were not read, and packages with methods that were not used.
    fn methods<'a>(&'a self, footprint: &'a Footprint, read: &'a BTreeSet<&str>) -> impl Iterator<Item = &'a str> {
        let is_named = move |name: &str| is_named(name, footprint, read);
        let could_be_chosen = move |name: &&String| {
            name.match_indices('.').any(|(dot, _)| {
                let (generic, class) = (&name[..dot], &name[dot + 1..]);
                let is_generic = self.variables.is_function(generic) || self.packages.is_generic(generic);
                let is_authors = self.packages.provider(generic).is_none() && self.variables.get(generic).is_some();
                let class_occurs = footprint.classes.contains(class) || footprint.words.contains(class);
                is_generic && (is_named(generic) || (!is_authors && (class_occurs || self.packages.knows_class(class))))
            })
        };
        let globals = self.variables.callables().filter(|name| !read.contains(name.as_str())).filter(could_be_chosen);
        let providers = self.method_providers(footprint, &is_named).into_iter();
        globals.map(String::as_str).chain(providers.filter(|package| !footprint.packages.contains(*package)))
    }

    /// Whether the expression could run code that reads an entry of a package's state.
    pub(crate) fn entry_reaches(&self, entry: &Entry, footprint: &Footprint, read: &BTreeSet<&str>) -> bool {
        footprint.packages.contains(entry.package)
            || match entry.package {
                package if entry.is_method() => entry.name.match_indices('.').any(|(dot, _)| {
                    let (generic, class) = (&entry.name[..dot], &entry.name[dot + 1..]);
                    is_named(generic, footprint, read)
                        || footprint.classes.contains(class)
                        || footprint.words.contains(class)
                        || (is_base(package) && self.packages.is_made_by(class, &footprint.packages))
                }),
                // R's other packages never call these unasked.
                "parallel" | "tcltk" => footprint.base.contains(entry.package),
                "grDevices" | "graphics" | "grid" => footprint.graphical || footprint.base.contains(entry.package),
                package => is_base(package),
            }
    }

    /// The packages with S3 methods that an expression's values may dispatch to.
    pub fn method_providers(&self, footprint: &Footprint, is_named: &dyn Fn(&str) -> bool) -> Vec<&str> {
        let is_named = |generic: &str| {
            is_named(generic) || (footprint.has_output && matches!(generic, "print" | "format" | "knit_print"))
        };
        let providers = footprint.classes.iter().flat_map(|class| self.packages.method_providers(class, &is_named));
        let names: BTreeSet<&str> = providers.collect();
        self.packages.loaded().filter(|package| names.contains(*package)).collect()
    }

    fn reaches(&self, setting: &Setting, footprint: &Footprint) -> bool {
        let (facet, name) = setting.name.split_once(':').unwrap_or_default();
        let leaves_r = footprint.starts_programs || !footprint.packages.is_empty();
        let may_call = |name: &&str| footprint.calls.contains(*name) || footprint.words.contains(*name);
        match facet {
            "option" => self.option_reaches(name, footprint),
            // One that the code asks for by name is among its reads.
            "variable" => {
                leaves_r || env_vars::OBEYED_BY_R.iter().any(|pattern| env_vars::matches(pattern, name.as_bytes()))
            }
            "generator" => Does::Fork.functions().iter().any(may_call),
            // Those who ask are seen to.
            "asked" => false,
            "graphics" => footprint.graphical,
            "hook" => footprint.graphical || leaves_r,
            "package" => name.split(':').next().is_some_and(|package| footprint.packages.contains(package)),
            "attached" => footprint.dynamic || setting.has_function,
            _ => true,
        }
    }
}

fn is_named(name: &str, footprint: &Footprint, read: &BTreeSet<&str>) -> bool {
    [&footprint.calls, &footprint.names, &footprint.words].iter().any(|set| set.contains(name)) || read.contains(name)
}

/// Attached in every R session.
pub(crate) fn is_default(package: &str) -> bool {
    ["base", "datasets", "graphics", "grDevices", "methods", "stats", "utils"].contains(&package)
}
