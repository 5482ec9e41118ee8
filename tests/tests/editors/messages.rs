//! `--message-format short`, and the manual's recipes for it.

use std::fs;
use std::os::unix::fs::symlink;

use orchestrate_tests::{Run, Sandbox, binary, repository};
use regex::Regex;

use crate::{article, output_of, project};

const SHORT: &str = "--message-format=short";

fn diagnostics(run: &Run) -> Vec<String> {
    let lines = run.stderr.lines().filter(|line| line.contains("error:") || line.contains("warning:"));
    lines.map(str::to_owned).collect()
}

/// The manual's first block of code in this language.
fn recipe(language: &str) -> String {
    let manual = fs::read_to_string(repository().join("docs/editors.md")).unwrap();
    manual.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0.to_owned()
}

fn failing() -> Sandbox {
    project("", &[("my doc/p.Rnw", &article("<<>>=\n  stop('one\\ntwo')\n@")), ("other/notes", "")])
}

#[test]
fn a_diagnostic_is_one_line_with_a_path_from_where_the_editor_is() {
    let sandbox = failing();
    for (folder, path) in [(".", "my doc/p.Rnw"), ("my doc", "p.Rnw"), ("other", "../my doc/p.Rnw")] {
        let run = sandbox.run(&["-C", folder, "build", SHORT, "--color=always", "-q"]).exits(1);
        assert_eq!(diagnostics(&run), [format!("{path}:4:3: error: one two")]);
    }
}

#[test]
fn on_a_terminal_such_as_that_of_emacs_no_codes_come_before_the_path() {
    let (sandbox, command) = (failing(), format!("'{}' build {SHORT}; true", binary().display()));
    let shown = output_of(sandbox.env("TERM", "xterm"), "script", &["-qec", &command, "/dev/null"]);
    assert!(shown.starts_with("my doc/p.Rnw:4:3: error: ") && !shown.contains('\u{1b}'), "{shown:?}");
}

#[test]
fn every_command_takes_it() {
    let sandbox = project("\nscritps: a.R", &[]);
    for command in ["build", "verify", "status", "why", "graph", "clean", "doctor", "cache ls", "show a"] {
        let run = sandbox.run(&Vec::from_iter(command.split(' ').chain([SHORT]))).exits(2);
        assert!(run.stderr.starts_with("orchestrate.yaml:3:1: error: unknown key `scritps`"), "{}", run.stderr);
        assert_eq!(run.says("(help: did you mean `scripts`?)").stderr.lines().count(), 1);
    }
}

#[test]
fn one_with_no_line_points_at_its_unit_or_at_nothing() {
    let config = "steps:\n  - name: add\n    run: cat a.txt && echo more >> a.txt";
    let sandbox = project(config, &[("a.txt", "some\n"), ("p.Rnw", &article(""))]);
    let mut found = diagnostics(&sandbox.run(&["build", "-k", SHORT]).exits(1));
    found.sort();
    assert!(found[0].starts_with("orchestrate.yaml:3:1: warning: a.txt is an input"), "{found:?}");
    assert!(found[1].starts_with("p.Rnw:1:1: error: LaTeX: LaTeX made no pages"), "{found:?}");
    assert!(sandbox.run(&["build", "absent", SHORT]).exits(2).stderr.starts_with("orchestrate: error: `absent`"));
    sandbox
        .config("steps: [{ name: odd, run: no-such-program }]")
        .run(&["doctor", SHORT])
        .exits(1)
        .says("orchestrate: error: ");
}

#[test]
fn a_finding_of_verify_is_one_too() {
    let sandbox = project("scripts: a.R", &[("a.R", "\nx <- runif(1)\n")]);
    let run = sandbox.run(&["verify", SHORT]).exits(1).prints("Not reproducible");
    assert!(
        matches!(&diagnostics(&run)[..], [one] if one.starts_with("a.R:2:1: error: `x` differs")),
        "{}",
        run.stderr
    );
}

#[test]
fn vim_jumps_to_the_error_by_the_manuals_recipe() {
    let sandbox = failing();
    symlink(binary(), sandbox.outside("bin/orchestrate")).unwrap();
    let report = "silent make\ncall writefile([expand('%'), line('.'), col('.'), \
                  len(filter(getqflist(), 'v:val.valid'))], 'found')\nqall!\n";
    sandbox.file("try.vim", recipe("vim") + report);
    output_of(&sandbox, "vim", &["-N", "-u", "NONE", "-i", "NONE", "-n", "-es", "-S", "try.vim"]);
    assert_eq!(sandbox.read("found"), "my doc/p.Rnw\n4\n3\n1\n");
}

#[test]
fn the_manuals_pattern_for_vs_code_takes_warnings_and_no_progress() {
    let tasks: serde_json::Value = serde_json::from_str(&recipe("json")).unwrap();
    let pattern = &tasks["tasks"][0]["problemMatcher"]["pattern"];
    let sandbox = project("", &[("p.Rnw", &article("<<>>=\nx <- 1:2:3\n@\n  See \\ref{none}."))]);
    let run = sandbox.run(&["build", "-v", SHORT]).exits(0);
    let regex = Regex::new(pattern["regexp"].as_str().unwrap()).unwrap();
    let parts = |found: regex::Captures| {
        ["file", "line", "column", "severity", "message"]
            .map(|key| found[pattern[key].as_u64().unwrap() as usize].to_owned())
    };
    let found = Vec::from_iter(run.stderr.lines().filter_map(|line| regex.captures(line)).map(parts));
    assert_eq!(found, [["p.Rnw", "6", "3", "warning", "LaTeX: reference `none` is undefined"]]);
}
