//! Builds a workspace from nothing in a scratch copy, and names the first expression behind each difference.
//!
//! `plan` says what to verify, `scratch` builds it, `changes` lists what differs between two builds, `trail` follows
//! each change back to where it began, and `cause` says why. `docs/verify.md` has the rules.

mod cause;
mod committed;
mod copy;
mod dated;
mod differences;
mod distrust;
mod evidence;
mod failure;
mod guard;
mod history;
mod meaning;
mod plan;
mod provenance;
mod report;
mod scratch;
mod snapshot;
mod trail;

use std::collections::BTreeSet;
use std::time::Instant;

pub use cause::Cause;
pub use history::Night;
use plan::Plan;
pub use provenance::{Data, Provenance, Version};
pub use report::{Baseline, Difference, Finding, Outcome, Place, Report, Side, Stale, UnitReport};
use scratch::Scratch;
use snapshot::Build;
use trail::Lead;

use crate::build::{Options, Roster};
use crate::model::{Caller, Diagnostic, Halt};
use crate::source::Workspace;

/// What is about to happen. The builds themselves send the usual events.
pub enum Phase<'a> {
    Updating(&'a [Stale]),
    Building,
    BuildingAgain,
}

struct Verifier<'a> {
    workspace: &'a Workspace,
    plan: Plan,
    caller: &'a Caller,
    tell: &'a dyn Fn(Phase),
    report: Report,
}

/// Differences and failed builds are findings in the report. The error is for a wrong call, or a disk that fails us.
pub fn verify(workspace: &Workspace, options: Options, caller: &Caller, tell: &dyn Fn(Phase)) -> Result<Report, Halt> {
    let since = Instant::now();
    let mut roster = Roster::inspect(workspace, options)?;
    let plan = Plan::of(&mut roster)?;
    let report = Report::new(workspace, plan.stale.clone());
    let mut verifier = Verifier { workspace, plan, caller, tell, report };
    let earlier = verifier.update(roster)?;
    // Held to the end, so that no build changes what we compare with.
    let mut roster = Roster::acquire(workspace, verifier.plan.options(&workspace.root), caller.clone())?;
    roster.lock.iter().for_each(|lock| lock.sign(&format!("process {}, which is verifying", std::process::id())));
    verifier.plan.settle(&mut roster)?;
    if verifier.plan.has_work() {
        verifier.rebuild(&roster, earlier)?;
    }
    let mut report = verifier.report;
    report.conclude(&verifier.plan, since.elapsed().as_secs_f64());
    history::extend(&roster.context().store, &mut report)?;
    Ok(report)
}

