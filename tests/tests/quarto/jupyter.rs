//! Documents with the Jupyter engine.

use crate::{ALL, MARKDOWN, qmd, workspace};

const READ: &str = "print('n', file=open('runs.log', 'a'), flush=True)\nn = int(open('n.txt').read())\nn + 1";
const RENDER: &str = "quarto render a.qmd --quiet --no-execute-daemon";

#[test]
#[ignore = "needs Quarto"]
fn a_kernel_starts_only_when_code_or_its_files_change() {
    let text = qmd("python", MARKDOWN, &[READ, "open('out.txt', 'w').write(str(n))"]) + "\nIt is `{python} n`.\n";
    let sandbox = workspace(&[("a.qmd", &text), ("n.txt", "4\n")]);
    sandbox.build().ran(["n"]);
    assert!(sandbox.file("notes.txt", "").build().events("started").is_empty());
    sandbox.remove("out.txt").edit("a.qmd", "It is", "# New\n\nThat is").edit("a.qmd", "title: T", "title: U");
    sandbox.build().ran([]).matches(RENDER, ALL);
    sandbox.file("n.txt", "5\n").build().ran(["n"]).matches(RENDER, ALL);
    sandbox.edit("a.qmd", "} n`", "} n * 2`").build().ran(["n"]);
}

#[test]
#[ignore = "needs Quarto"]
fn a_module_counts_although_python_has_read_only_its_compiled_copy() {
    let sandbox =
        workspace(&[("a.qmd", &qmd("python", MARKDOWN, &["import own\nown.n + 100"])), ("own.py", "n = 1\n")]);
    sandbox.env("PYTHONDONTWRITEBYTECODE", "").build();
    assert!(sandbox.has("__pycache__"));
    sandbox.edit("a.qmd", "100", "200").build();
    sandbox.file("own.py", "n = 2\n").build();
    assert!(sandbox.read("a.md").contains("202"));
}

#[test]
#[ignore = "needs Quarto"]
fn a_pin_on_a_cell_holds_the_page() {
    let sandbox =
        workspace(&[("a.qmd", &qmd("python", MARKDOWN, &[&format!("#| label: read\n{READ}")])), ("n.txt", "4\n")]);
    sandbox.build();
    sandbox.run(&["pin", "a.qmd:read"]).exits(0);
    sandbox.file("n.txt", "5\n").build().ran([]).prints("a pinned result is out of date");
    sandbox.run(&["unpin", "a.qmd"]).exits(0);
    sandbox.build().ran(["n"]);
}

#[test]
#[ignore = "needs Quarto"]
fn the_random_ids_of_cells_do_not_trip_verify() {
    let sandbox = workspace(&[("a.qmd", &qmd("python", "format: html\nminimal: true", &["1 + 1"]))]);
    sandbox.build();
    sandbox.run(&["verify"]).exits(0);
}
