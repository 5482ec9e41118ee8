//! The three layers of reuse, in each flavour of document.

use orchestrate_tests::{Flavour, Paper, Sandbox};

#[test]
fn each_flavour_gives_the_bytes_of_its_own_tool_after_every_kind_of_edit() {
    for flavour in Flavour::ALL {
        let paper = Paper::new(flavour)
            .chunk("fit <- slow('fit', lm(dist ~ speed, cars))\nslope <- coef(fit)[[2]]")
            .prose("Each mile per hour adds {{round(slope, 1)}} feet.")
            .figure("plot(cars)\nabline(fit, col = 'red')")
            .prose("That is all.");
        let sandbox = Sandbox::with(&paper);
        sandbox.build().ran(["fit"]).matches_clean_run();
        sandbox.build().started_r(0);
        sandbox.revise("That is all", "No more is known").revise("feet", "ft").build().started_r(0).matches_clean_run();
        sandbox.revise("'red'", "'blue'").build().ran([]).started_r(1).matches_clean_run();
    }
}

#[test]
fn a_build_with_nothing_to_do_writes_nothing() {
    let sandbox = Sandbox::with(
        &Paper::new(Flavour::Sweave).chunk("writeLines(readLines('in.txt'), 'out.txt')").figure("plot(1)"),
    );
    sandbox.file("in.txt", "a\n").build();
    let stamps = || {
        sandbox
            .files()
            .into_iter()
            .map(|(name, path)| (name, path.metadata().unwrap().modified().unwrap()))
            .collect::<Vec<_>>()
    };
    let before = stamps();
    sandbox
        .run(&["build", "--weave-only"])
        .exits(0)
        .started_r(0)
        .says("Up to date, 1 unit")
        .says("ran 0 expressions, reused 3, saved");
    assert_eq!(stamps(), before);
}

#[test]
fn an_output_that_comes_out_the_same_keeps_its_time() {
    let sandbox =
        Sandbox::with(&Paper::new(Flavour::Sweave).chunk("writeLines(format(1 + 1), 'out.txt')").figure("plot(1)"));
    sandbox.build();
    let stamps = || ["out.txt", "paper-003.pdf"].map(|name| sandbox.path(name).metadata().unwrap().modified().unwrap());
    let before = stamps();
    sandbox.revise("1 + 1", "2").build().matches_clean_run();
    assert_eq!(stamps(), before);
}

#[test]
fn included_files_and_reused_chunks_are_followed() {
    let paper = Paper::new(Flavour::Sweave)
        .chunk_with("double, eval=FALSE", "x <- x * 2")
        .chunk("x <- slow('x', 1)\n<<double>>");
    let sandbox = Sandbox::with(&paper.prose("\\SweaveInput{part.Rnw}"));
    assert_eq!(sandbox.file("part.Rnw", "<<>>=\nx + 1\n@\n").build().fields("finished", "unit"), ["paper.Rnw"]);
    sandbox.revise("* 2", "* 3").edit("part.Rnw", "+ 1", "+ 5").build().ran([]).matches_clean_run();
}

#[test]
fn what_a_reused_expression_said_is_said_again() {
    let sandbox = Sandbox::with(
        &Paper::new(Flavour::Sweave).chunk("x <- slow('x', { message('halfway'); warning('shaky'); 1 })\nx + 1"),
    );
    sandbox.build();
    sandbox.revise("x + 1", "x + 2").run(&["build", "--weave-only"]).exits(0).ran([]).says("halfway").says("shaky");
}

#[test]
fn a_terminal_shows_the_running_expression_and_its_last_time() {
    let sandbox =
        Sandbox::with(&Paper::new(Flavour::Sweave).chunk("k <- 1\nfit <- slow('fit', Sys.sleep(0.3 + 0 * k))"));
    sandbox.build();
    let command = format!("stty cols 120 rows 24; '{}' build --weave-only", orchestrate_tests::binary().display());
    let screen = sandbox
        .revise("k <- 1", "k <- 2")
        .program("script")
        .args(["-qec", &command, "/dev/null"])
        .env("TERM", "xterm")
        .output()
        .unwrap();
    let line = regex::Regex::new(r"\d\.\d s \(last time [^)]+\) paper\.Rnw:\d+  fit <- slow").unwrap();
    assert!(line.is_match(&String::from_utf8_lossy(&screen.stdout)), "{screen:?}");
}

fn text_of_pdf(sandbox: &Sandbox) -> String {
    String::from_utf8(sandbox.program("pdftotext").args(["paper.pdf", "-"]).output().unwrap().stdout).unwrap()
}

#[test]
fn the_example_paper_becomes_a_pdf_and_its_bibliography_redoes_only_that() {
    let sandbox = Sandbox::example("paper");
    assert_eq!(sandbox.build().events("warning").len(), 0);
    let text = text_of_pdf(&sandbox);
    assert!(text.contains("Azzalini") && text.contains("Figure 1") && !text.contains("??"), "{text}");
    let bibliography = sandbox.read("references.bib").replace("Azzalini", "Azzalino");
    assert_eq!(
        sandbox.file("references.bib", bibliography).build().started_r(0).fields("started", "stage"),
        ["typeset"]
    );
    assert!(text_of_pdf(&sandbox).contains("Azzalino"));
    let turns = sandbox.edit("paper.Rnw", "runs = 16", "runs = 12").build().events("turn");
    let schemes = turns
        .iter()
        .filter(|turn| turn["of"] == 2 && turn["code"].to_string().contains("set.seed"))
        .map(|turn| &turn["turn"]);
    assert_eq!(Vec::from_iter(schemes), [2]);
}

#[test]
fn the_example_report_becomes_a_page_with_its_figures() {
    let sandbox = Sandbox::example("report");
    sandbox.build();
    assert_eq!(sandbox.read("report.html").matches(" src=\"data:image/png").count(), 2);
    sandbox.build().started_r(0);
}

#[test]
fn a_knitr_paper_and_a_markdown_paper_become_pdfs() {
    for paper in [Paper::new(Flavour::KnitrLatex), Paper::new(Flavour::Render).header("output: pdf_document")] {
        let sandbox = Sandbox::with(&paper.figure("x <- slow('x', 6 * 7)\nplot(x)").prose("The answer is {{x}}."));
        sandbox.run(&["build"]).exits(0);
        sandbox.revise("The answer", "The result").run(&["build"]).exits(0).ran([]);
        assert!(text_of_pdf(&sandbox).contains("The result is 42."));
        sandbox.run(&["build"]).says("Up to date");
    }
}
