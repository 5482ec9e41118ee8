//! Websites, books and plain projects.

use orchestrate_tests::{Sandbox, eventually};

use crate::{ALL, qmd, workspace};

const RENDER: &str = "quarto render --quiet";
const SITE: &str = "project: { type: website }\nwebsite: { title: Study, sidebar: { contents: auto } }\n";

#[test]
#[ignore = "needs Quarto"]
fn only_the_stale_pages_of_a_site_start_r() {
    let page = |tag: &str| qmd("r", "", &["{slow}", &format!("slow('{tag}', readLines('{tag}.txt'))"), "plot(1)"]);
    let sandbox = workspace(&[
        ("_quarto.yml", SITE),
        ("index.qmd", &qmd("r", "listing: { contents: posts, fields: [title], type: table, sort: title }", &[])),
        ("posts/a.qmd", &page("a")),
        ("posts/b.qmd", &page("b")),
        ("posts/a.txt", "1\n"),
        ("posts/b.txt", "1\n"),
    ]);
    // A listing holds the times of its files.
    let timeless = r"^(_site/(posts|site_libs|search|listings)|posts|[a-z]+\.)";
    sandbox.build().ran(["a", "b"]).started_r(2);
    assert!(sandbox.build().events("started").is_empty());
    sandbox.edit("posts/a.qmd", "Words", "Prose").edit("_quarto.yml", "Study", "Trial").build().started_r(0);
    sandbox.file("posts/b.txt", "2\n").build().ran(["b"]).started_r(1).matches(RENDER, timeless);
    sandbox.remove("posts/b.qmd").file("posts/_metadata.yml", "execute: { echo: false }\n");
    sandbox.build().ran([]).matches(RENDER, timeless);
}

#[test]
#[ignore = "needs Quarto"]
fn a_frozen_result_is_never_used_and_is_written_as_quarto_would() {
    let sandbox = workspace(&[
        ("_quarto.yml", "project: { type: default }\nformat: gfm\nexecute: { freeze: true }\n"),
        ("a.qmd", &qmd("r", "", &["readLines('n.txt')", "plot(1)"])),
        ("n.txt", "1\n"),
    ]);
    assert!(sandbox.program("quarto").args(["render", "--quiet"]).status().unwrap().success());
    sandbox.remove("a.md").remove("a_files").file("_freeze/gone/execute-results/md.json", "{}");
    sandbox.file("n.txt", "2\n").build().matches(RENDER, ALL);
    sandbox.edit("a.qmd", "Words", "Prose").build().started_r(0).matches(RENDER, ALL);
    assert!(sandbox.build().events("started").is_empty());
}

#[test]
#[ignore = "needs Quarto"]
fn the_last_good_pages_stay_while_code_runs_and_after_it_has_failed() {
    let sandbox = workspace(&[("_quarto.yml", SITE), ("index.qmd", &qmd("r", "", &["1 + 1"]))]);
    sandbox.build();
    let (page, log) = (sandbox.read("_site/index.html"), sandbox.outside("paused"));
    let pause = format!("file.create({log:?}); while (file.exists({log:?})) Sys.sleep(0.05); stop('no')");
    let mut build = sandbox.edit("index.qmd", "1 + 1", &pause).command(&["build", "-q"]).spawn().unwrap();
    eventually("the code to run", || log.exists());
    let shown = std::fs::read_to_string(sandbox.path("_site/index.html")).ok();
    std::fs::remove_file(log).unwrap();
    assert!(!build.wait().unwrap().success());
    assert!(shown.as_ref() == Some(&page) && sandbox.read("_site/index.html") == page);
}

#[test]
#[ignore = "needs Quarto"]
fn references_between_chapters_follow_an_edit() {
    let figure = |name: &str| format!("```{{r}}\n#| label: fig-{name}\n#| fig-cap: A plot\nplot(1)\n```\n\n");
    let sandbox = workspace(&[
        ("_quarto.yml", "project: { type: book }\nbook: { title: B, chapters: [index.qmd, a.qmd] }\n"),
        ("index.qmd", "# One\n\nSee @fig-b, of `{r} 1 + 1`.\n"),
        ("a.qmd", &format!("# Two\n\nWords.\n\n{}", figure("b"))),
    ]);
    sandbox.build();
    sandbox.edit("a.qmd", "Words.\n\n", &figure("a")).build().started_r(1).matches(RENDER, ALL);
}

#[test]
#[ignore = "needs Quarto"]
fn profiles_variables_and_scripts_are_the_projects_own() {
    let sandbox = workspace(&[
        ("_quarto.yml", "project: { pre-render: pre.R, post-render: sh post.sh }\nformat: gfm\n"),
        ("_quarto-brief.yml", "execute: { echo: false }\n"),
        ("_environment", "ARM=left\n"),
        ("pre.R", "{slow}\nwriteLines(slow('pre', 'made'), 'made.txt')\n"),
        ("post.sh", "wc -c < a.md > size.txt\n"),
        (
            "a.qmd",
            &qmd(
                "r",
                "",
                &["{slow}", "slow('a', Sys.getenv('ARM'))", "Sys.getenv('QUARTO_PROFILE')", "readLines('made.txt')"],
            ),
        ),
    ]);
    sandbox.build().ran(["pre", "a"]);
    sandbox.edit("a.qmd", "Words", "More words").build().started_r(0).matches(RENDER, ALL);
    sandbox.file("_environment", "ARM=right\n").env("QUARTO_PROFILE", "brief").build().ran(["a"]).matches(RENDER, ALL);
    sandbox.config("rules: { pre.R: { always: true } }").build().ran(["pre"]);
    sandbox.build().ran(["pre"]).started_r(1);
}

#[test]
#[ignore = "needs Quarto"]
fn the_example_builds_and_verifies() {
    let sandbox = Sandbox::example("website");
    sandbox.build();
    sandbox.edit("model.qmd", "The intervals", "These intervals").build().started_r(0);
    assert!(sandbox.read("_site/model.html").contains("These intervals come from 4000"));
    sandbox.run(&["verify"]).exits(0);
}
