//! What people install. The ignored tests need something built first: `scripts/dist` and `scripts/test-crates` run them.

mod crates;
mod dist;

use std::fs;
use std::path::Path;
use std::process::Command;

use orchestrate_tests::{Run, Sandbox};

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Gives the sandbox the environment of someone who has just logged in, has no Rust, and has never run the program.
fn as_newcomer(sandbox: &Sandbox, program: impl AsRef<Path>) -> Command {
    let path = std::env::var_os("PATH").unwrap();
    let has_rust = |folder: &Path| folder.join("cargo").exists() || folder.join("rustc").exists();
    let folders = std::env::split_paths(&path).filter(|folder| !has_rust(folder));
    let mut command = Command::new(program.as_ref());
    command.env_clear().env("PATH", std::env::join_paths(folders).unwrap()).env("LC_ALL", "C.UTF-8");
    command.env("HOME", sandbox.outside("home")).current_dir(sandbox.root());
    command
}

/// Builds a copy of an example, away from the checkout.
#[track_caller]
fn builds_example(program: &Path, example: &str, outputs: &[&str]) {
    let sandbox = Sandbox::example(example);
    let run = |arguments: &[&str]| Run::of(&sandbox, as_newcomer(&sandbox, program).args(arguments).output().unwrap());
    run(&["build"]).exits(0);
    assert!(outputs.iter().all(|name| sandbox.has(name)), "{:?}", sandbox.files().keys());
    run(&["status", "--check"]).exits(0);
}

#[track_caller]
fn builds_the_examples(program: &Path) {
    builds_example(program, "paper", &["paper.pdf"]);
    builds_example(program, "report", &["report.html"]);
    builds_example(program, "workspace", &["paper.pdf", "diet.html"]);
}

#[test]
fn each_command_has_a_man_page_with_its_options_and_examples() {
    let sandbox = Sandbox::new();
    sandbox.run(&["man-pages", "man/man1"]).exits(0);
    let help = sandbox.run(&["--help"]).stdout;
    let commands = help.split_once("Commands:\n").unwrap().1.lines().map_while(|line| line.split_whitespace().next());
    for command in commands.filter(|command| *command != "help") {
        let page = sandbox.read(&format!("man/man1/orchestrate-{command}.1"));
        assert!(page.contains(r"\-\-cache\-dir") && page.contains(".SH EXAMPLES\n.nf\n"), "{page}");
    }
    assert!(sandbox.has("man/man1/orchestrate.1") && sandbox.has("man/man1/orchestrate-cache-gc.1"));
    assert!(!sandbox.has("man/man1/orchestrate-job.1"));
    fs::write(sandbox.path("file"), "").unwrap();
    sandbox.run(&["man-pages", "file"]).exits(2).says("cannot write to");
}
