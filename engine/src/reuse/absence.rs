//! Loading packages takes most of a weave's time, and the code that must run seldom uses them. So a reused step may
//! leave its packages *absent*: the mirror has them, and R has only traps in their places (`r/R/state-absent.R`).
//!
//! Code that could tell the difference ends the attempt, and the next one loads everything. `demand.rs` foresees that.

use std::collections::BTreeSet;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::mirror::is_default;
use super::{Forecast, Mirror, Packages, Report, Scene, Step};
use crate::language::{Does, is_base};
use crate::model::protocol::{Loaded, Summary};
use crate::model::{OWN_DEVICE, Read, Result, Subject, Trace, is_pointer};

/// A step that took this many seconds does not begin while any package is absent, lest its work be lost to a trap.
pub(super) const LONG: f64 = 1.0;

/// Code that does one of these can tell any package's absence.
pub(super) const SEES_ALL: [Does; 4] = [Does::InspectProcess, Does::CallCompiled, Does::Fork, Does::ChangeProcess];

/// All that came of really loading and attaching the packages of one trace, at one point of a weave.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Arrival {
    /// The packages as they were installed, and the environment variables that they read.
    pub reads: Vec<Read>,
    /// Each with all that it imports, directly or not.
    pub namespaces: Vec<(Loaded, BTreeSet<String>)>,
    pub exports: Vec<(String, Vec<String>)>,
    /// As in a [`Summary`].
    pub methods: Vec<String>,
    registered: Vec<String>,
    loading: [Vec<String>; 3],
    touched: Vec<String>,
    /// Its step only loads, and has done nothing that its trace cannot stand for.
    pub is_plain: bool,
}

/// What loading goes by, apart from [`Arrival::reads`]. `is_new` are the namespaces that the mirror has already.
pub(crate) fn arrival_key(mirror: &Mirror, trace: &Trace, is_new: impl Fn(&str) -> bool) -> Fingerprint {
    let libraries = mirror.packages.libraries.iter().map(|path| path.as_os_str().as_encoded_bytes());
    Digest::new("arrival")
        .parts([mirror.session, trace.id, trace.output.as_ref().map(|value| value.fingerprint).unwrap_or_default()])
        .texts(mirror.packages.loaded().filter(|name| !is_new(name)))
        .texts(mirror.packages.search_path())
        .texts(libraries)
        .texts(mirror.settings.keys())
        .parts(mirror.settings.values().map(|setting| setting.fingerprint))
        .finish()
}

impl Arrival {
    /// The mirror has the namespaces of `report`.
    pub fn of(scene: Scene, report: &Report, attaches: &[String], is_plain: bool) -> Result<Self> {
        let (summary, packages) = (&report.summary, &scene.course.mirror.packages);
        let installed = summary.namespaces.iter().map(|loaded| Subject::Package(loaded.name.clone()));
        let asked: BTreeSet<_> = summary.loading_variables.iter().cloned().map(Subject::Environment).collect();
        let read = |subject| Ok(Read { fingerprint: scene.outside.fingerprint(&subject, packages)?, subject });
        let with_imports = |loaded: &Loaded| (loaded.clone(), packages.with_all_imports(&loaded.name));
        Ok(Self {
            reads: installed.chain(asked).map(read).collect::<Result<_>>()?,
            namespaces: summary.namespaces.iter().map(with_imports).collect(),
            exports: attaches.iter().map(|name| (name.clone(), report.exports_of(name).to_vec())).collect(),
            methods: summary.methods.clone(),
            registered: summary.registered.clone(),
            loading: [&summary.loading_packages, &summary.loading_variables, &summary.loading_options].map(Vec::clone),
            touched: summary.touched.clone(),
            is_plain,
        })
    }

    /// Of several in a row.
    pub fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        for part in parts {
            sum.reads.extend_from_slice(&part.reads);
            sum.namespaces.extend_from_slice(&part.namespaces);
            sum.exports.extend_from_slice(&part.exports);
            sum.methods.extend_from_slice(&part.methods);
            sum.registered.extend_from_slice(&part.registered);
            sum.loading.iter_mut().zip(&part.loading).for_each(|(sum, part)| sum.extend_from_slice(part));
            sum.touched.extend_from_slice(&part.touched);
        }
        sum
    }

    /// Those of its namespaces that need not be loaded, if the `wanted` ones are.
    fn unwanted(&self, wanted: &BTreeSet<String>, packages: &Packages) -> BTreeSet<String> {
        let may_stay_away = |loaded: &Loaded| loaded.brought.is_some() && !wanted.contains(&loaded.name);
        let candidates = self.namespaces.iter().filter(|(loaded, _)| may_stay_away(loaded));
        let mut away: BTreeSet<String> = candidates.map(|(loaded, _)| loaded.name.clone()).collect();
        loop {
            let is_loaded = |name: &String| {
                packages.namespace(name).is_some() || self.namespaces.iter().any(|(loaded, _)| loaded.name == *name)
            };
            let is_there = |name: &String| is_loaded(name) && !away.contains(name) && !packages.absent.contains(name);
            if self.touched.iter().any(is_there) {
                return BTreeSet::new();
            }
            // One package's S4 methods may be for the generics of another, where no trap can be set.
            let is_needed = |(loaded, _): &&(Loaded, BTreeSet<String>)| {
                is_there(&loaded.name) || loaded.extends.iter().any(|other| !is_base(other) && is_there(other))
            };
            let needed = self.namespaces.iter().filter(is_needed).flat_map(|(_, imports)| imports);
            let needed: Vec<_> = needed.filter(|name| away.contains(*name)).cloned().collect();
            if needed.is_empty() {
                return away;
            }
            needed.iter().for_each(|name| _ = away.remove(name));
        }
    }
}

