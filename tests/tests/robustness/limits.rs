//! What is past the limits is refused before R starts.

use orchestrate_tests::Sandbox;

#[track_caller]
fn refuses(sandbox: &Sandbox, message: &str) {
    sandbox.run(&["build", "--weave-only"]).exits(1).started_r(0).says(message);
}

fn child(name: &str) -> String {
    format!("```{{r child='{name}'}}\n```\n")
}

#[test]
fn a_cycle_of_includes_is_shown() {
    let sandbox = Sandbox::new();
    for (name, next) in [("a", "b"), ("b", "c"), ("c", "a")] {
        sandbox.file(&format!("{name}.Rnw"), format!("\\SweaveInput{{{next}.Rnw}}\n"));
    }
    sandbox.run(&["build", "-k"]).exits(1).started_r(0).says("a.Rnw -> b.Rnw -> c.Rnw -> a.Rnw").says("c.Rnw:1");
    refuses(Sandbox::new().file("a.Rmd", child("a.Rmd")), "in a cycle: a.Rmd -> a.Rmd");
}

#[test]
fn a_cycle_counts_when_only_a_child_changes_and_not_when_it_is_switched_off() {
    let sandbox = Sandbox::new();
    sandbox.file("a.Rmd", child("_b.Rmd")).file("_b.Rmd", "```{r child='a.Rmd', eval=FALSE}\n```\n");
    sandbox.run(&["build", "--weave-only"]).exits(0).started_r(1);
    refuses(sandbox.file("_b.Rmd", child("a.Rmd")), "a.Rmd -> _b.Rmd -> a.Rmd");
}

#[test]
fn includes_may_not_nest_without_bound() {
    let sandbox = Sandbox::new();
    for level in 0..70 {
        sandbox.file(&format!("_{level}.Rmd"), child(&format!("_{}.Rmd", level + 1)));
    }
    refuses(sandbox.file("a.Rmd", child("_0.Rmd")), "more than 64 deep");
}

#[test]
fn an_alias_bomb_is_refused_in_a_header_and_in_the_config() {
    let levels = (1..20).map(|level| format!("l{level}: &l{level} [{}]\n", format!("*l{}, ", level - 1).repeat(9)));
    let bomb = format!("l0: &l0 lol\n{}", levels.collect::<String>());
    refuses(Sandbox::new().file("a.Rmd", format!("---\ndate: !r Sys.Date()\n{bomb}---\n")), "aliases repeat too much");
    refuses(Sandbox::new().file("a.Rmd", format!("---\na: {}\n---\n", "[".repeat(100_000))), "nested more than");
    Sandbox::new().config(&bomb).run(&["build"]).exits(2).says("orchestrate.yaml");
}

#[test]
fn a_huge_document_is_refused() {
    let sandbox = Sandbox::new();
    std::fs::File::create(sandbox.path("a.Rnw")).unwrap().set_len(33 << 20).unwrap();
    refuses(&sandbox, "larger than 32 MiB");
}
