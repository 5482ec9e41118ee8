//! `orchestrate completions`

use clap::{Args, CommandFactory};
use clap_complete::Shell;
use orchestrate_engine::model::Result;

use super::{Call, Exit};
use crate::output;

/// Print a script that completes commands and options in a shell
#[derive(Args)]
#[command(after_help = "Examples:
  source <(orchestrate completions bash)                                       In ~/.bashrc
  orchestrate completions zsh > ~/.zfunc/_orchestrate                          With ~/.zfunc in $fpath
  orchestrate completions fish > ~/.config/fish/completions/orchestrate.fish")]
pub struct Arguments {
    /// The shell to write it for
    pub shell: Shell,
}

pub fn run(_: &Call, arguments: &Arguments) -> Result<Exit> {
    // Gathered first, since the generator panics if its reader has gone.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut crate::arguments::Arguments::command(), "orchestrate", &mut script);
    output::print(String::from_utf8_lossy(&script).trim_end());
    Ok(Exit::Success)
}
