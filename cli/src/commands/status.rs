//! `orchestrate status`

use clap::Args;
use orchestrate_engine::build::{Options, Roster};
use orchestrate_engine::inspect;
use orchestrate_engine::inspect::overview::Overview;
use orchestrate_engine::model::Result;

use super::build::parameter;
use super::{Call, Exit};
use crate::{drawing, output};

/// Show what is stale, why, and how long a build should take
#[derive(Args)]
#[command(after_help = "It runs no R and writes nothing.

Examples:
  orchestrate status               Show how each unit stands
  orchestrate status paper.pdf     Only this, and what it needs
  orchestrate status -v            List every expression that may run
  orchestrate status --check       Exit with 1 if a build would do anything
  orchestrate status --json        Print it for a script")]
pub struct Arguments {
    /// Sources, outputs or steps [default: all]
    #[arg(value_name = "TARGET")]
    pub targets: Vec<String>,
    /// Exit with 1 if anything is stale
    #[arg(long)]
    pub check: bool,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub manner: Manner,
}

/// Which build a command looks at.
#[derive(Args)]
pub struct Manner {
    /// Judge as `build --weave-only` does [default for a document that was only ever built so]
    #[arg(long)]
    pub weave_only: bool,
    /// Judge as `build -P` does with this parameter
    #[arg(short = 'P', long = "param", value_name = "NAME=VALUE", value_parser = parameter)]
    pub parameters: Vec<(String, String)>,
    /// Judge as `build --to` does with this output format
    #[arg(long = "to", value_name = "FORMAT")]
    pub formats: Vec<String>,
}

impl Manner {
    /// The roster, and the units that `targets` ask for.
    pub fn open(&self, call: &Call, targets: &[String]) -> Result<(Roster, Vec<usize>)> {
        let (parameters, formats) = (self.parameters.iter().cloned().collect(), self.formats.clone());
        inspect::open_with_targets(
            &call.workspace()?,
            Options { weave_only: self.weave_only, parameters, formats, ..call.options(targets) },
        )
    }
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (roster, wanted) = arguments.manner.open(call, &arguments.targets)?;
    let overview = Overview::of(&roster, &wanted)?;
    if arguments.json {
        output::print(&format!("{:#}", drawing::json::status(&overview)));
    } else if !call.global.quiet {
        output::print(&drawing::status::text(&overview, call.global.verbose));
    }
    let misfit = overview.misfit();
    misfit.iter().for_each(|problem| output::report(&output::diagnostic::warning(problem)));
    Ok(if arguments.check && (misfit.is_some() || !overview.is_fresh()) { Exit::Failure } else { Exit::Success })
}
