//! The steps of the watch loop, and what they remember from one build to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use super::failures::Failures;
use super::folders::Folders;
use super::interests::Interests;
use super::supervisor::Supervisor;
use super::wanted::Wanted;
use super::{Report, Request, saves};
use crate::build::standby::Standby;
use crate::build::{Assessment, Options, Roster, Target, Verdict, build, select};
use crate::disk::temporary_folder;
use crate::model::{Diagnostic, Event, FileName, Reason, Result, Subject};
use crate::source::workspace::STORE;
use crate::source::{Config, Workspace, config};

/// So many builds in a row may leave the very same things stale before we give up on them.
const MOST_REPEATS: usize = 3;

/// So many builds in a row may be stopped for one data file. One that never rests must not keep all from ending.
const MOST_STOPS: usize = 2;

#[derive(Default)]
pub struct Plan {
    causes: Vec<String>,
    /// Fewer than were asked for, if the others would only fail again.
    targets: Option<Vec<Target>>,
}

pub struct Watcher {
    request: Request,
    /// `--no-cache` still needs a record of what each unit read.
    private_store: Option<TempDir>,
    /// `-B` holds until a build has run to its end.
    is_forced: bool,
    /// A build is owed whatever the check finds: the first, or one that was stopped.
    is_owed: bool,
    is_idle: bool,
    folders: Folders,
    interests: Interests,
    /// The files that prompted this check.
    touched: BTreeSet<PathBuf>,
    wanted: Option<Wanted>,
    problem: Option<Diagnostic>,
    failures: Failures,
    /// What was stale before the last build, and before how many in a row.
    repeated: (Vec<Verdict>, usize),
    stops: BTreeMap<FileName, usize>,
}

impl Watcher {
    pub fn start(mut request: Request) -> Result<Self> {
        let private_store = std::mem::take(&mut request.options.no_cache).then(temporary_folder).transpose()?;
        let options = &mut request.options;
        options.cache_dir = private_store.as_ref().map(|it| it.path().join("store")).or(options.cache_dir.take());
        // One broken document must not hold up the one that is being written.
        options.keep_going = true;
        let is_forced = std::mem::take(&mut options.always);
        let inspect = |workspace| Roster::inspect(&workspace, options.clone());
        if !(options.targets.is_empty() && options.parameters.is_empty() && options.formats.is_empty())
            && let Ok(mut roster) = Workspace::find(&request.folder).and_then(inspect)
        {
            select(&mut roster)?;
        }
        Ok(Self {
            folders: Folders::new(request.poll),
            request,
            private_store,
            is_forced,
            is_owed: true,
            is_idle: false,
            interests: Interests::default(),
            touched: BTreeSet::new(),
            wanted: None,
            problem: None,
            failures: Failures::default(),
            repeated: Default::default(),
            stops: BTreeMap::new(),
        })
    }

    fn report(&self, report: Report) {
        (self.request.reports)(report);
    }

    fn warn(&self, diagnostic: Diagnostic) {
        self.report(Report::Event(Event::Notice { unit: None, diagnostic }));
    }

    /// The build that is due, if any is.
    pub fn check(&mut self) -> Option<Plan> {
        let touched = std::mem::take(&mut self.touched);
        // The usual case needs no wanted, which would only do the splice once more.
        if let Some(wanted) = self.wanted.as_ref().filter(|_| self.is_idle && self.problem.is_none())
            && self.failures.is_empty()
            && self.private_store.is_none()
            && !touched.contains(&wanted.disk().root().join(config::FILE))
            && let causes = wanted.edited_sources(&touched)
            && !causes.is_empty()
        {
            return Some(Plan { causes, targets: None });
        }
        let wanted = self.take_survey().map_err(|problem| self.show_problem(problem)).ok()?;
        self.is_owed |= self.problem.take().is_some();
        self.report(Report::Catalogue(wanted.catalogue()));
        let plan = self.plan(&wanted);
        self.wanted = Some(wanted);
        plan
    }

    /// A change in a folder that was not watched yet sent no event, so each new folder calls for another look.
    fn take_survey(&mut self) -> Result<Wanted> {
        loop {
            let wanted = Wanted::take(&self.request.folder, &self.request.options);
            self.interests = match &wanted {
                Ok(wanted) => Interests::of(wanted, &self.failures),
                Err(_) => Interests::everything(&bare_workspace(&self.request.folder)?),
            };
            let has_grown = self.folders.watch(&self.interests.folders);
            self.folders.notice.take().into_iter().for_each(|notice| self.warn(notice));
            if !has_grown || self.request.stop.is_requested() {
                return wanted;
            }
        }
    }

    fn show_problem(&mut self, problem: Diagnostic) {
        if self.problem.as_ref() != Some(&problem) {
            self.is_idle = false;
            self.failures = Failures::default();
            self.problem = Some(problem.clone());
            self.report(Report::Problem(problem));
        }
    }

