//! The `orchestrate` command.

mod arguments;
mod commands;
mod drawing;
mod output;
mod preview;
mod report;

use clap::Parser;

fn main() -> std::process::ExitCode {
    commands::run(arguments::Arguments::parse()).into()
}