/// The packages that reusing a trace leaves absent.
pub(crate) struct Spared {
    pub arrival: Arc<Arrival>,
    pub key: Fingerprint,
    pub names: BTreeSet<String>,
}

impl Spared {
    pub fn of(scene: Scene, trace: &Trace) -> Option<Self> {
        let mirror = &scene.course.mirror;
        let wanted = scene.outside.wanted_packages()?;
        let key = arrival_key(mirror, trace, |_| false);
        let arrival = scene.outside.arrival(key)?;
        let holds =
            |read: &Read| scene.outside.fingerprint(&read.subject, &mirror.packages).ok() == Some(read.fingerprint);
        let names = arrival.reads.iter().all(holds).then(|| arrival.unwanted(wanted, &mirror.packages))?;
        Some(Self { arrival, key, names })
    }

    /// What R would have reported of them.
    pub fn report(&self) -> Report {
        let spared = self.arrival.namespaces.iter().filter(|(loaded, _)| self.names.contains(&loaded.name));
        let [loading_packages, loading_variables, loading_options] = self.arrival.loading.clone();
        let summary = Summary {
            namespaces: spared.map(|(loaded, _)| loaded.clone()).collect(),
            registered: self.arrival.registered.clone(),
            loading_packages,
            loading_variables,
            loading_options,
            ..Summary::default()
        };
        Report { summary, ..Report::default() }
    }
}

/// Whether a trace adds to the packages that are loaded or attached.
pub(crate) fn brings_packages(trace: &Trace, packages: &Packages) -> bool {
    !trace.attaches.is_empty() || trace.loads.iter().any(|name| packages.namespace(name).is_none())
}

/// Whether a valid step that would only load packages can be reused without them.
pub(super) fn spares_loading(scene: Scene, step: &Step, trace: &Trace) -> bool {
    let packages = &scene.course.mirror.packages;
    let spared = (step.code.only_loads() && !trace.is_whole).then(|| Spared::of(scene, trace)).flatten();
    spared.is_some_and(|Spared { arrival, names, .. }| {
        let is_away = |name: &String| names.contains(name) || packages.absent.contains(name);
        arrival.is_plain
            && trace.footprint.packages.iter().any(is_away)
            && trace.attaches.iter().all(|name| is_away(name) || is_base(name))
    })
}

/// Whether a valid step that is quick should be reused all the same, since it would need an absent package. The hidden
/// effects for which it would run are then that package's, and nothing that runs can see them.
pub(super) fn spares_running(scene: Scene, trace: &Trace) -> bool {
    let packages = &scene.course.mirror.packages;
    if (trace.footprint.packages.is_empty() && trace.footprint.base.iter().all(|name| is_default(name)))
        || trace.sets(OWN_DEVICE)
        || sees_all(trace)
    {
        return false;
    }
    let spared = brings_packages(trace, packages).then(|| Spared::of(scene, trace)).flatten();
    let is_away =
        |name: &str| packages.absent.contains(name) || spared.as_ref().is_some_and(|it| it.names.contains(name));
    let is_lasting = |name: &str| {
        is_pointer(name) || name.strip_prefix("<state ").is_some_and(|rest| !is_away(rest.trim_end_matches('>')))
    };
    trace.footprint.packages.iter().chain(&trace.footprint.base).any(|name| is_away(name))
        && trace.attaches.iter().all(|name| is_away(name) || is_base(name))
        && !trace.variables_written().any(is_lasting)
}

pub(super) fn sees_all(trace: &Trace) -> bool {
    SEES_ALL.iter().any(|does| trace.footprint.calls.iter().any(|name| does.includes(name)))
}

/// An absent package that a step which is about to run is likely to need, or `*` for all. It is `expected` to take so
/// many seconds.
pub(crate) fn lacking(packages: &Packages, forecast: &Forecast, expected: Option<f64>) -> Option<String> {
    let code = &forecast.code;
    let is_s4 = |name: &String| packages.namespace(name).is_some_and(|namespace| namespace.has_s4);
    let needs_all = !packages.absent.is_empty()
        && (code.dynamic
            || SEES_ALL.into_iter().any(|does| code.may(does))
            || expected.is_some_and(|seconds| seconds >= LONG)
            || (forecast.uses_s4 && packages.absent.iter().any(is_s4)));
    let used = forecast.packages.iter().find(|name| !code.only_defines && packages.absent.contains(*name));
    needs_all.then(|| "*".to_owned()).or(used.cloned())
}
