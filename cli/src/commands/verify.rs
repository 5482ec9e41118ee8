//! `orchestrate verify`

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use orchestrate_engine::model::{Caller, Diagnostic, Event, Halt, Result};
use orchestrate_engine::verify::{self, Phase};

use super::build::{Flags, Placement, interruption, parameter};
use super::{Call, Exit};
use crate::output::progress::Progress;
use crate::{output, report};

/// Build from nothing in a scratch copy, and compare with the recorded build
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate verify                      Check that everything still gives the same results
  orchestrate verify paper.pdf            Check one output, and what it needs
  orchestrate verify --html verify.html   Also write a page with diffs, figures and versions
  orchestrate verify --junit verify.xml   Also write a report for a CI server
  orchestrate verify --executor slurm     Run the units as Slurm jobs

Exit status: 0 if all is reproduced, 1 if anything differs or fails.")]
pub struct Arguments {
    /// Sources, outputs or steps [default: all]
    #[arg(value_name = "TARGET")]
    targets: Vec<String>,
    /// Run up to N units at once [default: the number of cores]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Stop at the .tex or .md that Sweave or knitr writes
    #[arg(long)]
    weave_only: bool,
    /// Set a parameter of an R Markdown header
    #[arg(short = 'P', long = "param", value_name = "NAME=VALUE", value_parser = parameter)]
    parameters: Vec<(String, String)>,
    /// Verify this output format, or `all`; may be repeated
    #[arg(long = "to", value_name = "FORMAT")]
    formats: Vec<String>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Write the report to FILE as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write the report to FILE as one self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let workspace = call.workspace()?;
    let flags = Flags {
        targets: arguments.targets.clone(),
        jobs: arguments.jobs,
        keep_going: true,
        always: false,
        no_cache: false,
        weave_only: arguments.weave_only,
        parameters: arguments.parameters.clone(),
        formats: arguments.formats.clone(),
        json: false,
    };
    let options = arguments.placement.options(&flags, call, &workspace)?;
    let [junit, html] =
        [&arguments.junit, &arguments.html].map(|file| file.as_ref().map(|file| call.folder.join(file)));
    // Hours of building must not end in a report that has nowhere to go.
    junit.iter().chain(&html).try_for_each(|path| make_room(path))?;
    let (progress, verbose) = (Progress::new(&call.global, false), call.global.verbose);
    let events = Arc::new(move |event| match event {
        // The author has seen what the code prints and warns of, in the build that is being verified.
        Event::Output { .. } | Event::Notice { .. } if !verbose => {}
        event => progress.show(event),
    });
    let announce = |phase: Phase| {
        if !call.global.quiet {
            output::report(&report::terminal::phase(&phase));
        }
    };
    let found = match verify::verify(&workspace, options, &Caller { events, cancel: interruption()? }, &announce) {
        Ok(found) => found,
        Err(Halt::Cancelled) => return Ok(Exit::Interrupted),
        Err(Halt::Failed(diagnostic)) => return Err(diagnostic),
    };
    if output::short::chosen().is_some() {
        report::terminal::diagnostics(&found).for_each(|line| output::report(&line));
    }
    if arguments.json {
        output::print(&report::json(&found));
    } else if !(call.global.quiet && found.success) {
        output::print(&report::terminal::render(&found, verbose));
    }
    junit.map(|path| write(&path, &report::junit::render(&found))).transpose()?;
    html.map(|path| write(&path, &report::html::render(&found))).transpose()?;
    Ok(if found.success { Exit::Success } else { Exit::Failure })
}

fn make_room(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Err(Diagnostic::new(format!("cannot write the report to {}: it is a folder", path.display())));
    }
    let folder = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder).map_err(|error| Diagnostic::io("create", folder, &error))
}

fn write(path: &Path, text: &str) -> Result<()> {
    std::fs::write(path, text).map_err(|error| Diagnostic::io("write", path, &error))
}
