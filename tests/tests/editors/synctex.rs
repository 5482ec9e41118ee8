//! The real `synctex` leads from a word in the PDF to its line in the `.Rnw`, and back.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use orchestrate_tests::Sandbox;
use regex::Regex;

use crate::{article, output_of, project};

const CONFIG: &str = "latex: { synctex: true }";

/// The page, and the middle of the first word that has `word` in it.
fn position(sandbox: &Sandbox, pdf: &str, word: &str) -> (usize, f64, f64) {
    let boxes = output_of(sandbox, "pdftotext", &["-bbox", pdf, "-"]);
    let pattern = format!(r#"xMin="(\S+)" yMin="(\S+)" xMax="(\S+)" yMax="(\S+)">[^<]*{word}"#);
    let found = Regex::new(&pattern).unwrap().captures(&boxes).unwrap_or_else(|| panic!("no {word} in {pdf}"));
    let [left, top, right, bottom] = found.extract::<4>().1.map(|number| number.parse::<f64>().unwrap());
    (boxes[..found.get(0).unwrap().start()].matches("<page ").count(), (left + right) / 2.0, (top + bottom) / 2.0)
}

fn fields(text: &str, name: &str) -> Vec<String> {
    text.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(str::to_owned).collect()
}

/// Each word of the PDF and the first line of its file that has it lead to each other.
#[track_caller]
fn assert_linked(sandbox: &Sandbox, pdf: &str, words: &[(&str, &str)]) {
    for (file, word) in words {
        let line = sandbox.read(file).lines().position(|line| line.contains(word)).unwrap() + 1;
        let ((page, x, y), path) = (position(sandbox, pdf, word), sandbox.path(file));
        let back = output_of(sandbox, "synctex", &["edit", "-o", &format!("{page}:{x}:{y}:{pdf}")]);
        let found = (Path::new(&fields(&back, "Input")[0]).to_owned(), fields(&back, "Line")[0].parse().unwrap());
        assert_eq!(found, (path.clone(), line), "from {word}");
        let there = output_of(sandbox, "synctex", &["view", "-i", &format!("{line}:0:{}", path.display()), "-o", pdf]);
        let mut places = fields(&there, "Page").into_iter().zip(fields(&there, "y"));
        let is_near =
            |(on, at): (String, String)| on == page.to_string() && (at.parse::<f64>().unwrap() - y).abs() < 6.0;
        assert!(places.any(is_near), "to {word}, at {y} on page {page}: {there}");
    }
}

const BODY: &str = "Some Alpha words here.\n\n<<first>>=\nx <- 1:90\nx\nBravo <- c(1, 2, 3)\nx\n@\n\n\
    Then Charlie has \\Sexpr{length(x)} things.\n\n<<echo=FALSE>>=\ny <- 2\n@\n{child}\n\n\\newpage\n\
    And Foxtrot comes last.\n\n\\input{plain}";
const CHILD: &str = "A Delta child here.\n\n<<inner>>=\nletters\n@\n\nIts Echo ends it.\n";

fn paper(config: &str, name: &str, child: &str) -> Sandbox {
    let text = article(&BODY.replace("{child}", child));
    project(config, &[(name, &text), ("doc/parts/child.Rnw", CHILD), ("doc/plain.tex", "\nThe Golf file here.\n")])
}

fn words(main: &str) -> Vec<(&str, &str)> {
    let others = [("doc/parts/child.Rnw", "Delta"), ("doc/parts/child.Rnw", "Echo"), ("doc/plain.tex", "Golf")];
    ["Alpha", "Bravo", "Charlie", "Foxtrot"].into_iter().map(|word| (main, word)).chain(others).collect()
}

fn assert_follows_prose(sandbox: &Sandbox, main: &str) {
    let pdf = main.replace(".Rnw", ".pdf");
    sandbox.build();
    assert_linked(sandbox, &pdf, &words(main));
    sandbox.edit(main, "Some Alpha", "New\nlines\n\nand\n\nSome Alpha");
    sandbox.edit("doc/parts/child.Rnw", "Its Echo", "More\n\nIts Echo").build().started_r(0).prints("spliced");
    assert_linked(sandbox, &pdf, &words(main));
}

#[test]
fn under_sweave_and_after_an_edit_of_prose() {
    assert_follows_prose(&paper(CONFIG, "doc/p.Rnw", "\\SweaveInput{parts/child.Rnw}"), "doc/p.Rnw");
}

#[test]
fn under_knitr_and_a_name_that_tex_is_not_given() {
    let main = "doc/my papér.Rnw";
    assert_follows_prose(&paper(CONFIG, main, "<<child='parts/child.Rnw'>>=\n@"), main);
}

#[test]
fn lines_that_move_while_the_woven_text_stays_need_no_latex() {
    let sandbox = project(CONFIG, &[("p.Rnw", &article("<<echo=FALSE>>=\ny <- 2\n@\nSome Alpha words."))]);
    let (real, shim) = (output_of(&sandbox, "sh", &["-c", "command -v pdflatex"]), sandbox.outside("bin/pdflatex"));
    fs::write(&shim, format!("#!/bin/sh\necho latex >> runs.log\nexec '{}' \"$@\"\n", real.trim())).unwrap();
    fs::set_permissions(shim, fs::Permissions::from_mode(0o755)).unwrap();
    sandbox.build();
    sandbox.edit("p.Rnw", "y <- 2", "# Why\n# two?\ny <- 2").build().ran([]);
    assert_linked(&sandbox, "p.pdf", &[("p.Rnw", "Alpha")]);
    sandbox.run(&["status", "--check"]).exits(0);
    sandbox.edit("p.Rnw", "Some Alpha", "More\n\nSome Alpha").build().ran(["latex"]);
    assert_linked(&sandbox, "p.pdf", &[("p.Rnw", "Alpha")]);
    assert!(!sandbox.config("").build().slow.is_empty() && !sandbox.has("p.synctex.gz"));
}

#[test]
fn a_document_that_shows_its_own_source_is_typeset_again() {
    let sandbox = project(CONFIG, &[("p.Rnw", &article("<<echo=FALSE>>=\n# Before\n@\n\\VerbatimInput{p.Rnw}"))]);
    sandbox.build();
    sandbox.edit("p.Rnw", "Before", "Afterwards").build();
    assert!(output_of(&sandbox, "pdftotext", &["p.pdf", "-"]).contains("Afterwards"));
}
