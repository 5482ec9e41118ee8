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

#[derive(Clone, Default)]
pub struct KnitrTables(HashMap<String, BTreeMap<String, Fingerprint>>);

impl KnitrTables {
    pub fn replace(&mut self, table: &str, entries: &Node) {
        let named =
            entries.cells().iter().filter_map(|(name, value)| Some((name.as_deref()?.to_owned(), value.digest)));
        self.0.insert(table.to_owned(), named.collect());
    }

    /// `name` is `table:entry`. The entry `**` means all but the incidental ones, and `*` the cosmetic ones too.
    pub fn fingerprint(&self, name: &str) -> Fingerprint {
        let Some((table, entry)) = name.split_once(':') else { return Fingerprint::ABSENT };
        let Some(entries) = self.0.get(table) else { return Fingerprint::ABSENT };
        if !matches!(entry, "*" | "**") {
            return entries.get(entry).copied().unwrap_or_default();
        }
        let is_left_out = |name: &str| {
            INCIDENTAL.contains(&name) || name.starts_with("cache") || (entry == "*" && COSMETIC.contains(&name))
        };
        let counted = entries.iter().filter(|(name, _)| !matches!(table, "current" | "chunk") || !is_left_out(name));
        counted.fold(Digest::new("table"), |digest, (name, value)| digest.text(name).part(*value)).finish()
    }
}
