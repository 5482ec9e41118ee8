//! `orchestrate build`

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{Args, ValueEnum};
use orchestrate_engine::build::{self, Executor, Options, Roster, Verdict, slurm};
use orchestrate_engine::model::{Caller, Diagnostic, Result};
use orchestrate_engine::source::Workspace;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::{Call, Exit};
use crate::output::progress::Progress;
use crate::output::{self, json};

/// Build all documents, or the named ones and what they need
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate build                       Build everything that is stale
  orchestrate build paper.pdf             Build one output, and what it needs
  orchestrate build --weave-only          Stop at the .tex or .md
  orchestrate build --to html --to pdf    Build two formats of each R Markdown document
  orchestrate build -P region=south       Set a parameter of an R Markdown header
  orchestrate build -B paper.Rnw:fit      Run one chunk or variable again
  orchestrate build --executor slurm -j8  Run stale units as Slurm jobs, eight at once
  orchestrate build -n                    List what would be built")]
pub struct Arguments {
    #[command(flatten)]
    pub flags: Flags,
    /// Only list what would be built
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    #[command(flatten)]
    pub placement: Placement,
}

/// What says where to build.
#[derive(Args)]
pub struct Placement {
    /// Where stale units run
    #[arg(long, value_enum, value_name = "WHERE", default_value_t = Where::Local)]
    executor: Where,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Where {
    /// On this machine
    Local,
    /// As jobs, 16 at once unless -j says otherwise
    Slurm,
}

impl Placement {
    /// Fails if the executor cannot be used from here.
    pub fn options(&self, flags: &Flags, call: &Call, workspace: &Workspace) -> Result<Options> {
        let options = flags.options(call);
        if self.executor == Where::Local {
            return Ok(options);
        }
        for warning in slurm::check(workspace)?.iter().filter(|_| !call.global.quiet) {
            output::report(&output::diagnostic::warning(warning));
        }
        // This machine's cores say nothing of the cluster.
        Ok(Options { executor: Executor::Slurm, jobs: flags.jobs.map_or(16, NonZeroUsize::get), ..options })
    }
}

/// What says how to build.
#[derive(Args)]
pub struct Flags {
    /// Sources, outputs or steps; with -B, selectors too [default: all]
    #[arg(value_name = "TARGET")]
    pub targets: Vec<String>,
    /// Run up to N units at once [default: the number of cores]
    #[arg(short, long, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// After a failure, go on with the units that do not need it
    #[arg(short, long)]
    pub keep_going: bool,
    /// Run the targets again, and replace their records
    #[arg(short = 'B', long)]
    pub always: bool,
    /// Neither read nor write the store
    #[arg(long)]
    pub no_cache: bool,
    /// Stop at the .tex or .md that Sweave or knitr writes
    #[arg(long)]
    pub weave_only: bool,
    /// Set a parameter of an R Markdown header
    #[arg(short = 'P', long = "param", value_name = "NAME=VALUE", value_parser = parameter)]
    pub parameters: Vec<(String, String)>,
    /// Build this output format, or `all`; may be repeated
    #[arg(long = "to", value_name = "FORMAT")]
    pub formats: Vec<String>,
    /// Print one JSON event a line
    #[arg(long)]
    pub json: bool,
}

pub fn parameter(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text
        .split_once('=')
        .filter(|(name, _)| !name.is_empty())
        .ok_or("write it as NAME=VALUE, such as region=south")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl Flags {
    pub fn options(&self, call: &Call) -> Options {
        Options {
            jobs: self.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get),
            keep_going: self.keep_going,
            always: self.always,
            no_cache: self.no_cache,
            weave_only: self.weave_only,
            parameters: self.parameters.iter().cloned().collect(),
            formats: self.formats.clone(),
            ..call.options(&self.targets)
        }
    }
}

/// A flag that Ctrl-C sets. A second Ctrl-C ends the process at once.
pub fn interruption() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_conditional_shutdown(signal, Exit::Interrupted as i32, flag.clone())
            .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
            .map_err(|error| Diagnostic::new(format!("cannot handle signals: {error}")))?;
    }
    Ok(flag)
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (workspace, as_json) = (call.workspace()?, arguments.flags.json);
    if arguments.dry_run {
        return list(Roster::inspect(&workspace, arguments.flags.options(call))?, as_json);
    }
    let options = arguments.placement.options(&arguments.flags, call, &workspace)?;
    let progress = Arc::new(Progress::new(&call.global, as_json));
    let shown = progress.clone();
    let summary = build::build(
        &workspace,
        options,
        Caller { events: Arc::new(move |event| shown.show(event)), cancel: interruption()? },
    )?;
    super::makers::untold(call, &arguments.flags.options(call), &summary).for_each(|event| progress.show(event));
    progress.finish(&summary);
    Ok(match (summary.interrupted, summary.success) {
        (true, _) => Exit::Interrupted,
        (_, true) => Exit::Success,
        _ => Exit::Failure,
    })
}

fn list(mut roster: Roster, as_json: bool) -> Result<Exit> {
    let wanted = build::select(&mut roster)?;
    for assessment in build::assess(&roster, &wanted).iter().filter(|assessment| assessment.verdict != Verdict::Fresh) {
        let (unit, stage, why) =
            (&roster.units[assessment.unit].name, assessment.stage.name(), output::words::verdict(&assessment.verdict));
        output::print(&if as_json { json::planned(unit, stage, &why) } else { format!("{unit}: {stage}, {why}") });
    }
    Ok(Exit::Success)
}
