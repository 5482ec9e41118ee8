//! The files of LaTeX that stay: those that `latex.keep` asks for, and the log of a failure.

use std::fs;

use orchestrate_tests::{Run, Sandbox};

use crate::{article, output_of, project};

const BOOKS: &str = "@book{a, author={Ann Abel}, title={Means}, publisher={P}, year=1970}\n\
                     @book{b, author={Bo Berg}, title={Medians}, publisher={P}, year=1980}\n";

fn paper(config: &str) -> Sandbox {
    let text = article("Words by \\cite{a}.\n\\bibliographystyle{plain}\\bibliography{refs}");
    project(config, &[("p.Rnw", &text), ("refs.bib", BOOKS)])
}

#[track_caller]
fn named_log(run: Run) -> String {
    let path = run.stderr.split_once("the full log is ").expect(&run.stderr).1.lines().next().unwrap().to_owned();
    run.exits(1);
    String::from_utf8_lossy(&fs::read(&path).expect(&path)).into_owned()
}

#[test]
fn kept_files_are_outputs_like_any_other() {
    let sandbox = paper("latex: { keep: [bbl, .log, blg], synctex: true }");
    sandbox.build();
    assert!(sandbox.read("p.bbl").contains("Abel") && sandbox.read("p.log").contains("Output written"));
    sandbox.edit("p.Rnw", "Words", "Text").build().started_r(0);
    assert!(sandbox.has("p.bbl") && sandbox.has("p.blg") && !sandbox.has("p.aux"));
    sandbox.remove("p.bbl").build().prints("restored");
    assert!(sandbox.read("p.bbl").contains("Abel"));
    sandbox.run(&["verify"]).exits(0);
    sandbox.config("latex: { keep: bbl }").edit("p.Rnw", "{a}", "{b}").build();
    assert!(sandbox.read("p.bbl").contains("Berg") && !sandbox.has("p.log"));
}

#[test]
fn a_kept_file_is_not_what_the_next_run_reads() {
    let bibliography = "\\cite{a}.\n\\bibliographystyle{plain}\\bibliography{refs}";
    for tracer in ["auto", "portable"] {
        let sandbox = paper(&format!("latex: {{ keep: [bbl, aux] }}\ntracer: {tracer}"));
        sandbox.build();
        sandbox.edit("p.Rnw", bibliography, "\\InputIfFileExists{p.bbl}{}{}").build();
        assert!(!output_of(&sandbox, "pdftotext", &["p.pdf", "-"]).contains("Abel"), "{tracer}");
        sandbox.run(&["status", "--check"]).exits(0);
    }
}

#[test]
fn the_files_of_a_run_by_hand_are_replaced_and_a_bbl_with_no_database_is_a_source() {
    let old = "\\begin{thebibliography}{1}\\bibitem{a}Olden\\end{thebibliography}\n";
    let sandbox = paper("latex: { keep: [bbl] }");
    sandbox.file("p.bbl", old).file("p.aux", "\\citation{b}\n\\bibstyle{plain}\n\\bibdata{refs}\n").build();
    sandbox.edit("p.Rnw", "Words", "Text").build();
    assert!(
        sandbox.read("p.bbl").contains("Abel") && output_of(&sandbox, "pdftotext", &["p.pdf", "-"]).contains("Abel")
    );

    let sandbox = paper("latex: { keep: [bbl] }");
    sandbox.remove("refs.bib").file("p.bbl", old).build();
    assert!(output_of(&sandbox, "pdftotext", &["p.pdf", "-"]).contains("Olden"));
    sandbox.run(&["clean"]).exits(0);
    assert_eq!(sandbox.read("p.bbl"), old);
}

#[test]
fn a_wrong_entry_is_refused_at_its_line() {
    for (entry, advice) in [("synctex.gz", "`synctex: true`"), ("paper.bbl", "no extension")] {
        let sandbox = project(&format!("latex:\n  keep:\n    - {entry}"), &[]);
        sandbox.run(&["build"]).exits(2).says("orchestrate.yaml:4").says(advice);
    }
}

#[test]
fn an_error_names_a_log_that_is_still_there() {
    let sandbox = paper("");
    fs::create_dir(sandbox.outside("tmp")).unwrap();
    sandbox.env("TMPDIR", sandbox.outside("tmp").to_str().unwrap()).edit("p.Rnw", "Words", "\\oops");
    assert!(named_log(sandbox.run(&["build", "--no-cache"])).contains("\\oops"));
    assert!(named_log(sandbox.run(&["build"]).says("p.Rnw:3")).contains("\\oops"));
    sandbox.edit("p.Rnw", "\\oops", "Words").edit("refs.bib", "Means},", "Means}");
    assert!(named_log(sandbox.run(&["build"]).says("refs.bib:1")).contains("This is BibTeX"));
    sandbox.file("refs.bib", BOOKS).build();
    assert!(!sandbox.has("p.log") && fs::read_dir(sandbox.path(".orchestrate/latex")).unwrap().next().is_none());
}

#[test]
fn r_markdown_keeps_its_bbl_and_names_the_log_of_this_failure() {
    let text = "---\ntitle: T\nbibliography: refs.bib\noutput:\n  pdf_document:\n    citation_package: natbib\n---\n\n\
                Words by @a.\n";
    let sandbox = project("latex: { keep: [bbl] }", &[("doc.Rmd", text), ("refs.bib", BOOKS)]);
    sandbox.build();
    sandbox.edit("doc.Rmd", "Words", "Text").build().started_r(0);
    assert!(sandbox.read("doc.bbl").contains("Abel"));
    sandbox.edit("doc.Rmd", "@a", "@b").build();
    assert!(sandbox.read("doc.bbl").contains("Berg"));
    sandbox.file("_part.Rmd", "\nSome \\oops{} text\n");
    let run = sandbox.edit("doc.Rmd", "Text", "```{r, child='_part.Rmd'}\n```\n\nText").run(&["build"]);
    assert!(named_log(run.says("LaTeX: Undefined control sequence").says("_part.Rmd:2")).contains("\\oops"));
}
