//! Reads `r/inst/known.yaml`, the one table of what we know about particular packages.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use serde::Deserialize;

use super::{Reply, ToR, is_base};

/// What a function does that no observer sees. It is known by its name alone, whichever package that is found in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Does {
    /// On the weave, on connections by number, or on what the store does not keep of a file. It must happen.
    ActAtOnce,
    Attach,
    /// Asks for a step of its own.
    Cache,
    CallByName,
    CallCompiled,
    ChangeInPlace,
    /// In a way that we can neither see nor put back.
    ChangeProcess,
    /// That is observed, but only if the settings are compared afterwards.
    ChangeSettings,
    /// Makes code or a name from text.
    ComputeNames,
    /// With `assign`, it changes a package.
    FindNamespace,
    /// Gives each worker the next of a series of random streams.
    Fork,
    /// Shows what the process has loaded or done so far.
    InspectProcess,
    JoinPaths,
    /// Shows which global names there are.
    ListNames,
    /// May be part of a plain call to load packages.
    LoadPlainly,
    /// Looks up the names in its first argument.
    LookUpFirst,
    /// Applies a function to each element, which may then be a step.
    Map,
    /// Gives code an environment, in which it may find any variable.
    OpenEnvironment,
    ReadClock,
    /// Builds a document.
    Render,
    ReadDevices,
    ReadFolder,
    ReadLastError,
    /// The runtime sees such a read too, but only once the expression has started.
    ReadLastPlot,
    ReadLastUpdate,
    ReadLinks,
    ReadSizes,
    ReadTimes,
    /// Whether that changes the database depends on the SQL.
    SendSql,
    /// May show a function's text, comments included.
    ShowSource,
    Source,
    /// Goes on when a name is not found, so that a name's appearing changes what it does.
    TolerateAbsence,
    WriteFiles,
}

#[derive(Default, Deserialize)]
#[serde(from = "String")]
pub(crate) struct Words(Vec<String>);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Package {
    functions: HashMap<Does, Words>,
    /// A call to it that assigns nothing probably draws, and so does showing a value of these classes.
    pub draws: bool,
    pub plot_classes: Words,
    /// It keeps its last plot, for the functions that `read_last_plot`.
    pub remembers_plot: bool,
    /// Patterns of the names under which it looks among the global variables for parts of a plot.
    pub global_parts: Words,
    /// The words by which a document asks for its devices, whose compiled code writes the weaver's figures.
    pub devices: Words,
    /// It changes data frames in place, and with them all that shares their memory.
    pub changes_aliases: bool,
    /// Patterns of its functions that leave a database as it is, apart from `no_queries`.
    pub queries: Words,
    pub no_queries: Words,
    pub connection_classes: Words,
    /// The classes of its pointers that no use changes, and patterns of the functions that do all the same.
    constant_classes: Words,
    pub changers: Words,
    /// State that no result depends on: caches, stacks of calls, and what is set before each use. Each is a name in
    /// the namespace, or `name$entry` for one entry of the environment that it holds.
    scratch: Words,
    scratch_options: Words,
    /// State that is watched like global variables, so that only its real readers depend on it.
    armed: Vec<Armed>,
    /// Its tables of the warnings that are given once in a session.
    notices: Words,
    /// A function in `r/R/known-*.R` that gets its namespace, for what takes code to say.
    meet: Words,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Armed {
    /// An environment in the namespace, and its entries.
    place: String,
    names: Words,
    /// It is not worth saving.
    transient: bool,
    may_be_absent: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    plain: Words,
    keep_settings: Words,
    change_arguments: Words,
    interpret: Words,
    passed_over: Words,
    packages: BTreeMap<String, Package>,
}

/// What a package's compiled code does. One that is not known is taken to do all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Conduct {
    pub keeps_settings: bool,
    pub changes_arguments: bool,
    pub interprets: bool,
}

static TABLE: LazyLock<Table> =
    LazyLock::new(|| serde_yaml::from_str(include_str!("../../r/inst/known.yaml")).expect("a test reads the table"));

impl From<String> for Words {
    fn from(text: String) -> Self {
        Self(text.split_whitespace().map(str::to_owned).collect())
    }
}

