//! A weave that Quarto has asked for: its script runs in an R of ours, in place of the one that it meant to start.

use std::collections::BTreeSet;
use std::path::PathBuf;

use orchestrate_store::{Digest, Fingerprint};

use crate::disk::env_vars;
use crate::model::FileName;
use crate::r::interpreter::Manner;
use crate::render::quarto::Environment;
use crate::reuse::{Mirror, Occurrences};

/// The file in a process's temporary folder that has what Quarto tells code about its document. There, reading it is
/// traced under a name that does not change.
pub(crate) const INFO: &str = "quarto-execute-info.json";

pub(crate) struct Hosted<'a> {
    /// Stands for it in the store's notes, as its name does for a unit.
    pub name: String,
    pub manner: Manner,
    pub environment: &'a Environment,
    pub folder: PathBuf,
    /// Quarto's own script, unless it is the author's that is to run.
    pub driver: Option<PathBuf>,
    /// The document as knitr gets it, and the files that are included in that.
    pub text: &'a str,
    pub parts: &'a [FileName],
    /// The documents that were read before it began.
    pub others: BTreeSet<FileName>,
    /// Set for one of several pages.
    pub page: Option<Fingerprint>,
    /// How many formats of it have come before.
    pub earlier_formats: usize,
}

impl Hosted<'_> {
    pub(super) fn occurrences(&self) -> Occurrences {
        let mut occurrences = self.page.map(Occurrences::within).unwrap_or_default();
        (0..self.earlier_formats).for_each(|_| occurrences.begin_format());
        occurrences
    }

    /// The variables that the project declares are as if the document had set them.
    pub(super) fn enter_environment(&self, mirror: &mut Mirror) {
        for (name, fingerprint) in self.environment.declared() {
            if env_vars::OBEYED_BY_R.iter().any(|pattern| env_vars::matches(pattern, name.as_bytes())) {
                mirror.session = Digest::new("declared").parts([mirror.session, fingerprint]).text(&name).finish();
            }
            mirror.remember(format!("variable:{name}"), fingerprint);
        }
    }
}
