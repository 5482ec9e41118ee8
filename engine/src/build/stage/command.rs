//! Runs programs under the tracer, and with that the config's steps.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;

use crate::build::{Context, Record};
use crate::disk::{Access, Disk, Scrutiny, SharedLedger, process, programs};
use crate::model::{Diagnostic, FileName, Halt};
use crate::source::config::{self, Globs, Step};

fn is_literal(glob: &str) -> bool {
    !glob.contains(['*', '?', '[', '{'])
}

/// The files that `globs` match or cover, sorted. A plain name counts whether or not it exists.
pub(super) fn matching_files(globs: &[String], disk: &Disk) -> Vec<FileName> {
    let mut found = Vec::new();
    for glob in globs {
        let start = FileName(
            Path::new(glob)
                .iter()
                .take_while(|part| is_literal(&part.to_string_lossy()))
                .filter(|part| *part != ".")
                .collect(),
        );
        let matcher = Globs::new(std::slice::from_ref(glob)).ok();
        let mut queue = vec![start];
        while let Some(name) = queue.pop() {
            let path = disk.path(&name);
            if path.is_dir() {
                let entries = disk.list(&path).into_iter().filter(|entry| !entry.as_encoded_bytes().starts_with(b"."));
                queue.extend(
                    entries
                        .map(|entry| name.join(entry))
                        .filter(|inner| !disk.path(inner).is_symlink() || disk.path(inner).is_file()),
                );
            } else if is_literal(glob) || matcher.as_ref().is_some_and(|matcher| matcher.covers(name.path())) {
                found.push(disk.name(&crate::model::normalise(&path)));
            }
        }
    }
    found.sort();
    found.dedup();
    found
}

pub(super) fn run(context: &Context, ledger: &SharedLedger, step: &Step) -> Result<Record, Halt> {
    let disk = &context.disk;
    {
        let mut ledger = ledger.lock();
        ledger.portable = !disk.has_kernel_tracer();
        ledger.begin_expression();
        matching_files(&step.inputs, disk).iter().try_for_each(|name| ledger.note(Access::Read(disk.path(name))))?;
        if ledger.portable {
            let declared = matching_files(&step.outputs, disk);
            declared
                .iter()
                .try_for_each(|name| ledger.note(Access::Write { path: disk.path(name), keeps_content: false }))?;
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
        return Err(at_step(Diagnostic::new(format!("the step `{}` {ending}", step.name)), step, disk).into());
    }
    let mut ledger = ledger.lock();
    for name in matching_files(&step.outputs, disk) {
        if !disk.path(&name).exists() {
            return Err(at_step(
                Diagnostic::new(format!("the step `{}` did not write its output {name}", step.name)),
                step,
                disk,
            )
            .into());
        }
        ledger.adopt_written(&disk.path(&name))?;
    }
    ledger.end_frame(&Scrutiny::default())?;
    Ok(Record::default())
}

/// Points at the step's command in the config.
fn at_step(diagnostic: Diagnostic, step: &Step, disk: &Disk) -> Diagnostic {
    let text = std::fs::read_to_string(disk.root().join(config::FILE)).unwrap_or_default();
    let command = step.run.lines().next().unwrap_or_default().trim();
    let mut from_name =
        text.lines().enumerate().skip_while(|(_, line)| !(line.contains("name") && line.contains(&step.name)));
    match from_name.clone().find(|(_, line)| line.contains(command)).or_else(|| from_name.next()) {
        Some((index, line)) => diagnostic.at(config::FILE, index + 1, line),
        None => diagnostic.note(format!("its command is: {}", step.run)),
    }
}
