//! The commands other than `build`, on Quarto's units.

use crate::{MARKDOWN, qmd, workspace};

fn project() -> orchestrate_tests::Sandbox {
    workspace(&[
        ("_quarto.yml", "format: gfm\n"),
        ("a.qmd", &qmd("r", "", &["{slow}", "#| label: read\nn <- slow('n', scan('n.txt', quiet = TRUE))", "n"])),
        ("n.txt", "41\n"),
    ])
}

#[test]
#[ignore = "needs Quarto"]
fn the_code_of_a_page_can_be_looked_into_after_its_prose_has_moved_it() {
    let sandbox = project();
    sandbox.build();
    sandbox.edit("a.qmd", "Words.", "Two\nlines.").build();
    sandbox.run(&["show", "a.qmd:n"]).exits(0).prints("41");
    sandbox.run(&["graph", "--format", "mermaid"]).exits(0).prints("n.txt");
    sandbox.file("n.txt", "42\n").run(&["status"]).prints("a.qmd:20");
    sandbox.run(&["why", "a.qmd:read"]).exits(0).prints("n.txt");
    sandbox.run(&["pin", "a.qmd:read"]).exits(0);
    sandbox.build().ran([]).prints("a pinned result is out of date");
    sandbox.run(&["unpin", "a.qmd:read"]).exits(0);
    sandbox.build().ran(["n"]);
    sandbox.try_build(&["-B", "a.qmd:read"]).exits(0).ran(["n"]);
    sandbox.run(&["doctor"]).exits(0).prints("Quarto");
    sandbox.run(&["clean"]).exits(0);
    assert!(!sandbox.has("a.md"));
}

#[test]
#[ignore = "needs Quarto"]
fn another_workspace_takes_the_results_from_the_shared_cache() {
    let python = qmd("python", MARKDOWN, &["print('p', file=open('runs.log', 'a'), flush=True)"]);
    let [ours, theirs] = [project(), project()];
    let config = format!("cache: {{ remote: {} }}", ours.outside("shared").display());
    std::fs::create_dir(ours.outside("shared")).unwrap();
    for sandbox in [&ours, &theirs] {
        sandbox.file("b.qmd", &python).config(&config).env("PATH", &std::env::var("PATH").unwrap());
    }
    ours.build().ran(["n", "p"]);
    ours.run(&["cache", "push"]).exits(0);
    theirs.run(&["cache", "pull"]).exits(0);
    theirs.build().ran([]);
    assert_eq!([ours.read("a.md"), ours.read("b.md")], [theirs.read("a.md"), theirs.read("b.md")]);
}