    fn plan(&mut self, wanted: &Wanted) -> Option<Plan> {
        let mut causes = self.wanted.as_ref().map(|earlier| wanted.removed_since(earlier)).unwrap_or_default();
        let stale = wanted.stale();
        causes.extend(self.failures.review(wanted, &stale));
        let has_causes = !causes.is_empty();
        let held = self.failures.held(wanted);
        let due: Vec<&Assessment> = stale.iter().filter(|stale| !self.failures.explains(stale, &held)).collect();
        if !std::mem::take(&mut self.is_owed) && !has_causes && !self.is_worth_trying(&due) {
            return None;
        }
        causes.extend(due.iter().flat_map(|stale| wanted.causes(stale)));
        causes.sort();
        causes.dedup();
        let mut units: BTreeSet<usize> = due.iter().map(|stale| stale.unit).collect();
        // A unit that is fresh again still has its error on show.
        units.extend(self.failures.released(wanted));
        let is_narrowed = !held.is_empty() || self.private_store.is_some();
        let targets = units.iter().map(|unit| wanted.target(*unit)).collect::<Option<Vec<_>>>();
        let targets = targets.filter(|targets| is_narrowed && !targets.is_empty());
        Some(if self.wanted.is_some() { Plan { causes, targets } } else { Plan::default() })
    }

    fn is_worth_trying(&mut self, due: &[&Assessment]) -> bool {
        let verdicts: Vec<Verdict> = due.iter().map(|stale| stale.verdict.clone()).collect();
        let is_repeat =
            verdicts == self.repeated.0 || (!self.is_idle && !due.is_empty() && due.iter().all(is_self_made));
        let times = if is_repeat { self.repeated.1 + 1 } else { 0 };
        self.repeated = (verdicts, times);
        if times == MOST_REPEATS && !due.is_empty() {
            let warning = Diagnostic::new("each build leaves the same things stale, so the next waits for a change");
            self.warn(warning.hint("`orchestrate status` says what they are"));
        }
        !due.is_empty() && times < MOST_REPEATS
    }

    pub fn build(&mut self, plan: Plan) {
        let Some(wanted) = &self.wanted else { return };
        self.is_idle = false;
        self.report(Report::Building { causes: plan.causes });
        let is_whole = plan.targets.is_none();
        let options = Options {
            targets: plan.targets.unwrap_or_else(|| self.request.options.targets.clone()),
            always: self.is_forced || self.private_store.is_some(),
            ..self.request.options.clone()
        };
        let restless = self.stops.iter().filter(|(_, stops)| **stops >= MOST_STOPS).map(|(name, _)| name.clone());
        let supervisor = Supervisor::new(wanted, !options.always, restless.collect());
        let (result, account) = supervisor.run(&self.request, |caller| build(wanted.workspace(), options, caller));
        let summary = match result {
            Ok(summary) => summary,
            Err(problem) => return self.show_problem(problem),
        };
        self.failures.learn(wanted, &summary, &account, is_whole);
        self.is_owed = summary.interrupted;
        self.is_forced &= summary.interrupted;
        if summary.interrupted {
            account.changed_files.into_iter().for_each(|name| *self.stops.entry(name).or_default() += 1);
        } else {
            self.stops.clear();
        }
        let superseded = summary.interrupted && !self.request.stop.is_requested();
        self.report(Report::Built { summary, superseded });
    }

    /// Says that nothing is left to do and makes workers ready, unless it has already.
    pub fn go_idle(&mut self, standby: &Arc<Standby>) {
        if std::mem::replace(&mut self.is_idle, true) {
            return;
        }
        self.report(Report::Idle { failing: self.failures.units() });
        match self.wanted.as_ref().filter(|_| self.problem.is_none() && self.private_store.is_none()) {
            Some(wanted) => standby.prepare(wanted.workspace(), &self.request.options),
            None => standby.dismiss(),
        }
    }

    /// Sleeps until something of interest has been touched. After a build, it only lets a save that is under way end.
    pub fn wait(&mut self) {
        self.touched = saves::wait(&mut self.folders, &self.interests, &self.request.stop, self.is_idle);
    }
}

/// What a program writes to its dot folder is no output, so a unit that reads it too is stale after each run.
fn is_self_made(stale: &&Assessment) -> bool {
    let is_hidden = |subject: &Subject| subject.file().is_some_and(FileName::is_hidden);
    let Verdict::Stale(reasons) = &stale.verdict else { return matches!(stale.verdict, Verdict::After { .. }) };
    reasons.iter().all(|reason| matches!(reason, Reason::Changed { subject, .. } if is_hidden(subject)))
}

/// The workspace as it would be with an empty config.
fn bare_workspace(folder: &Path) -> Result<Workspace> {
    let is_root = |folder: &&Path| folder.join(config::FILE).exists() || folder.join(STORE).is_dir();
    Workspace::new(folder.ancestors().find(is_root).unwrap_or(folder), Config::default())
}
