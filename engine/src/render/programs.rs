//! Runs the programs that finish a document under the tracer.

use std::io;
use std::process::{Command, ExitStatus};

use crate::disk::{Disk, SharedLedger, process};
use crate::model::{Caller, Halt};

pub(crate) struct Runner<'a> {
    disk: &'a Disk,
    caller: &'a Caller,
    ledger: &'a SharedLedger,
    /// Why a program did not run to its end.
    pub halt: Option<Halt>,
    pub was_traced: bool,
}

impl<'a> Runner<'a> {
    pub fn new(disk: &'a Disk, caller: &'a Caller, ledger: &'a SharedLedger) -> Self {
        Self { disk, caller, ledger, halt: None, was_traced: true }
    }

    pub fn run(&mut self, template: Command) -> io::Result<(ExitStatus, String)> {
        let run = process::execute(self.disk, self.caller, self.ledger, || copy_of(&template)).map_err(|halt| {
            self.halt = Some(halt);
            io::Error::other("stopped")
        })?;
        self.was_traced &= run.was_traced;
        Ok((run.status, run.output))
    }
}

fn copy_of(template: &Command) -> Command {
    let mut command = Command::new(template.get_program());
    command.args(template.get_args());
    template.get_current_dir().into_iter().for_each(|folder| _ = command.current_dir(folder));
    for (name, value) in template.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    command
}
