//! The config's `slurm`: what a job asks for, in general and for single units.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer};

use super::rules::scalar;
use super::{globs, lists};

/// serde cannot both flatten a struct and refuse unknown keys, so the two that have these keys are declared alike.
macro_rules! with_resources {
    ($(#[$doc:meta])* $name:ident { $($more:tt)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
        #[serde(default, deny_unknown_fields, expecting = "keys with values, such as `mem: 8G`")]
        pub struct $name {
            #[serde(deserialize_with = "word")]
            pub partition: Option<String>,
            #[serde(deserialize_with = "word")]
            pub account: Option<String>,
            #[serde(deserialize_with = "word")]
            pub time: Option<String>,
            #[serde(deserialize_with = "word")]
            pub mem: Option<String>,
            pub cpus: Option<NonZeroU32>,
            /// More arguments for `sbatch`.
            #[serde(deserialize_with = "options")]
            pub options: Vec<String>,
            /// Lines of shell that run first in the job.
            #[serde(deserialize_with = "lists::names")]
            pub preamble: Vec<String>,
            $($more)*
        }
    };
}

with_resources! {
    /// What one job asks for.
    Resources {}
}

with_resources! {
    /// What every job asks for, and how the cluster's file system behaves.
    Slurm {
        /// By a unit's name, or a glob.
        pub units: BTreeMap<String, Resources>,
        /// How many seconds a file that a job wrote may take to show.
        #[serde(deserialize_with = "seconds")]
        pub latency: Option<u64>,
        /// A shared folder for the copies that `verify` builds in.
        pub scratch: Option<PathBuf>,
    }
}

fn word<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    scalar(from, |text| match text.trim().is_empty() || text.contains(char::is_control) {
        true => Err("write a value, on one line".to_owned()),
        false => Ok(Some(text.to_owned())),
    })
}

fn seconds<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    scalar(from, crate::model::parse_duration).map(Some)
}

fn options<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    let options = lists::names(from)?;
    match options.iter().find(|option| !option.starts_with("--") || option.len() == 2) {
        Some(odd) => Err(serde::de::Error::custom(format!("write `{odd}` as one long option, such as --gres=gpu:1"))),
        None => Ok(options),
    }
}

impl Slurm {
    /// The general values, then those of each glob that matches from the shortest on, then the unit's own.
    pub fn resources(&self, unit: &str) -> Resources {
        let Self { partition, account, time, mem, cpus, options, preamble, .. } = self.clone();
        let matches =
            |key: &str| globs::parse(key, false).is_ok_and(|glob| glob.compile_matcher().is_match(Path::new(unit)));
        let mut entries: Vec<_> = self.units.iter().filter(|(key, _)| *key == unit || matches(key)).collect();
        entries.sort_by_key(|(key, _)| (*key == unit, key.len()));
        let general = Resources { partition, account, time, mem, cpus, options, preamble };
        entries.into_iter().map(|(_, own)| own.clone()).fold(general, |so_far, own| Resources {
            partition: own.partition.or(so_far.partition),
            account: own.account.or(so_far.account),
            time: own.time.or(so_far.time),
            mem: own.mem.or(so_far.mem),
            cpus: own.cpus.or(so_far.cpus),
            options: [so_far.options, own.options].concat(),
            preamble: [so_far.preamble, own.preamble].concat(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_units_own_values_win_and_its_lists_add() {
        let text =
            "{ time: 30, mem: 1G, preamble: a, units: { '*.R': { mem: 2G, cpus: 2 }, a.R: { mem: 3G, preamble: b } } }";
        let slurm: Slurm = serde_yaml::from_str(text).unwrap();
        assert_eq!(["a.Rnw", "b.R", "a.R"].map(|unit| slurm.resources(unit).mem.unwrap()), ["1G", "2G", "3G"]);
        let own = slurm.resources("a.R");
        assert_eq!((own.time.as_deref(), own.cpus.map(u32::from)), (Some("30"), Some(2)));
        assert_eq!(own.preamble, ["a", "b"]);
    }

    #[test]
    fn odd_values_are_refused() {
        for text in ["cpus: 0", "mem: ''", "time: \"1\\n2\"", "options: [script.sh]", "units: { a: { units: {} } }"] {
            assert!(serde_yaml::from_str::<Slurm>(text).is_err(), "{text}");
        }
    }
}
