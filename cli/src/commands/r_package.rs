//! `orchestrate r-package`

mod build;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use orchestrate_engine::build::r_console;
use orchestrate_engine::model::Result;
use orchestrate_engine::r::service::package;

use super::build::{Flags, Placement};
use super::{Call, Exit};
use crate::output;

const EXAMPLES: &str = "Examples:
  orchestrate r-package install                    Into the library that R would choose
  orchestrate r-package install --library ~/R/lib  Into this one";

/// Install the R package, for build(), the Knit button, and cache() and value() outside a build
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Install the package for the console and plain knitr. A build needs no installed copy
    #[command(after_help = EXAMPLES)]
    Install {
        /// The R library to install into; it is made if need be
        #[arg(long, value_name = "DIR")]
        library: Option<PathBuf>,
    },
    /// Answer one request of the installed package
    #[command(hide = true)]
    Serve { exchange: PathBuf },
    /// Build for the installed package, until standard input ends
    #[command(hide = true)]
    Build {
        exchange: PathBuf,
        #[command(flatten)]
        flags: Flags,
        #[command(flatten)]
        placement: Placement,
    },
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    match &arguments.action {
        Action::Serve { exchange } => r_console::serve(exchange, &call.folder, call.options(&[]))?,
        Action::Build { exchange, flags, placement } => return build::run(call, exchange, flags, placement),
        Action::Install { library } => match package::install(library.as_deref(), &call.folder) {
            Ok(_) if call.global.quiet => {}
            Ok(library) => output::report(&format!("Installed the R package orchestrate in {}", library.display())),
            Err(problem) => {
                output::report(&output::diagnostic::error(&problem));
                return Ok(Exit::Failure);
            }
        },
    }
    Ok(Exit::Success)
}
