//! Runs programs under the tracer, and with that the config's steps.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use crate::build::{Context, Record};
use crate::disk::{Access, Disk, Scrutiny, SharedLedger, process, programs};
use crate::model::{Diagnostic, Halt};
use crate::source::config::{self, Step};

pub(super) fn run(context: &Context, ledger: &SharedLedger, step: &Step) -> Result<Record, Halt> {
    let disk = &context.disk;
    {
        let mut ledger = ledger.lock();
        ledger.portable = !disk.has_kernel_tracer();
        ledger.begin_expression();
        disk.matching(&step.inputs).iter().try_for_each(|name| ledger.note(Access::Read(disk.path(name))))?;
        if ledger.portable {
            for name in disk.matching(&step.outputs) {
                ledger.note(Access::Write { path: disk.path(&name), keeps_content: false })?;
            }
            programs::start_unseen(&mut ledger, &step.run, disk.root())?;
        }
    }
    let run = process::execute(&context.disk, &context.caller, ledger, || {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(&step.run).current_dir(disk.root()).env("PWD", disk.root());
        command
    })?;
    context.caller.show_output(&step.name, run.output);
    if !run.status.success() {
        let ending = run.status.code().map_or_else(
            || format!("was ended by signal {}", run.status.signal().unwrap_or_default()),
            |code| format!("exited with status {code}"),
        );
        return Err(failure(step, &ending, disk).into());
    }
    let mut ledger = ledger.lock();
    for name in disk.matching(&step.outputs) {
        if !disk.path(&name).exists() {
            return Err(failure(step, &format!("did not write its output {name}"), disk).into());
        }
        ledger.adopt_written(&disk.path(&name))?;
    }
    ledger.end_frame(&Scrutiny::default())?;
    Ok(Record::default())
}

/// Points at the step's command in the config.
fn failure(step: &Step, what: &str, disk: &Disk) -> Diagnostic {
    let diagnostic = Diagnostic::new(format!("the step `{}` {what}", step.name));
    let text = std::fs::read_to_string(disk.root().join(config::FILE)).unwrap_or_default();
    let command = step.run.lines().next().unwrap_or_default().trim();
    let mut from_name =
        text.lines().enumerate().skip_while(|(_, line)| !(line.contains("name") && line.contains(&step.name)));
    match from_name.clone().find(|(_, line)| line.contains(command)).or_else(|| from_name.next()) {
        Some((index, line)) => diagnostic.at(config::FILE, index + 1, line),
        None => diagnostic.note(format!("its command is: {}", step.run)),
    }
}
