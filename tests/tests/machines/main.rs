//! Machines unlike one's own: folders that a group shares, network file systems, and another system's `poll`.

mod group;
mod locks;
mod pipes;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use orchestrate_tests::{Flavour, Paper, Run, Sandbox, binary};

/// The group that owns the workspace. Each member has a group of their own first, as on most systems.
const LAB: u32 = 61000;
const ANN: u32 = 61001;
const BOB: u32 = 61002;

/// Its first value is too large for the database, and so lies in files.
fn paper() -> Sandbox {
    Sandbox::with(&Paper::new(Flavour::Sweave).chunk("x <- slow('x', sqrt(1:3e4))\nmean(x)"))
}

/// Only root can be other users. For anyone else, all members are that one user.
fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

#[track_caller]
fn shell(sandbox: &Sandbox, script: &str) {
    let output = sandbox.program("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// Gives the workspace to the group, and puts the binary where its members can reach it.
fn share(sandbox: &Sandbox) {
    assert!(Command::new("cp").arg(binary()).arg(sandbox.outside("orchestrate")).status().unwrap().success());
    if is_root() {
        shell(sandbox, &format!("chgrp -R {LAB} .."));
    }
    shell(sandbox, "chmod -R g+rwX,o+rX ..; find .. -type d -exec chmod g+s {} +");
    sandbox.env("HOME", sandbox.outside("home").to_str().unwrap());
}

/// The binary as a member of the group calls it, with umask 002.
fn command_as(sandbox: &Sandbox, member: u32, arguments: &[&str]) -> Command {
    let mut command = sandbox.program(if is_root() { "setpriv" } else { "env" });
    if is_root() {
        command.args([format!("--reuid={member}"), format!("--regid={member}"), format!("--groups={LAB}")]);
    }
    command.args(["sh", "-c", r#"umask 002; exec "$0" "$@""#]).arg(sandbox.outside("orchestrate")).args(arguments);
    command.env("USER", format!("user{member}")).env_remove("XDG_CACHE_HOME");
    command
}

fn run_as<'a>(sandbox: &'a Sandbox, member: u32, arguments: &[&str]) -> Run<'a> {
    Run::of(sandbox, command_as(sandbox, member, arguments).output().unwrap())
}

fn weave_as(sandbox: &Sandbox, member: u32) -> Run<'_> {
    run_as(sandbox, member, &["build", "--weave-only"])
}

/// Compiles C into a file beside the workspace.
fn compile(sandbox: &Sandbox, name: &str, code: &str, options: &[&str]) -> PathBuf {
    let (source, product) = (sandbox.outside(&format!("{name}.c")), sandbox.outside(name));
    fs::write(&source, code).unwrap();
    assert!(Command::new("cc").args(options).arg("-o").arg(&product).arg(source).status().unwrap().success());
    product
}
