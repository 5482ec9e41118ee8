//! Single documents with the knitr engine.

use orchestrate_tests::Saving;

use crate::{ALL, MARKDOWN, qmd, workspace};

const RENDER: &str = "quarto render a.qmd --quiet";

#[test]
#[ignore = "needs Quarto"]
fn each_edit_runs_only_what_it_reaches() {
    let body = "{{< include _fit.qmd >}}\n\n@fig-v has `{r} slow('n', length(v))` or `r sum(v)`.\n\n\
                ```{r}\n#| label: fig-v\n#| fig-cap: Values\nplot(slow('plot', v))\n```\n";
    let sandbox = workspace(&[
        ("a.qmd", &format!("{}\n{body}", qmd("r", "params: { count: 3 }", &["{slow}"]))),
        ("_fit.qmd", "Included.\n\n```{r}\nv <- slow('v', seq_len(params$count) * scan('n.txt', quiet = TRUE))\n```\n"),
        ("n.txt", "2\n"),
    ]);
    sandbox.build().ran(["v", "n", "plot"]).started_r(1);
    assert!(sandbox.build().events("started").is_empty());
    sandbox.edit("a.qmd", " has ", " shows ").edit("_fit.qmd", "Included", "Taken in");
    sandbox.run(&["status"]).prints("its prose changed");
    sandbox.build().started_r(0).matches(RENDER, ALL);
    sandbox.edit("a.qmd", "Values", "Numbers").edit("a.qmd", "title: T", "title: U").build().ran([]);
    sandbox.file("n.txt", "3\n").build().ran(["v", "n", "plot"]).matches(RENDER, ALL);
    sandbox.try_build(&["-P", "count=4"]).exits(0).matches(&format!("{RENDER} -P count:4"), ALL);
}

#[test]
#[ignore = "needs Quarto"]
fn prose_needs_no_r_however_the_file_was_saved() {
    for saving in &Saving::ALL[1..] {
        let sandbox = workspace(&[("a.qmd", &saving.of(&qmd("r", MARKDOWN, &["1 + 1"])))]);
        sandbox.build();
        sandbox.edit("a.qmd", "Words", "More words").run(&["status"]).prints("its prose changed");
        sandbox.build().started_r(0).matches(RENDER, ALL);
    }
}

#[test]
#[ignore = "needs Quarto"]
fn what_quarto_puts_into_packages_ties_no_steps_together() {
    let widget = "htmlwidgets::createWidget('w', list(slow('widget', 1)), package = 'htmlwidgets', elementId = 'w')";
    let tag = "htmltools::tags$b(slow('tag', htmltools::htmlPreserve('x')))";
    let sandbox = workspace(&[("a.qmd", &qmd("r", "", &["{slow}", tag, widget, "htmltools::tags$i(1)"]))]);
    sandbox.build().ran(["tag", "widget"]);
    sandbox.edit("a.qmd", "i(1)", "i(2)").build().ran([]).started_r(1).matches(RENDER, ALL);
}

#[test]
#[ignore = "needs Quarto"]
fn a_committed_output_is_no_input() {
    let sandbox = workspace(&[("a.qmd", &qmd("r", MARKDOWN, &["1 + 1"])), ("a.md", "Old.\n")]);
    let run = sandbox.build().matches(RENDER, ALL);
    assert!(!run.stdout.contains("is an input"), "{}", run.stdout);
}

#[test]
#[ignore = "needs Quarto"]
fn formats_share_their_results() {
    let sandbox = workspace(&[(
        "a.qmd",
        &qmd("r", "format: { gfm: default, docx: default }", &["{slow}", "x <- slow('x', 1)", "x"]),
    )]);
    sandbox.try_build(&["--to", "gfm"]).exits(0).ran(["x"]);
    assert!(!sandbox.has("a.docx"));
    sandbox.try_build(&["--to", "all"]).exits(0).ran([]).matches(RENDER, ALL);
}

#[test]
#[ignore = "needs Quarto"]
fn a_second_attempt_finds_the_files_as_the_first_did() {
    let cells = [
        "{slow}",
        "dir.create('out'); cat('once\\n', file = 'out/log.txt', append = TRUE); plot(1)",
        "lines <- slow('open', textConnection(letters))",
        "c(eval(parse(text = 'nchar(1)')), readLines('out/log.txt'))",
    ];
    let sandbox = workspace(&[("a.qmd", &qmd("r", MARKDOWN, &cells))]);
    sandbox.build();
    let hidden_need = "readLines(get(paste0(\"lin\", \"es\")), 1)";
    sandbox.edit("a.qmd", "nchar(1)", hidden_need).build().started_r(2).matches(RENDER, ALL);
}

#[test]
#[ignore = "needs Quarto"]
fn code_that_reads_the_text_sees_an_edit_of_prose() {
    let sandbox = workspace(&[("a.qmd", &qmd("r", MARKDOWN, &["sum(nchar(readLines(knitr::current_input())))"]))]);
    sandbox.build();
    sandbox.edit("a.qmd", "Words", "Many more words").build().matches(RENDER, ALL);
}

#[test]
#[ignore = "needs Quarto"]
fn a_variable_in_a_shortcode_is_an_input() {
    let sandbox = workspace(&[("a.qmd", &(qmd("r", MARKDOWN, &[]) + "{{< env ARM >}}\n"))]);
    sandbox.env("ARM", "left").build().started_r(0);
    sandbox.env("ARM", "right").build();
    assert!(sandbox.read("a.md").contains("right"));
}

#[test]
#[ignore = "needs Quarto"]
fn the_portable_tracer_follows_edits_too() {
    let text = qmd("r", MARKDOWN, &["{slow}", "slow('n', readLines('n.txt'))", "plot(1)"]);
    let sandbox = workspace(&[("a.qmd", &text), ("n.txt", "1\n")]);
    sandbox.env("ORCHESTRATE_TRACER", "portable").build().ran(["n"]);
    assert!(sandbox.build().events("started").is_empty());
    sandbox.edit("a.qmd", "Words", "Prose").build().ran([]);
    sandbox.file("n.txt", "2\n").build().ran(["n"]).matches(RENDER, ALL);
}
