//! Books, and what only looks like one.

use crate::{project, r, rmd};

const PAGES: &str =
    "site: bookdown::bookdown_site\noutput:\n  bookdown::gitbook: default\n  bookdown::pdf_book: default";

fn native() -> String {
    r("bookdown::render_book(\"index.Rmd\", quiet = TRUE)")
}

#[test]
fn a_book_whose_code_lists_its_folder_builds_again() {
    for tracer in ["auto", "portable"] {
        let index =
            rmd("site: bookdown::bookdown_site\noutput: bookdown::pdf_book", &["list.files(pattern = 'csv$|^_book$')"]);
        let sandbox = project(&format!("tracer: {tracer}"), &[("index.Rmd", &index)]);
        sandbox.build();
        sandbox.file("new.csv", "1\n").edit("index.Rmd", "Words", "Text").build().matches(&native(), "pdf$");
    }
}

#[test]
fn chapters_in_sessions_of_their_own_are_reused() {
    let chapter =
        "# Two\n\n```{r}\n{slow}\nexists('first')\nx <- slow('x', 1)\n```\n\n```{r}\nplot(cars)\nx + 1\n```\n";
    let index = rmd(PAGES, &["first <- 1"]) + "\n# One\n";
    let sandbox = project("", &[("_bookdown.yml", "new_session: yes\n"), ("index.Rmd", &index), ("02.Rmd", chapter)]);
    sandbox.build().ran(["x"]).matches(&native(), "^_book/");
    sandbox.build().started_r(0);
    sandbox.edit("index.Rmd", "Words", "Text").build().ran([]).matches(&native(), "^_book/");
    sandbox.edit("02.Rmd", "x + 1", "x + 2").build().ran([]).matches(&native(), "^_book/");
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn a_book_gets_its_pdf_beside_its_pages_with_the_code_run_once() {
    let index = rmd(PAGES, &["{slow}\nx <- slow('x', 1)", "x + 1"]) + "\n# One\n";
    let sandbox = project("", &[("index.Rmd", &index)]);
    let all = r("bookdown::render_book(\"index.Rmd\", \"all\", quiet = TRUE)");
    sandbox.try_build(&["--to", "all"]).exits(0).ran(["x"]).matches(&all, r"^_book/[^/]*\.(html|pdf)$");
    sandbox.edit("index.Rmd", "x + 1", "x + 2").build().ran([]);
    sandbox.try_build(&["--to", "pdf"]).exits(0).ran([]).matches(&all, r"^_book/[^/]*\.(html|pdf)$");
    sandbox.build().started_r(0);
    sandbox.try_build(&["--to", "pdf"]).exits(0).started_r(0);
}

#[test]
fn committed_figures_that_bookdown_moves_about_leave_the_book_fresh() {
    let index = rmd(PAGES, &["plot(cars)"]) + "\n# One\n";
    let sandbox = project("", &[("_bookdown.yml", "new_session: yes\n"), ("index.Rmd", &index)]);
    assert!(sandbox.program("sh").args(["-c", &native()]).status().unwrap().success());
    sandbox.try_build(&["--to", "gitbook", "--to", "epub"]).exits(0);
    sandbox.try_build(&["--to", "gitbook", "--to", "epub"]).exits(0).started_r(0);
}

#[test]
fn a_lone_paper_is_no_book() {
    let paper = rmd("site: bookdown::bookdown_site\noutput: bookdown::word_document2", &["1"]);
    let sandbox = project("", &[("paper.Rmd", &paper), ("_bookdown.yml", "language: {label: {fig: 'Abb. '}}\n")]);
    sandbox.build().matches(&r("rmarkdown::render(\"paper.Rmd\", quiet = TRUE)"), "");
}

#[test]
fn a_typo_gets_no_note_about_earlier_outputs() {
    let sandbox = project("", &[("index.Rmd", &(rmd(PAGES, &["mean(1)"]) + "\n# One\n"))]);
    sandbox.build();
    for typo in ["maen(1)", "mean(1"] {
        sandbox.file("index.Rmd", rmd(PAGES, &[typo]) + "\n# One\n");
        let run = sandbox.run(&["build"]).exits(1).says("index.Rmd:");
        assert!(!run.stderr.contains("= help") && !run.stderr.contains("_book"), "{}", run.stderr);
    }
}
