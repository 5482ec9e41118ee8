//! An error points at the line of the document, or of what that includes.

use orchestrate_tests::Sandbox;

use crate::{MARKDOWN, qmd, workspace};

#[track_caller]
fn fails_at(sandbox: &Sandbox, place: &str, words: &str) {
    sandbox.run(&["build"]).exits(1).says(&format!("--> {place}:")).says(words);
}

#[test]
#[ignore = "needs Quarto"]
fn in_r_code() {
    let text =
        qmd("r", MARKDOWN, &["1"]) + "\n{{< include _b.qmd >}}\n\nIt is `{r} 2`.\n\n```{r}\n#| echo: true\n3\n```\n";
    let sandbox = workspace(&[("a.qmd", &text), ("_b.qmd", "More.\n\n```{r}\n4\n5\n```\n")]);
    sandbox.build();
    let (good, files) =
        (sandbox.read("a.md"), Vec::from_iter(sandbox.files().into_keys().filter(|it| !it.starts_with('.'))));
    fails_at(sandbox.edit("_b.qmd", "5", "stop('no five')"), "_b.qmd:5", "no five");
    fails_at(
        sandbox.edit("_b.qmd", "stop('no five')", "5").edit("a.qmd", "} 2`", "} two`"),
        "a.qmd:14",
        "'two' not found",
    );
    fails_at(sandbox.edit("a.qmd", "two", "2").edit("a.qmd", "true", "!expr maybe"), "a.qmd:16", "'maybe' not found");
    assert_eq!(sandbox.read("a.md"), good);
    assert_eq!(Vec::from_iter(sandbox.files().into_keys().filter(|it| !it.starts_with('.'))), files);
}

#[test]
#[ignore = "needs Quarto"]
fn in_python_code() {
    let sandbox = workspace(&[("a.qmd", &qmd("python", MARKDOWN, &["#| echo: false\nn = 0\n1 / n"]))]);
    fails_at(&sandbox, "a.qmd:11", "ZeroDivisionError: division by zero");
}

#[test]
#[ignore = "needs Quarto"]
fn in_what_quarto_itself_reads() {
    let sandbox = workspace(&[("a.qmd", &qmd("r", "toc: maybe", &[]))]);
    fails_at(&sandbox, "a.qmd:3", "must instead be `true` or `false`");
    fails_at(sandbox.file("a.qmd", qmd("r", "bibliography: no.bib", &[])), "a.qmd:3", "no.bib not found");
    fails_at(sandbox.file("a.qmd", "Words.\n\n{{< include _no.qmd >}}\n"), "a.qmd:3", "_no.qmd");
    fails_at(sandbox.file("a.qmd", qmd("r", "a: [b\nc: d", &[])), "a.qmd:4", "invalid YAML");
    sandbox.file("a.qmd", "Words.\n").file("_quarto.yml", "project:\n  type: book\nbook:\n  chapters: [index.qmd]\n");
    fails_at(&sandbox, "_quarto.yml:4", "index.qmd");
}