impl Words {
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Whether `name` is among them, or fits one that starts or ends with `*`.
    pub fn has(&self, name: &str) -> bool {
        self.iter().any(|word| match (word.strip_suffix('*'), word.strip_prefix('*')) {
            (Some(start), _) => name.starts_with(start),
            (_, Some(end)) => name.ends_with(end),
            _ => word == name,
        })
    }
}

impl Does {
    pub fn functions(self) -> &'static [&'static str] {
        static ALL: LazyLock<HashMap<Does, Vec<&str>>> = LazyLock::new(|| {
            let mut all = HashMap::<_, Vec<_>>::new();
            let lists = packages().flat_map(|(_, package)| &package.functions);
            lists.for_each(|(does, names)| all.entry(*does).or_default().extend(names.iter()));
            all
        });
        ALL.get(&self).map_or(&[], Vec::as_slice)
    }

    pub fn includes(self, function: &str) -> bool {
        self.functions().contains(&function)
    }
}

pub(crate) fn package(name: &str) -> Option<&'static Package> {
    TABLE.packages.get(name)
}

pub(crate) fn packages() -> impl Iterator<Item = (&'static str, &'static Package)> {
    TABLE.packages.iter().map(|(name, package)| (name.as_str(), package))
}

pub(crate) fn conduct(package: &str) -> Option<Conduct> {
    let [keeps_settings, changes_arguments, interprets] =
        [&TABLE.keep_settings, &TABLE.change_arguments, &TABLE.interpret].map(|names| names.has(package));
    let conduct = Conduct { keeps_settings, changes_arguments, interprets };
    (conduct != Conduct::default() || TABLE.plain.has(package) || is_base(package)).then_some(conduct)
}

pub(crate) fn is_plain(package: &str) -> bool {
    conduct(package) == Some(Conduct::default())
}

/// The part that the runtime needs: for each key, the packages that have it.
pub(crate) fn for_runtime() -> Reply {
    let by_package = |words: fn(&Package) -> &Words| {
        let all = packages().map(|(name, package)| (name, words(package))).filter(|(_, words)| !words.0.is_empty());
        Reply::named(all.map(|(name, words)| (name, Reply::strings(&words.0))))
    };
    let armed = |armed: &Armed| {
        let flags = [("transient", armed.transient), ("may_be_absent", armed.may_be_absent)];
        let names = [("place", Reply::string(&armed.place)), ("names", Reply::strings(&armed.names.0))];
        Reply::named(names.into_iter().chain(flags.map(|(name, flag)| (name, flag.to_r()))))
    };
    let armed = packages().map(|(name, package)| (name, Reply::List(package.armed.iter().map(armed).collect())));
    Reply::named([
        ("passed_over", Reply::strings(&TABLE.passed_over.0)),
        ("constant_classes", by_package(|package| &package.constant_classes)),
        ("scratch", by_package(|package| &package.scratch)),
        ("scratch_options", by_package(|package| &package.scratch_options)),
        ("notices", by_package(|package| &package.notices)),
        ("meet", by_package(|package| &package.meet)),
        ("armed", Reply::named(armed)),
    ])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_package_is_in_no_other_list() {
        assert_eq!(TABLE.plain.iter().find(|name| !is_plain(name)), None);
        assert_eq!(conduct("stranger"), None);
    }

    #[test]
    fn each_function_that_meets_a_package_exists() {
        let code = [include_str!("../../r/R/known-state.R"), include_str!("../../r/R/known-pointers.R")].concat();
        for name in packages().flat_map(|(_, package)| package.meet.iter()) {
            assert!(code.contains(&format!("\n{name} <- function(namespace)")), "{name}");
        }
    }

    #[test]
    fn functions_are_gathered_from_all_packages_and_patterns_match() {
        assert!(Does::ReadClock.includes("Sys.time") && Does::ReadClock.includes("today"));
        assert!(Does::LoadPlainly.includes("{") && Does::ChangeInPlace.includes(":="));
        let words = Words::from("a* *z m".to_owned());
        assert_eq!(["ab", "yz", "m", "ba", "mm"].map(|name| words.has(name)), [true, true, true, false, false]);
    }
}
