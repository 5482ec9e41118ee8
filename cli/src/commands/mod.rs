//! The commands, and what they all start from.

pub mod build;
pub mod cache;
pub mod clean;
pub mod completions;
pub mod doctor;
pub mod graph;
pub mod init;
pub mod job;
pub mod makers;
pub mod man_pages;
pub mod pin;
pub mod r_package;
pub mod remote;
pub mod show;
pub mod status;
pub mod unpin;
pub mod verify;
pub mod watch;
pub mod why;

use std::path::PathBuf;
use std::process::ExitCode;

use orchestrate_engine::build::{Options, Target};
use orchestrate_engine::model::{Diagnostic, Result};
use orchestrate_engine::source::Workspace;

use crate::arguments::{Arguments, Command, Global, MessageFormat};
use crate::output;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Success = 0,
    Failure = 1,
    Usage = 2,
    Interrupted = 130,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// Where and how a command was called.
#[derive(Clone)]
pub struct Call {
    pub global: Global,
    /// The current folder, or the one that `-C` names.
    pub folder: PathBuf,
}

impl Call {
    fn new(global: Global) -> Result<Self> {
        let given = global.folder.clone().unwrap_or_else(|| ".".into());
        let folder = given.canonicalize().map_err(|error| Diagnostic::io("open the folder", &given, &error))?;
        Ok(Self { global, folder })
    }

    pub fn workspace(&self) -> Result<Workspace> {
        Workspace::find(&self.folder)
    }

    /// The options that every command shares.
    pub fn options(&self, targets: &[String]) -> Options {
        Options {
            targets: targets.iter().map(|text| Target { text: text.clone(), folder: self.folder.clone() }).collect(),
            cache_dir: self.global.cache_dir.as_ref().map(|folder| self.folder.join(folder)),
            ..Options::default()
        }
    }
}

/// A command's error means that the call or the config is wrong. It reports any other failure itself.
pub fn run(arguments: Arguments) -> Exit {
    if arguments.global.message_format == MessageFormat::Short {
        output::short::choose(arguments.global.folder.as_deref().unwrap_or(".".as_ref()));
    }
    output::choose_colours(arguments.global.color);
    let result = Call::new(arguments.global).and_then(|call| match arguments.command {
        Command::Build(arguments) => build::run(&call, &arguments),
        Command::Show(arguments) => show::run(&call, &arguments),
        Command::Pin(arguments) => pin::run(&call, &arguments),
        Command::Unpin(arguments) => unpin::run(&call, &arguments),
        Command::Cache(arguments) => cache::run(&call, &arguments),
        Command::RPackage(arguments) => r_package::run(&call, &arguments),
        Command::Job(arguments) => job::run(&call, &arguments),
        Command::Watch(arguments) => watch::run(&call, &arguments),
        Command::Status(arguments) => status::run(&call, &arguments),
        Command::Why(arguments) => why::run(&call, &arguments),
        Command::Graph(arguments) => graph::run(&call, &arguments),
        Command::Clean(arguments) => clean::run(&call, &arguments),
        Command::Init(arguments) => init::run(&call, &arguments),
        Command::Doctor(arguments) => doctor::run(&call, &arguments),
        Command::Completions(arguments) => completions::run(&call, &arguments),
        Command::ManPages(arguments) => man_pages::run(&call, &arguments),
        Command::Verify(arguments) => verify::run(&call, &arguments),
    });
    result.unwrap_or_else(|diagnostic| {
        output::report(&output::diagnostic::error(&diagnostic));
        Exit::Usage
    })
}
