//! The command line. Each command's own arguments stand beside its code.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::commands;

/// Make for dynamic documents: builds Sweave and R Markdown, and runs only what an edit reached.
#[derive(Parser)]
#[command(name = "orchestrate", version, after_help = EXAMPLES, arg_required_else_help = true)]
pub struct Arguments {
    #[command(flatten)]
    pub global: Global,
    #[command(subcommand)]
    pub command: Command,
}

const EXAMPLES: &str = "Examples:
  orchestrate build              Build every document here
  orchestrate build paper.pdf    Build one, and what it needs
  orchestrate help build         Show all that a command takes

Exit status: 0 success, 1 a failed build or check, 2 a wrong call or config, 130 interrupted.";

#[derive(Args, Clone)]
#[command(next_help_heading = "Options for every command")]
pub struct Global {
    /// Run as if started in DIR
    #[arg(short = 'C', global = true, value_name = "DIR")]
    pub folder: Option<PathBuf>,
    /// Keep the store in DIR [default: .orchestrate]
    #[arg(long, global = true, value_name = "DIR")]
    pub cache_dir: Option<PathBuf>,
    /// Show only errors
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Show every expression that runs, and why
    #[arg(short, long, global = true)]
    pub verbose: bool,
    /// When to use colour
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    pub color: Colour,
    /// How to print errors and warnings
    #[arg(long, global = true, value_name = "FORMAT", default_value = "human")]
    pub message_format: MessageFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum MessageFormat {
    /// With the code and advice below
    Human,
    /// One line each, as file:line:column: error: message, for editors
    Short,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Colour {
    Auto,
    Always,
    Never,
}

#[derive(Subcommand)]
pub enum Command {
    Build(commands::build::Arguments),
    Show(commands::show::Arguments),
    Pin(commands::pin::Arguments),
    Unpin(commands::unpin::Arguments),
    Cache(commands::cache::Arguments),
    RPackage(commands::r_package::Arguments),
    Job(commands::job::Arguments),
    Watch(commands::watch::Arguments),
    Status(commands::status::Arguments),
    Why(commands::why::Arguments),
    Graph(commands::graph::Arguments),
    Clean(commands::clean::Arguments),
    Init(commands::init::Arguments),
    Doctor(commands::doctor::Arguments),
    Completions(commands::completions::Arguments),
    ManPages(commands::man_pages::Arguments),
    Verify(commands::verify::Arguments),
}
