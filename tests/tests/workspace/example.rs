//! The example workspace does what the manual says of it.

use orchestrate_tests::{Sandbox, repository};

use crate::pipeline::started;

#[test]
fn it_builds_from_a_fresh_clone_and_has_the_graph_in_the_manual() {
    let sandbox = Sandbox::example("workspace");
    sandbox.build();
    assert!(sandbox.has("paper.pdf") && sandbox.has("diet.html"));
    sandbox.run(&["status", "--check"]).exits(0);
    let graph = sandbox.run(&["graph", "--format", "mermaid", "--level", "unit"]).stdout;
    let manual = std::fs::read_to_string(repository().join("docs/workspace.md")).unwrap();
    assert!(manual.contains(&graph), "docs/workspace.md should show\n{graph}");
    // The eighth chick missed a weighing, so the cleaning drops it and the documents are not reached.
    assert_eq!(started(&sandbox.edit("raw/diet-1.csv", "\n8,42,", "\n8,43,").build()), ["extract", "code/clean.R"]);
}
