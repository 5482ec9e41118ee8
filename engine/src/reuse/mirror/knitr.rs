//! knitr's tables of options and hooks, entry by entry.

use std::collections::{BTreeMap, HashMap};

use orchestrate_store::{Digest, Fingerprint};

use crate::language::Node;

/// Say where a chunk stands and how it was written. No result depends on them unless it asks for them by name.
const INCIDENTAL: &[&str] = &["code", "label", "params.src", "yaml.code"];

/// knitr applies these to a chunk's results afterwards, so a `knit_print` method has no use for them.
const COSMETIC: &[&str] = &[
    "autodep", "collapse", "comment", "dependson", "echo", "error", "eval", "fig.align", "fig.alt", "fig.cap",
    "fig.env", "fig.lp", "fig.path", "fig.pos", "fig.scap", "highlight", "include", "message", "prompt", "purl",
    "size", "strip.white", "tidy", "tidy.opts", "warning",
];

#[derive(Default)]
pub struct KnitrTables(HashMap<String, BTreeMap<String, Fingerprint>>);

impl KnitrTables {
    pub fn replace(&mut self, table: &str, entries: &Node) {
        let named =
            entries.cells().iter().filter_map(|(name, value)| Some((name.as_deref()?.to_owned(), value.digest)));
        self.0.insert(table.to_owned(), named.collect());
    }

    /// `name` is `table:entry`. The entry `**` means all but the incidental ones, and `*` the cosmetic ones too.
    pub fn fingerprint(&self, name: &str) -> Fingerprint {
        let Some((entries, entry)) = name.split_once(':').and_then(|(table, entry)| Some((self.0.get(table)?, entry)))
        else {
            return Fingerprint::ABSENT;
        };
        if !matches!(entry, "*" | "**") {
            return entries.get(entry).copied().unwrap_or_default();
        }
        let is_options = name.starts_with("current:") || name.starts_with("chunk:");
        let counts = |name: &str| {
            !is_options
                || !(INCIDENTAL.contains(&name)
                    || name.starts_with("cache")
                    || (entry == "*" && COSMETIC.contains(&name)))
        };
        let counted = entries.iter().filter(|(name, _)| counts(name));
        counted.fold(Digest::new("table"), |digest, (name, value)| digest.text(name).part(*value)).finish()
    }
}
