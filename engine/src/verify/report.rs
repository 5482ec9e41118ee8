//! What a verification found, as data. `--json` prints these fields, and scripts rely on them: add, never rename.

use serde::Serialize;

use super::plan::{Plan, stops_early};
use super::snapshot::Build;
use super::{Cause, Night, Provenance};
use crate::model::{Detail, Diagnostic};
use crate::source::{Unit, Workspace};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    /// The name of the workspace's folder.
    pub workspace: String,
    /// When it began, in RFC 3339 form.
    pub time: String,
    pub seconds: f64,
    pub success: bool,
    pub tolerance: f64,
    /// What had to be brought up to date first.
    pub stale: Vec<Stale>,
    pub units: Vec<UnitReport>,
    pub findings: Vec<Finding>,
    /// What is worth knowing, and fails nothing.
    pub notes: Vec<String>,
    pub provenance: Provenance,
    /// Earlier verdicts, the oldest first.
    pub history: Vec<Night>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Stale {
    pub unit: String,
    pub reason: String,
}

/// What a build is compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Baseline {
    Records,
    /// The recorded build as it was before it was brought up to date.
    Earlier,
    Committed,
    SecondBuild,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Reproduced,
    Differs,
    Failed,
    /// It needs a unit that failed.
    Skipped,
}

#[derive(Clone, Debug, Serialize)]
pub struct UnitReport {
    pub name: String,
    pub outcome: Outcome,
    pub baseline: Baseline,
    pub weave_only: bool,
    /// Of the build from nothing.
    pub seconds: f64,
    pub expressions: u32,
    pub files: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct Place {
    pub file: String,
    pub line: usize,
    pub code: String,
}

/// The first expression that diverged, and all that follows from it.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// Empty if the whole build failed.
    pub unit: String,
    #[serde(flatten)]
    pub place: Option<Place>,
    #[serde(flatten)]
    pub cause: Cause,
    pub baseline: Baseline,
    /// The error, if the unit did not build.
    pub error: Option<Diagnostic>,
    pub differences: Vec<Difference>,
    pub consequences: Vec<Difference>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Difference {
    pub unit: String,
    #[serde(flatten)]
    pub place: Option<Place>,
    /// A variable, an output or a file, in words.
    pub what: String,
    /// Where inside it the difference begins.
    pub detail: String,
    pub old: Side,
    pub new: Side,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Side {
    /// Of a long text, the part around the first difference.
    pub text: String,
    /// A figure's extension and bytes.
    #[serde(skip)]
    pub figure: Option<(String, Vec<u8>)>,
}

impl Baseline {
    /// What to call the old and the new side.
    pub fn sides(self) -> [&'static str; 2] {
        match self {
            Self::Records => ["recorded", "from nothing"],
            Self::Earlier => ["before", "now"],
            Self::Committed => ["committed", "from nothing"],
            Self::SecondBuild => ["first build", "second build"],
        }
    }
}

impl Place {
    pub(super) fn of(detail: &Detail) -> Self {
        Self { file: detail.file.to_string(), line: detail.line as usize, code: detail.code.clone() }
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Finding {
    pub(super) fn new(unit: &str, place: Option<Place>, cause: Cause, baseline: Baseline) -> Self {
        let (differences, consequences) = (Vec::new(), Vec::new());
        Self { unit: unit.to_owned(), place, cause, baseline, error: None, differences, consequences }
    }

    /// The units that it touches.
    pub fn units(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.unit).chain(self.consequences.iter().map(|later| &later.unit)).map(String::as_str)
    }

    /// Its line, or else its unit.
    pub fn location(&self) -> String {
        self.place.as_ref().map_or_else(|| self.unit.clone(), Place::to_string)
    }
}

impl Report {
    pub(super) fn new(workspace: &Workspace, stale: Vec<Stale>) -> Self {
        let tolerance = workspace.config.verify.tolerance.fraction();
        let workspace = workspace.root.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self { workspace, time: format!("{:.0}", jiff::Timestamp::now()), tolerance, stale, ..Self::default() }
    }

    pub(super) fn note(&mut self, notes: impl IntoIterator<Item = String>) {
        for note in notes {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
    }

    pub(super) fn add_units(&mut self, build: &Build) {
        for runs in build.runs.chunk_by(|one, other| one.id.unit == other.id.unit) {
            let outputs = runs.iter().flat_map(|run| &run.record.outputs);
            self.units.push(UnitReport {
                seconds: runs.iter().map(|run| run.record.seconds()).sum(),
                expressions: runs.iter().map(|run| run.record.expressions).sum(),
                files: outputs.filter(|output| output.state.object().is_some()).count(),
                ..UnitReport::new(&runs[0].id.unit, Outcome::Reproduced)
            });
        }
    }

    /// Gives each unit of the plan its verdict.
    pub(super) fn conclude(&mut self, plan: &Plan, seconds: f64) {
        let mut built = std::mem::take(&mut self.units);
        let has_failure = self.findings.iter().any(|finding| finding.error.is_some());
        for planned @ Unit { name, .. } in &plan.units {
            let mut unit = match built.iter().position(|unit| unit.name == *name) {
                Some(at) => built.swap_remove(at),
                None if has_failure => UnitReport::new(name, Outcome::Skipped),
                // It turned out to be part of another document.
                None => continue,
            };
            let mut findings = self.findings.iter().filter(|finding| finding.units().any(|unit| unit == name));
            if findings.clone().any(|finding| finding.error.is_some()) {
                unit.outcome = Outcome::Failed;
            } else if findings.next().is_some() {
                unit.outcome = Outcome::Differs;
            }
            unit.weave_only = stops_early(planned);
            unit.baseline = match (plan.has_records, plan.committed.contains(name)) {
                (true, _) => Baseline::Records,
                (false, true) => Baseline::Committed,
                (false, false) => Baseline::SecondBuild,
            };
            self.units.push(unit);
        }
        (self.success, self.seconds) = (self.findings.is_empty(), seconds);
    }
}

impl UnitReport {
    fn new(name: &str, outcome: Outcome) -> Self {
        let baseline = Baseline::Records;
        Self { name: name.to_owned(), outcome, baseline, weave_only: false, seconds: 0.0, expressions: 0, files: 0 }
    }
}
