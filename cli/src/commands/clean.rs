//! `orchestrate clean`

use std::sync::Arc;

use clap::Args;
use orchestrate_engine::Store;
use orchestrate_engine::build::{self, Roster, store_folder};
use orchestrate_engine::inspect::clean::{self, Spared};
use orchestrate_engine::model::{Caller, Event, Halt, Result, State};

use super::{Call, Exit};
use crate::drawing::printable;
use crate::output::{self, words};

/// Remove the files that builds wrote and nobody changed
#[derive(Args)]
#[command(after_help = "The store stays, so the next build puts the files back without running anything.

Examples:
  orchestrate clean              Remove all outputs and leftover files
  orchestrate clean -n           Only list them
  orchestrate clean paper.Rnw    Remove the outputs of one unit")]
pub struct Arguments {
    /// The units whose outputs go, each by its source, an output or its name [default: all]
    #[arg(value_name = "TARGET")]
    pub targets: Vec<String>,
    /// Only list what would be removed
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (workspace, options, quiet) = (call.workspace()?, call.options(&arguments.targets), call.global.quiet);
    let say = move |text: String| {
        if !quiet {
            output::report(&printable(&text))
        }
    };
    // Taking the lock would make a store where there is none.
    let mut roster = if arguments.dry_run || !Store::exists(&store_folder(&workspace, &options)) {
        Roster::inspect(&workspace, options)?
    } else {
        let events = Arc::new(move |event| {
            if let Event::Waiting { holder } = event {
                say(format!("Waiting for {holder}"));
            }
        });
        match Roster::acquire(&workspace, options, Caller { events, cancel: super::build::interruption()? }) {
            Ok(roster) => roster,
            Err(Halt::Cancelled) => return Ok(Exit::Interrupted),
            Err(Halt::Failed(problem)) => return Err(problem),
        }
    };
    let wanted = build::select(&mut roster)?;
    let plan = clean::plan(&roster, (!arguments.targets.is_empty()).then_some(&wanted));
    let (mut files, mut exit) = (0, Exit::Success);
    for entry in &plan.remove {
        if roster.context().caller.is_cancelled() {
            return Ok(Exit::Interrupted);
        }
        if let Some(Err(problem)) = (!arguments.dry_run).then(|| clean::remove(&mut roster, entry)) {
            output::report(&output::diagnostic::error(&problem));
            exit = Exit::Failure;
            continue;
        }
        files += usize::from(entry.state != State::Folder);
        if arguments.dry_run || !quiet {
            output::print(&printable(&format!(
                "{}{}",
                entry.name,
                if entry.state == State::Folder { "/" } else { "" }
            )));
        }
    }
    for (name, spared) in plan.keep.iter().rev() {
        let why = match spared {
            Spared::Edited => "it was changed after it was built",
            Spared::Input => "it is an input that the code changes in place",
            Spared::Outside => "it lies outside the workspace",
        };
        say(format!("Kept {name}: {why}"));
    }
    say(match (files, arguments.dry_run) {
        (0, _) if plan.remove.is_empty() => "Nothing to remove".into(),
        (_, true) => format!("Would remove {}", words::count(files, "file")),
        _ => format!("Removed {}", words::count(files, "file")),
    });
    Ok(exit)
}
