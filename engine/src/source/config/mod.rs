//! The keys of `orchestrate.yaml`. A new key is one more field: unknown keys, suggestions and
//! line numbers follow from it.

mod globs;
mod latex;
mod lists;
mod rules;
mod scripts;
mod slurm;
mod yaml;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, Serialize};

pub use self::globs::Globs;
pub(crate) use self::globs::is_glob;
pub use self::latex::Latex;
pub use self::scripts::Script;
pub use self::slurm::{Resources, Slurm};
pub use super::Weaver;
use crate::model::{Result, Rule};

/// The name of the file, in the workspace's root.
pub const FILE: &str = "orchestrate.yaml";

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields, expecting = "keys with values, such as `scripts: [clean.R]`")]
pub struct Config {
    /// Globs for the documents; `None` means every `.Rnw` and `.Rmd`.
    #[serde(deserialize_with = "lists::optional_globs")]
    pub documents: Option<Vec<String>>,
    /// The paths and globs of the scripts. [`Config::script_entries`] says how each is run.
    #[serde(skip)]
    pub scripts: Vec<PathBuf>,
    #[serde(rename = "scripts", deserialize_with = "scripts::scripts")]
    #[doc(hidden)]
    pub listed_scripts: Vec<Script>,
    #[serde(deserialize_with = "lists::steps")]
    pub steps: Vec<Step>,
    /// Globs for files that are neither inputs nor outputs.
    #[serde(deserialize_with = "lists::globs")]
    pub ignore: Vec<String>,
    /// The weaver of `.Rnw` documents.
    pub weaver: Option<Weaver>,
    pub tracer: Tracer,
    pub cache: Cache,
    /// Globs for huge files, whose size and modification time stand for their content.
    #[serde(deserialize_with = "lists::globs")]
    pub trust_metadata: Vec<String>,
    #[serde(deserialize_with = "rules::deserialize")]
    pub rules: Vec<Rule>,
    pub verify: Verify,
    pub slurm: Slurm,
    /// Globs for documents, each with the output formats to build. The first that matches counts.
    #[serde(deserialize_with = "scripts::formats")]
    pub formats: Vec<(String, Vec<String>)>,
    pub latex: Latex,
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let config = Self::deserialize(from)?;
        Ok(Self { scripts: config.listed_scripts.iter().map(|script| script.path.clone()).collect(), ..config })
    }
}

/// A command that is a unit of the build.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    pub name: String,
    pub run: String,
    /// Globs for what tracing cannot see.
    #[serde(default, deserialize_with = "lists::globs")]
    pub inputs: Vec<String>,
    #[serde(default, deserialize_with = "lists::globs")]
    pub outputs: Vec<String>,
}

/// How file accesses are observed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tracer {
    /// System calls where the kernel allows it, else as `Portable`.
    #[default]
    Auto,
    Portable,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "keys with values, such as `dir: .orchestrate`")]
pub struct Cache {
    /// The store's folder as written, relative to the workspace unless absolute.
    pub dir: Option<PathBuf>,
    /// How many results to keep for each expression, the current one included.
    #[serde(deserialize_with = "keep")]
    pub keep: Option<u32>,
    /// In bytes.
    #[serde(deserialize_with = "size")]
    pub max_size: Option<u64>,
    /// The shared cache's folder, relative to the workspace unless absolute.
    pub remote: Option<PathBuf>,
}

fn keep<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    let parse = |text: &str| {
        let count = text.parse().ok().filter(|count| *count > 0);
        count.ok_or_else(|| format!("`{text}` is no count: write a whole number from 1 on, such as 5"))
    };
    rules::scalar(from, parse).map(Some)
}

fn size<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    rules::scalar(from, crate::model::parse_size).map(Some)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "keys with values, such as `tolerance: 1e-8`")]
pub struct Verify {
    pub tolerance: Tolerance,
}

/// By what fraction of the larger one two numbers may differ and still count as the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub struct Tolerance(f64);

// It is never NaN.
impl Eq for Tolerance {}

impl TryFrom<f64> for Tolerance {
    type Error = &'static str;

    fn try_from(fraction: f64) -> Result<Self, Self::Error> {
        let is_fraction = (0.0..1.0).contains(&fraction);
        is_fraction.then_some(Self(fraction)).ok_or("a tolerance is at least 0 and less than 1, such as 1e-8")
    }
}

impl Tolerance {
    pub fn fraction(self) -> f64 {
        self.0
    }
}

impl Config {
    /// One for each of `scripts`, in their order.
    pub fn script_entries(&self) -> Vec<Script> {
        let entry = |(at, path): (usize, &PathBuf)| {
            let listed = self.listed_scripts.get(at).filter(|script| script.path == *path).cloned();
            listed.unwrap_or_else(|| Script { path: path.clone(), ..Script::default() })
        };
        self.scripts.iter().enumerate().map(entry).collect()
    }

    /// Reads the config of the workspace at `root`. Without a file, every key has its default.
    pub fn load(root: &Path) -> Result<Self> {
        let Some(text) = yaml::read(&root.join(FILE))? else { return Ok(Self::default()) };
        Ok(yaml::parse::<Option<Self>>(&text)?.unwrap_or_default())
    }
}
