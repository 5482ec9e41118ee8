//! The one dialect of globs in the config: relative to the root, `*` stays within a folder and `**` crosses them.

use std::path::Path;

use globset::{Glob, GlobBuilder, GlobSet, GlobSetBuilder};

use crate::model::{Diagnostic, Result};

/// Compiled globs.
#[derive(Clone, Debug, Default)]
pub struct Globs(GlobSet);

impl Globs {
    pub fn new(patterns: &[String]) -> Result<Self> {
        Self::build(patterns, false)
    }

    pub fn in_any_case(patterns: &[String]) -> Result<Self> {
        Self::build(patterns, true)
    }

    fn build(patterns: &[String], any_case: bool) -> Result<Self> {
        let mut set = GlobSetBuilder::new();
        for pattern in patterns {
            set.add(parse(pattern, any_case)?);
        }
        set.build().map(Self).map_err(|error| Diagnostic::new(format!("cannot compile the globs: {}", error.kind())))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn matches(&self, path: &Path) -> bool {
        self.0.is_match(path)
    }

    /// Whether `path` or a folder above it matches.
    pub fn covers(&self, path: &Path) -> bool {
        path.ancestors().any(|part| !part.as_os_str().is_empty() && self.matches(part))
    }
}

/// Whether it may stand for other names than itself.
pub(crate) fn is_glob(pattern: &str) -> bool {
    pattern.contains(['*', '?', '[', '{'])
}

pub(super) fn parse(pattern: &str, any_case: bool) -> Result<Glob> {
    GlobBuilder::new(pattern.trim_start_matches("./").trim_end_matches('/'))
        .literal_separator(true)
        .case_insensitive(any_case)
        .build()
        .map_err(|error| Diagnostic::new(format!("`{pattern}` is not a valid glob: {}", error.kind())))
}