impl Verifier<'_> {
    /// Brings a stale workspace up to date. Returns the build that this replaced.
    fn update(&mut self, roster: Roster) -> Result<Option<Build>, Halt> {
        if self.plan.stale.is_empty() {
            return Ok(None);
        }
        let earlier = Build::of(&roster, &self.plan, None)?;
        drop(roster);
        (self.tell)(Phase::Updating(&self.plan.stale));
        let options = self.plan.options(&self.workspace.root);
        let failures = failure::build(self.workspace, options.clone(), self.caller)?;
        let roster = Roster::inspect(self.workspace, options)?;
        for failure in failures {
            self.plan.give_up(failure.unit.as_deref(), &roster);
            self.report.findings.push(failure.finding(&roster, None));
        }
        Ok(Some(earlier))
    }

    fn rebuild(&mut self, roster: &Roster, earlier: Option<Build>) -> Result<(), Halt> {
        let first = self.build(roster, None)?;
        let new = &first.build;
        self.report.provenance = Provenance::of(new, &roster.context().disk);
        let mut leads = trail::trespasses(new);
        if self.plan.has_records {
            let recorded = Build::of(roster, &self.plan, None)?;
            leads.extend(self.against_records(roster, &recorded, &first)?);
            if let Some(earlier) = earlier.filter(|_| self.plan.is_stale_from_outside) {
                leads.extend(self.against_earlier(&earlier, &recorded, &leads)?);
            }
        } else {
            leads.extend(self.against_committed(roster, &first)?);
        }
        self.report.findings.extend(first.failures.iter().map(|failure| failure.finding(roster, Some(&first.replica))));
        self.report.findings.extend(leads.into_iter().map(|lead| lead.finding));
        self.report.add_units(new);
        Ok(())
    }

    fn build(&mut self, roster: &Roster, first: Option<&Scratch>) -> Result<Scratch, Halt> {
        (self.tell)(if first.is_some() { Phase::BuildingAgain } else { Phase::Building });
        let mut scratch = Scratch::build(roster, &self.plan, first.map(|first| &first.build), self.caller)?;
        self.report.note(std::mem::take(&mut scratch.notes));
        Ok(scratch)
    }

    fn compare(&mut self, old: &Build, new: &Build, baseline: Baseline) -> Result<Vec<Lead>, Halt> {
        let changes = differences::between(old, new, self.workspace, self.caller)?;
        let leads = trail::follow(old, new, changes, baseline);
        let (counted, passed): (Vec<_>, Vec<_>) = leads.into_iter().partition(|lead| lead.counts);
        if baseline != Baseline::Earlier {
            self.report.note(passed.iter().map(Lead::note));
        }
        Ok(counted)
    }

    fn against_records(&mut self, roster: &Roster, recorded: &Build, first: &Scratch) -> Result<Vec<Lead>, Halt> {
        self.report.note(recorded.caveats());
        let mut leads = self.compare(recorded, &first.build, Baseline::Records)?;
        if leads.iter().any(|lead| lead.finding.cause == Cause::Unknown) {
            let second = self.build(roster, Some(first))?;
            let unsteady = self.compare(&first.build, &second.build, Baseline::SecondBuild)?;
            distrust::confirm(&mut leads, &unsteady, [recorded, &first.build, &second.build])?;
        }
        Ok(leads)
    }

    /// Bringing the workspace up to date would otherwise hide a result that changed with no edit of the author's.
    fn against_earlier(&mut self, earlier: &Build, recorded: &Build, known: &[Lead]) -> Result<Vec<Lead>, Halt> {
        let mut leads = self.compare(earlier, recorded, Baseline::Earlier)?;
        leads.retain(|lead| lead.finding.cause.is_from_outside() && !known.iter().any(|other| other.meets(lead)));
        Ok(leads)
    }

    fn against_committed(&mut self, roster: &Roster, first: &Scratch) -> Result<Vec<Lead>, Halt> {
        let committed = committed::build(&first.build, &roster.context().disk)?;
        self.plan.committed = committed.runs.iter().map(|run| run.id.unit.clone()).collect();
        let mut leads = self.compare(&committed, &first.build, Baseline::Committed)?;
        if leads.is_empty() && first.build.runs.iter().all(|run| self.plan.committed.contains(&run.id.unit)) {
            return Ok(leads);
        }
        let second = self.build(roster, Some(first))?;
        let failed = second.failures.iter().filter(|new| !first.failures.iter().any(|old| old.unit == new.unit));
        self.report.findings.extend(failed.map(|failure| failure.finding(roster, Some(&second.replica))));
        // Two builds show the very expression, which committed files only hint at.
        let unsteady = self.compare(&first.build, &second.build, Baseline::SecondBuild)?;
        let explained: BTreeSet<&str> = unsteady.iter().flat_map(|lead| lead.finding.units()).collect();
        leads.retain(|lead| !explained.contains(lead.finding.unit.as_str()));
        leads.extend(unsteady);
        Ok(leads)
    }
}

fn io_failure(action: &'static str, path: &std::path::Path) -> impl Fn(std::io::Error) -> Diagnostic {
    move |error| Diagnostic::io(action, path, &error)
}
