//! Files that several documents write.

use crate::{MARKDOWN, project, r, rmd};

fn paper(name: &str) -> String {
    format!(
        "% !Rnw weave = knitr\n\\documentclass{{article}}\n\\begin{{document}}\nWords.\n<<echo=FALSE, fig.height=3>>=\n{{slow}}\nslow('{name}', plot(1:3, main = '{name}'))\n@\n\\end{{document}}\n"
    )
}

#[test]
fn two_papers_that_draw_under_one_name_each_get_their_own_figure() {
    let sandbox = project("", &[("a.Rnw", &paper("Apple")), ("b.Rnw", &paper("Berry"))]);
    let native = "for n in a b; do Rscript -e \"knitr::knit('$n.Rnw')\" && pdflatex $n.tex; done";
    let build = || sandbox.try_build(&["-j", "2"]).exits(0).matches(native, "pdf$");
    build().ran(["Apple", "Berry"]);
    build().started_r(0);
    sandbox.edit("a.Rnw", "Words", "Text").edit("b.Rnw", "Words", "Text");
    build().started_r(0);
    sandbox.edit("a.Rnw", "main = 'Apple'", "main = 'Pear'");
    build().ran(["Apple"]);
    sandbox.run(&["status", "--check"]).exits(0);
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn two_pages_that_show_one_file_must_agree_on_it() {
    let page = |code| rmd(MARKDOWN, &["knitr::opts_chunk$set(fig.path = 'figure/')", code]);
    let sandbox = project("", &[("a.Rmd", &page("plot(1)")), ("b.Rmd", &page("plot(1)"))]);
    sandbox.try_build(&["-j", "2"]).exits(0);
    sandbox.edit("b.Rmd", "plot(1)", "plot(2)").run(&["build"]).exits(1).says("a.Rmd and b.Rmd both write figure/");
}

#[test]
fn pages_that_share_their_scripts_build_side_by_side() {
    let output = "html_document:\n  self_contained: false\n  lib_dir: libs\n  toc_depth: 1\n";
    let sandbox = project("", &[("_output.yaml", output)]);
    ["a", "b", "c", "d"].iter().for_each(|name| _ = sandbox.file(&format!("{name}.Rmd"), rmd("", &["1"])));
    let native = r("for (page in dir(pattern = \"Rmd$\")) rmarkdown::render(page)");
    for depth in 1..4 {
        sandbox.edit("_output.yaml", &format!("depth: {depth}"), &format!("depth: {}", depth + 1));
        // Pages that would wait for each other are rendered once more, which depends on their timing.
        let starts = sandbox.try_build(&["-j", "4"]).exits(0).matches(&native, "").starts_of_r;
        assert!((4..=8).contains(&starts), "{starts} starts of R");
    }
    sandbox.build().started_r(0);
    sandbox.run(&["verify", "-j", "4"]).exits(0);
    sandbox.edit("b.Rmd", "\n1\n", "\n2\n").build().started_r(1);
}
