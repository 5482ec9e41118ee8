//! Checks what a build needs of this machine, and says how to get what is missing.

mod needs;
mod programs;

use needs::Needs;
use orchestrate_store::Store;

use crate::build::{Options, Roster, store_folder};
use crate::disk::file_tracer;
use crate::model::Diagnostic;
use crate::source::{Workspace, config};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Good,
    /// It is not there, and this workspace does not use it.
    Unused,
    /// A build works, though less well.
    Limited,
    /// A build of this workspace fails.
    Missing,
}

pub struct Finding {
    pub topic: String,
    pub health: Health,
    pub text: String,
    pub advice: Option<String>,
}

impl Finding {
    fn new(topic: &str, health: Health, text: impl Into<String>) -> Self {
        Self { topic: topic.to_owned(), health, text: text.into(), advice: None }
    }

    fn advise(self, advice: Option<String>) -> Self {
        Self { advice, ..self }
    }
}

/// The error is for a config that cannot be used.
pub fn examine(workspace: &Workspace, options: Options) -> Result<Vec<Finding>, Diagnostic> {
    let folder = store_folder(workspace, &options);
    let (roster, store) = match crate::inspect::open(workspace, options.clone()) {
        Ok(roster) => (roster, store(workspace, &folder)),
        // If it opens without the store, the store is at fault.
        Err(problem) => {
            let advice = format!("remove {}; the next build makes it anew", folder.display());
            let finding = Finding::new("store", Health::Missing, problem.to_string());
            let roster = Roster::inspect(workspace, Options { no_cache: true, ..options })?;
            (roster, finding.advise(problem.hint.or(Some(advice))))
        }
    };
    let needs = Needs::of(&roster);
    let mut findings = vec![configuration(&roster)];
    findings.extend(programs::r(&needs, &workspace.root));
    findings.extend([programs::pandoc(&needs), programs::latex(&needs)]);
    findings.extend([programs::quarto(&needs)].into_iter().chain(programs::jupyter(&needs)));
    findings.extend(programs::of_steps(workspace));
    findings.extend([file_tracer(&roster), store]);
    Ok(findings)
}

fn configuration(roster: &Roster) -> Finding {
    let (disk, count) = (&roster.context().disk, roster.units.len());
    if let Some(lost) = roster.units.iter().filter_map(|unit| unit.source()).find(|it| !disk.path(it).is_file()) {
        return Finding::new("config", Health::Missing, format!("{lost} is listed, and does not exist"))
            .advise(Some(format!("correct its name in {}", config::FILE)));
    }
    let file = if disk.root().join(config::FILE).exists() { config::FILE } else { "none, which is fine" };
    let units = format!("{count} unit{}", if count == 1 { "" } else { "s" });
    Finding::new("config", Health::Good, format!("{file}; {units} in {}", disk.root().display()))
}

fn file_tracer(roster: &Roster) -> Finding {
    let advice = "it takes a change to any data file as a reason to run code that calls a package or a program";
    let portable = |why: &str| Finding::new("tracer", Health::Limited, format!("portable, {why}"));
    let finding = match roster.context().wants_kernel_tracer().then(file_tracer::available) {
        Some(Ok(())) => return Finding::new("tracer", Health::Good, "kernel: it sees the files of every program"),
        Some(Err(why)) => portable(&format!("since the kernel's is not available: {why}")),
        None => portable("as the config or ORCHESTRATE_TRACER asks"),
    };
    finding.advise(Some(advice.into()))
}

fn store(workspace: &Workspace, folder: &std::path::Path) -> Finding {
    let name = workspace.relative(folder).display().to_string();
    let existing = folder.ancestors().find(|folder| folder.exists()).unwrap_or(folder);
    if !existing.is_dir() || rustix::fs::access(existing, rustix::fs::Access::WRITE_OK).is_err() {
        Finding::new("store", Health::Missing, format!("{name} cannot be written"))
            .advise(Some("choose another folder with --cache-dir, or `cache.dir` in the config".into()))
    } else if let Some(obstacle) = Store::obstacle(folder) {
        Finding::new("store", Health::Missing, obstacle.to_string()).advise(obstacle.advice().map(str::to_owned))
    } else if let Some(damage) = Store::damage(folder) {
        Finding::new("store", Health::Missing, format!("the database in {name} is damaged: {damage}"))
            .advise(Some("the next build that meets the damage sets the database aside and starts anew".into()))
    } else if Store::exists(folder) {
        Finding::new("store", Health::Good, format!("{name}, format {}", orchestrate_store::FORMAT))
    } else {
        Finding::new("store", Health::Good, format!("none yet; the first build makes {name}"))
    }
}
