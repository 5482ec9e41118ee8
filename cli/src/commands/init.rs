//! `orchestrate init`

use std::fs::File;
use std::io::{ErrorKind, Write};

use clap::Args;
use orchestrate_engine::build::makers::{self, Maker};
use orchestrate_engine::model::{Diagnostic, Result};
use orchestrate_engine::source::config::FILE;
use orchestrate_engine::source::{Config, Workspace};

use super::{Call, Exit};
use crate::drawing::printable;
use crate::output;

/// Prose starts with `##` and settings with `#`, so that taking one `# ` off a line turns it on.
const TEMPLATE: &str = include_str!("init/template.yaml");

/// Write an orchestrate.yaml that explains every setting
#[derive(Args)]
#[command(after_help = "Documents need no config. Use one to add scripts and steps. Those that seem to make the files
which your documents read are filled in, from your scripts and Makefile, for you to confirm.

Examples:
  orchestrate init               Make this folder a workspace
  orchestrate -C thesis init     Make another folder one")]
pub struct Arguments {}

pub fn run(call: &Call, _: &Arguments) -> Result<Exit> {
    let path = call.folder.join(FILE);
    // The template is of use without the guesses.
    let workspace = Config::load(&call.folder).and_then(|config| Workspace::new(&call.folder, config));
    let found = workspace.and_then(|workspace| makers::find(&workspace, &call.options(&[]))).unwrap_or_default();
    let text = ["scripts", "steps"].iter().fold(TEMPLATE.to_owned(), |text, key| fill_in(&text, key, &found));
    File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes())).map_err(|error| {
        match error.kind() {
            ErrorKind::AlreadyExists => refusal(&found),
            _ => Diagnostic::io("write", &path, &error),
        }
    })?;
    if !call.global.quiet {
        output::report(
            &match String::from_iter(found.iter().map(|maker| format!("\n  {}", printable(&maker.claim())))) {
                claims if claims.is_empty() => {
                    format!("Wrote {FILE}. List any scripts and steps in it, then run `orchestrate build`.")
                }
                claims => format!(
                    "Wrote {FILE}, with what seems to make the files that your documents read:{claims}\n\
                 These are guesses, and `orchestrate build` will run them. Read `scripts` and `steps` there first."
                ),
            },
        );
    }
    Ok(Exit::Success)
}

/// Puts the makers that go under `key` in the place of its example.
fn fill_in(text: &str, key: &str, found: &[Maker]) -> String {
    let item = |maker: &Maker| format!("  ## {}\n  - {}\n", printable(&maker.claim()), maker.entry.yaml());
    let items: String = found.iter().filter(|maker| maker.entry.key() == key).map(item).collect();
    let example = text.split_once(&format!("# {key}:\n")).filter(|_| !items.is_empty());
    match example.and_then(|(before, rest)| Some((before, rest.split_once("\n\n")?.1))) {
        Some((before, after)) => {
            format!("{before}## These are guessed from the project's files: check them.\n{key}:\n{items}\n{after}")
        }
        None => text.to_owned(),
    }
}

fn refusal(found: &[Maker]) -> Diagnostic {
    let missing =
        |maker: &Maker| format!("{}: add `- {}` under `{}`", maker.claim(), maker.entry.yaml(), maker.entry.key());
    let problem = Diagnostic::new(format!("{FILE} already exists here, and is left as it is"));
    found.iter().map(missing).fold(problem, Diagnostic::note).hint("edit it, or move it away to start afresh")
}
