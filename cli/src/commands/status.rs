//! `orchestrate status`

use clap::Args;
use orchestrate_engine::diagnostic::Result;
use orchestrate_engine::project::Project;
use orchestrate_engine::site::Options;
use orchestrate_engine::view;
use orchestrate_engine::view::survey::Survey;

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
}

fn parameter(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, _)| !name.is_empty());
    pair.map(|(name, value)| (name.into(), value.into())).ok_or("write it as NAME=VALUE, such as region=south")
}

impl Manner {
    /// The project, and the units that `targets` ask for.
    pub fn open(&self, call: &Call, targets: &[String]) -> Result<(Project, Vec<usize>)> {
        let parameters = self.parameters.iter().cloned().collect();
        view::open_with_targets(
            &call.workspace()?,
            Options { weave_only: self.weave_only, parameters, ..call.options(targets) },
        )
    }
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (project, wanted) = arguments.manner.open(call, &arguments.targets)?;
    let survey = Survey::of(&project, &wanted)?;
    if arguments.json {
        output::print(&format!("{:#}", drawing::json::status(&survey)));
    } else if !call.global.quiet {
        output::print(&drawing::status::text(&survey, call.global.verbose));
    }
    let misfit = survey.misfit();
    misfit.iter().for_each(|problem| output::report(&output::diagnostic::warning(problem)));
    Ok(if arguments.check && (misfit.is_some() || !survey.is_fresh()) { Exit::Failure } else { Exit::Success })
}
