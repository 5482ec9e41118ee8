//! A failure names its place, keeps the work before it, and leaves the last good output.

use orchestrate_tests::{Flavour, Sandbox};

use crate::case::{Case, paper};

fn place_of(sandbox: &Sandbox, file: &str, text: &str) -> String {
    format!("{file}:{}", sandbox.read(file).lines().position(|line| line.contains(text)).unwrap() + 1)
}

#[test]
fn an_r_error_shows_its_line_and_keeps_what_came_before() {
    for flavour in Flavour::ALL {
        let sandbox = Case::new(flavour, "-- figure\n plot(1)\n --\n a <- 1\n b <- a + 1", &[]).0;
        let before: Vec<_> = sandbox
            .files()
            .into_iter()
            .filter(|(name, _)| !name.starts_with('.') && name != flavour.source())
            .map(|(name, _)| (sandbox.read(&name), name))
            .collect();
        sandbox.revise("plot(1)", "plot(2)").revise("a <- 1", "a <- slow('a', 'x')");
        let run = sandbox.try_build(&[]).exits(1).ran(["a"]);
        run.says(&place_of(&sandbox, flavour.source(), "b <- a")).says("b <- a + 1").says("non-numeric argument");
        before.iter().for_each(|(text, name)| assert!(sandbox.read(name) == *text, "{name} changed in {flavour:?}"));
        sandbox.revise("a + 1", "nchar(a)").build().ran([]).matches_clean_run();
    }
}

#[test]
fn errors_in_syntax_inline_code_options_and_children_show_their_lines() {
    let cases = [
        (Flavour::Sweave, "x <- 1\n y <- (2 +* 3)\n z <- 4", "+* 3", "syntax error"),
        (Flavour::Knitr, "x <- 1\n y <- (2 +* 3)\n z <- 4", "+* 3", "syntax error"),
        (Flavour::Sweave, "-- prose\n First.\n Then {{nothing}}.", "nothing", "not found"),
        (Flavour::Knitr, "-- prose\n First.\n Then {{nothing}}.", "nothing", "not found"),
        (Flavour::Knitr, "1\n -- eval=nothing\n 2", "eval=nothing", "not found"),
        (
            Flavour::Sweave,
            "-- prose\n % !Rnw weave = Sweave\n --\n 1\n -- results=nonsense\n 2",
            "results=nonsense",
            "should be one of",
        ),
    ];
    for (flavour, text, culprit, message) in cases {
        let sandbox = Sandbox::with(&paper(flavour, text));
        sandbox.try_build(&[]).exits(1).says(&place_of(&sandbox, flavour.source(), culprit)).says(message);
    }
    let sandbox = Sandbox::with(&paper(Flavour::Knitr, "-- child='part.Rmd'\n"));
    sandbox
        .file("part.Rmd", "Text.\n\n```{r}\n1\nstop('in the part')\n```\n")
        .try_build(&[])
        .exits(1)
        .says("part.Rmd:5");
}

#[test]
fn a_missing_package_says_how_to_install_it() {
    Sandbox::with(&paper(Flavour::Sweave, "library(notthere)"))
        .try_build(&[])
        .exits(1)
        .says("install.packages(\"notthere\")");
}

/// Leaves on the PATH only the programs that `keep` accepts.
fn restrict_path(sandbox: &Sandbox, keep: impl Fn(&str) -> bool) {
    let folder = sandbox.outside("restricted");
    std::fs::create_dir(&folder).unwrap();
    let programs = std::env::split_paths(&std::env::var_os("PATH").unwrap())
        .flat_map(std::fs::read_dir)
        .flatten()
        .flatten()
        .collect::<Vec<_>>();
    for program in programs.iter().filter(|program| keep(&program.file_name().to_string_lossy())) {
        std::os::unix::fs::symlink(program.path(), folder.join(program.file_name())).ok();
    }
    sandbox.env("PATH", folder.to_str().unwrap());
}

#[test]
fn a_missing_r_or_pandoc_says_how_to_install_it() {
    for (program, message) in [("Rscript", "R is not installed"), ("pandoc", "pandoc is not installed")] {
        let sandbox = Sandbox::with(&paper(Flavour::Render, "1"));
        restrict_path(&sandbox, |name| name != program);
        sandbox.try_build(&[]).exits(1).says(message).says("help: install");
    }
}

#[test]
fn without_latex_the_build_stops_at_the_tex_with_a_notice() {
    let sandbox = Sandbox::with(&paper(Flavour::Sweave, "1"));
    restrict_path(&sandbox, |name| !name.contains("latex"));
    sandbox.run(&["build"]).exits(0).says("LaTeX is not installed");
    assert!(sandbox.has("paper.tex") && !sandbox.has("paper.pdf"));
}

#[test]
fn a_latex_error_shows_the_line_of_the_source_and_leaves_the_pdf() {
    let sandbox = Sandbox::with(&paper(Flavour::Sweave, "1:30\n -- prose\n Some words."));
    sandbox.run(&["build"]).exits(0);
    let pdf = sandbox.read("paper.pdf");
    let run = sandbox.revise("Some words.", "Some \\wrods.").run(&["build"]).exits(1);
    run.says(&place_of(&sandbox, "paper.Rnw", "wrods")).says("Undefined control sequence");
    assert!(sandbox.read("paper.pdf") == pdf);
}
