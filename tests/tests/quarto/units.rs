//! Finding Quarto's units, and doing without Quarto. None of these starts it.

use std::os::unix::fs::symlink;

use orchestrate_tests::Sandbox;

use crate::{qmd, workspace};

fn units(sandbox: &Sandbox, arguments: &[&str]) -> Vec<String> {
    let run = sandbox.run(&[&["status"], arguments].concat());
    let names = run.stdout.lines().filter_map(|line| line.split_whitespace().nth(1)?.strip_suffix(':'));
    let mut names = Vec::from_iter(names.map(str::to_owned));
    names.sort();
    names
}

/// Gives the sandbox a PATH with all the programs of ours but `quarto`.
fn without_quarto(sandbox: &Sandbox) {
    let bin = sandbox.outside("bin");
    let folders = std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect::<Vec<_>>();
    for entry in folders.iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten() {
        (entry.file_name() != "quarto").then(|| symlink(entry.path(), bin.join(entry.file_name())));
    }
    sandbox.env("PATH", bin.to_str().unwrap());
}

#[test]
fn a_document_is_a_unit_unless_another_includes_it() {
    let sandbox = workspace(&[("a.qmd", "{{< include parts/b.qmd >}}\n"), ("parts/b.qmd", ""), ("c.QMD", "")]);
    assert_eq!(units(&sandbox, &[]), ["a.qmd", "c.QMD"]);
    assert_eq!(units(&sandbox, &["parts/b.qmd"]), ["a.qmd"]);
}

#[test]
fn a_project_is_one_unit_with_the_pages_that_it_renders() {
    let sandbox = workspace(&[
        ("site/_quarto.yml", "project:\n  render: ['*.qmd', old.Rmd]\n"),
        ("site/index.qmd", ""),
        ("site/posts/a.qmd", ""),
        ("site/old.Rmd", ""),
        ("site/vignette.Rmd", ""),
        ("site/slides/_quarto.yaml", ""),
        ("site/slides/talk.md", ""),
    ]);
    assert_eq!(units(&sandbox, &[]), ["site/_quarto.yml", "site/slides/_quarto.yaml", "site/vignette.Rmd"]);
    assert_eq!(units(&sandbox, &["site/posts/a.qmd"]), ["site/_quarto.yml"]);
}

#[test]
fn a_project_is_the_workspace_of_the_folders_in_it() {
    let sandbox = workspace(&[("_quarto.yml", ""), ("posts/a.qmd", "")]);
    let output = sandbox.remove("orchestrate.yaml").command(&["status"]).current_dir(sandbox.path("posts")).output();
    assert!(String::from_utf8(output.unwrap().stdout).unwrap().contains(" _quarto.yml: "));
}

#[test]
fn what_a_step_or_a_script_renders_is_no_unit() {
    let files = ["a.qmd", "b.qmd", "c.qmd", "site/_quarto.yml", "site/index.qmd"].map(|name| (name, ""));
    let sandbox = workspace(&files);
    let steps = "steps:\n  - { name: one, run: quarto render a.qmd --to pdf }\n  - { name: all, run: cd site && quarto render }";
    sandbox.file("all.R", "quarto::quarto_render('b.qmd')").config(&format!("scripts: [all.R]\n{steps}"));
    assert_eq!(units(&sandbox, &[]), ["all", "all.R", "c.qmd", "one"]);
}

#[test]
fn a_parameter_must_be_declared() {
    let sandbox = workspace(&[("a.qmd", &qmd("r", "params: { count: 1 }", &[]))]);
    sandbox.run(&["build", "-n", "-P", "count=2"]).exits(0);
    sandbox.run(&["build", "-n", "-P", "cuont=2"]).exits(2).says("did you mean `count`?");
}

#[test]
fn without_quarto_the_other_units_are_built_and_it_says_how_to_get_it() {
    let sandbox = workspace(&[("a.qmd", &qmd("r", "", &["1"])), ("z.Rmd", &qmd("r", "", &["1"]))]);
    without_quarto(&sandbox);
    sandbox.run(&["build", "-j1", "--weave-only"]).exits(1).says("Quarto is not installed").says("install it ");
    assert!(sandbox.has("z.md"));
    sandbox.run(&["doctor"]).exits(1).prints("not installed, and a.qmd needs it");
}
