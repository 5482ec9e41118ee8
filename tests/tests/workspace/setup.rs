//! `init`, `doctor`, `completions`, the help, and a config that is wrong.

use orchestrate_tests::{Flavour, Paper, Sandbox};
use regex::Regex;

use crate::pipeline::steps;

#[test]
fn init_writes_every_key_and_never_overwrites() {
    let sandbox = Sandbox::new();
    let before = sandbox.read("orchestrate.yaml");
    sandbox.run(&["init"]).exits(2).says("already exists");
    assert_eq!(sandbox.read("orchestrate.yaml"), before);
    sandbox.remove("orchestrate.yaml").run(&["init"]).exits(0);
    sandbox.run(&["status"]).exits(0);

    let enabled = Regex::new("(?m)^# ").unwrap().replace_all(&sandbox.read("orchestrate.yaml"), "").into_owned();
    sandbox.file("orchestrate.yaml", &enabled).run(&["status"]).exits(0).prints("extract").prints("clean.R");
    let source =
        std::fs::read_to_string(orchestrate_tests::repository().join("engine/src/source/config/mod.rs")).unwrap();
    for field in Regex::new(r"(?m)^    pub (\w+): ").unwrap().captures_iter(&source) {
        let key = field[1].trim_start_matches("listed_");
        assert!(enabled.contains(&format!("{key}:")), "`init` does not mention `{key}`");
    }
}

#[test]
fn a_config_error_shows_its_line_in_every_command() {
    let sandbox = Sandbox::new();
    sandbox.config("\nscritps: [clean.R]\n");
    for command in ["build", "status", "why", "graph", "clean", "doctor"] {
        sandbox.run(&[command]).exits(2).says("orchestrate.yaml:3").says("scritps: [clean.R]").says("`scripts`");
    }
}

#[test]
fn doctor_fails_only_for_what_this_workspace_needs() {
    let sandbox = steps(&[("greet", "cd . && echo hello")]);
    sandbox.env("PATH", "/nowhere").run(&["doctor"]).exits(0).prints("not needed here");
    sandbox.file("paper.Rmd", "Words.").run(&["doctor"]).exits(1).prints("paper.Rmd needs it").prints("install");
    steps(&[("odd", "no-such-program data")]).run(&["doctor"]).exits(1).prints("no-such-program");
}

#[test]
fn doctor_names_missing_packages_and_the_tracer() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Knitr).chunk("if (FALSE) absentone::f()"));
    sandbox
        .env("ORCHESTRATE_TRACER", "portable")
        .run(&["doctor", "--weave-only"])
        .exits(0)
        .prints("knitr")
        .prints("portable");
    let run = sandbox.revise("if (FALSE) absentone::f()", "library(absentone)").run(&["doctor", "--weave-only"]);
    run.exits(1).prints("install.packages(\"absentone\")");
}

#[test]
fn doctor_reports_a_damaged_store() {
    let sandbox = Sandbox::new();
    sandbox
        .file(".orchestrate/graph.sqlite", "not a database ".repeat(100))
        .run(&["doctor"])
        .exits(1)
        .prints("missing  store");
}

#[test]
fn completions_know_the_commands() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        sandbox.run(&["completions", shell]).exits(0).prints("weave-only");
    }
    sandbox.run(&["completions", "nosuchshell"]).exits(2).says("bash");
}

#[test]
fn the_help_of_each_command_has_examples() {
    let sandbox = Sandbox::new();
    let help = sandbox.run(&["--help"]).exits(0).stdout;
    let commands = help.split_once("Commands:\n").unwrap().1.lines().map_while(|line| line.split_whitespace().next());
    for command in commands.filter(|command| *command != "help") {
        sandbox.run(&[command, "--help"]).exits(0).prints("Examples:");
    }
}
