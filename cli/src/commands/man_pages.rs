//! `orchestrate man-pages`

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::{Args, Command, CommandFactory};
use clap_mangen::Man;
use orchestrate_engine::model::{Diagnostic, Result};

use super::{Call, Exit};

/// Write a man page for each command into a folder
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate man-pages ~/.local/share/man/man1    Then try `man orchestrate-build`")]
pub struct Arguments {
    /// The folder, which is made if need be
    #[arg(value_name = "DIR")]
    pub into: PathBuf,
}

fn write_pages(command: &Command, folder: &Path) -> io::Result<()> {
    let (page, mut text) =
        (Man::new(command.clone()).source(concat!("orchestrate ", env!("CARGO_PKG_VERSION"))), Vec::new());
    page.render(&mut text)?;
    // The examples keep their lines, which `man` would run together.
    let text = String::from_utf8_lossy(&text).replace("\nExamples:\n", "\n.SH EXAMPLES\n.nf\n");
    let text = text.replace(".SH EXTRA\n.SH", ".SH").replace(".SH EXTRA\n", ".SH NOTES\n");
    fs::write(folder.join(page.get_filename()), text)?;
    command.get_subcommands().filter(|inner| !inner.is_hide_set()).try_for_each(|inner| write_pages(inner, folder))
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let folder = call.folder.join(&arguments.into);
    let mut command = crate::arguments::Arguments::command().disable_help_subcommand(true);
    command.build();
    fs::create_dir_all(&folder)
        .and_then(|()| write_pages(&command, &folder))
        .map_err(|error| Diagnostic::io("write to", &folder, &error))?;
    Ok(Exit::Success)
}
