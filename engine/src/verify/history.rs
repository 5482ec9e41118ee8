//! The verdicts of earlier nights, which are all that a verification leaves in the store.

use orchestrate_store::Store;
use serde::{Deserialize, Serialize};

use super::{Outcome, Provenance, Report, Version};
use crate::model::Result;

const TOPIC: &str = "verdict";
const KEPT: usize = 100;

/// Stored as an array of its fields. A new field goes at the end, with `#[serde(default)]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Night {
    pub time: String,
    pub success: bool,
    pub findings: usize,
    pub seconds: f64,
    /// How long each unit took that was built.
    pub units: Vec<(String, f64)>,
    /// R, packages and tools.
    #[serde(skip_serializing_if = "Vec::is_empty", default)]
    pub versions: Vec<(String, String)>,
}

/// Adds the report's verdict to the store, and the earlier ones to the report.
pub fn extend(store: &Store, report: &mut Report) -> Result<()> {
    let earlier: Vec<(String, Night)> = store.notes(TOPIC)?;
    let Provenance { r, packages, tools, .. } = &mut report.provenance;
    let mut versions = Vec::new();
    for Version { name, version, before } in r.iter_mut().chain(packages).chain(tools) {
        let last = earlier.iter().rev().flat_map(|(_, night)| &night.versions).find(|(known, _)| known == name);
        *before = last.map(|(_, last)| last.clone()).filter(|last| last != version);
        versions.push((name.clone(), version.clone()));
    }
    let built = report.units.iter().filter(|unit| matches!(unit.outcome, Outcome::Reproduced | Outcome::Differs));
    let units = built.map(|unit| (unit.name.clone(), unit.seconds)).collect();
    let Report { success, seconds, .. } = *report;
    let night = Night { time: report.time.clone(), success, findings: report.findings.len(), seconds, units, versions };
    let number = earlier.last().and_then(|(name, _)| name.parse::<u64>().ok()).map_or(0, |last| last + 1);
    store.put_note(TOPIC, &format!("{number:012}"), &night)?;
    earlier.iter().rev().skip(KEPT - 1).try_for_each(|(name, _)| store.remove_note(TOPIC, name))?;
    report.history = earlier.into_iter().map(|(_, night)| Night { versions: Vec::new(), ..night }).collect();
    Ok(store.commit()?)
}
