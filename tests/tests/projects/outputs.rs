//! Outputs stay whole while they are rebuilt, and those that are no longer made stay as long as they may matter.

use orchestrate_tests::Sandbox;

use crate::{project, rmd};

/// How often a reader found the page absent or cut off during a build.
fn broken_readings(sandbox: &Sandbox, page: &str) -> usize {
    let (mut build, mut broken) = (sandbox.command(&["build", "-q"]).spawn().unwrap(), 0);
    while build.try_wait().unwrap().is_none() {
        broken += usize::from(!std::fs::read_to_string(sandbox.path(page)).is_ok_and(|text| text.contains("</html>")));
        std::thread::yield_now();
    }
    assert!(build.wait().unwrap().success());
    broken
}

#[test]
fn a_page_is_whole_all_through_a_rebuild() {
    let plain = "output:\n  html_document: {theme: null, highlight: null}";
    let book = "site: bookdown::bookdown_site\noutput: bookdown::gitbook";
    for (config, header, page) in
        [("x.yml", plain, "index.html"), ("_site.yml", plain, "_site/index.html"), ("x.yml", book, "_book/index.html")]
    {
        let sandbox =
            project("", &[(config, "name: s\n"), ("index.Rmd", &(rmd(header, &["plot(cars); 0"]) + "\n# One\n"))]);
        sandbox.build();
        assert_eq!(broken_readings(sandbox.edit("index.Rmd", "; 0", "; 1"), page), 0, "{page}");
    }
}

#[test]
fn a_page_is_back_as_soon_as_code_has_listed_its_folder() {
    let code = "n <- { files <- list.files(); system('sleep 0.1; touch ../listed; while [ ! -e ../seen ]; do sleep 0.1; done'); files }\nn";
    let sandbox = project("", &[("a.Rmd", &rmd("output: md_document", &["1"]))]);
    sandbox.build();
    let mut build = sandbox.edit("a.Rmd", "\n1\n", &format!("\n{code}\n")).command(&["build", "-q"]).spawn().unwrap();
    while !sandbox.outside("listed").exists() && build.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    let was_there = sandbox.has("a.md");
    std::fs::write(sandbox.outside("seen"), "").unwrap();
    assert!(build.wait().unwrap().success() && was_there);
    assert!(sandbox.read("a.md").contains("a.Rmd") && !sandbox.read("a.md").contains("\"a.md\""));
}

#[test]
fn a_report_that_is_no_longer_rendered_keeps_its_figure() {
    let script = "for (k in 2:3) rmarkdown::render('t.Rmd', output_file = paste0('r', k, '.md'), quiet = TRUE)";
    let sandbox =
        project("scripts: [all.R]", &[("all.R", script), ("t.Rmd", &rmd("output: md_document", &["plot(k)"]))]);
    sandbox.build();
    sandbox.edit("all.R", "2:3", "2").build();
    let figures = || sandbox.files().into_keys().filter(|name| name.ends_with(".png")).count();
    assert_eq!((sandbox.has("r3.md"), figures()), (true, 2));
    sandbox.edit("t.Rmd", "plot(k)", "k").build();
    assert_eq!(figures(), 1);
}

#[test]
fn a_figure_that_was_there_before_the_first_build_is_never_removed() {
    let sandbox =
        project("scripts: [s.R]", &[("s.R", "pdf('old.pdf'); dev.off()\npdf('new.pdf'); dev.off()"), ("old.pdf", "")]);
    sandbox.build();
    sandbox.file("s.R", "1").build();
    assert_eq!([sandbox.has("old.pdf"), sandbox.has("new.pdf")], [true, false]);
}

#[test]
fn a_font_that_tex_makes_calls_for_no_second_build() {
    let paper = "\\documentclass{article}\n\\font\\odd=cmr10 at 13.7pt\n\\pdfmapline{-cmr10}\n\\begin{document}\n\\odd A\n\\end{document}\n";
    let sandbox = project("", &[("a.Rnw", paper)]);
    let fonts = sandbox.outside(".texmf-var");
    sandbox.env("TEXMFVAR", fonts.to_str().unwrap()).build();
    assert!(fonts.join("fonts/pk").is_dir());
    sandbox.run(&["status", "--check"]).exits(0);
}
