//! A PDF that LaTeX makes from the last build's auxiliary files equals a clean one.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use orchestrate_tests::Sandbox;

use crate::{project, r};

const BOOKS: &str = "@book{a, author={Ann Abel}, title={Means}, publisher={P}, year=1970}\n\
                     @book{b, author={Bo Berg}, title={Medians}, publisher={P}, year=1980}\n";

/// Each run of LaTeX or BibTeX counts as slow work, under its name.
fn counting(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = project("", files);
    let path = std::env::var("PATH").unwrap();
    for name in ["pdflatex", "bibtex"] {
        let real = std::env::split_paths(&path).map(|folder| folder.join(name)).find(|path| path.is_file()).unwrap();
        let shim = sandbox.outside(&format!("bin/{name}"));
        fs::write(&shim, format!("#!/bin/sh\necho {name} >> runs.log\nexec '{}' \"$@\"\n", real.display())).unwrap();
        fs::set_permissions(shim, fs::Permissions::from_mode(0o755)).unwrap();
    }
    sandbox.file("refs.bib", BOOKS);
    sandbox
}

const PAPER: &str = "\\documentclass{article}\n\\begin{document}\n\\tableofcontents\n\\section{One}\\label{one}\n\
    Words, on \\ref{two} at \\pageref{two}, by \\cite{a}.\n<<>>=\n1 + 1\n@\n\\section{Two}\\label{two}\n\
    \\bibliographystyle{plain}\\bibliography{refs}\n\\end{document}\n";

fn clean_paper() -> String {
    format!("{} && R CMD latexmk -pdf -quiet p.tex", r("Sweave(\"p.Rnw\")"))
}

#[test]
fn one_pass_is_enough_while_nothing_moves() {
    let sandbox = counting(&[("p.Rnw", PAPER)]);
    let edit = |old: &str, new: &str| sandbox.edit("p.Rnw", old, new).build().matches(&clean_paper(), "pdf$");
    sandbox.build();
    edit("Words", "Text").ran(["pdflatex"]);
    edit("1 + 1", "1 + 2").ran(["pdflatex"]);
    edit("\\section{Two}", "\\section{New}\\section{Two}").ran(["pdflatex", "pdflatex"]);
    edit("\\section{New}", "\\newpage\\section{New}x\\newpage").ran(["pdflatex", "pdflatex"]);
    edit("\\cite{a}", "\\cite{b}").ran(["bibtex", "pdflatex", "pdflatex", "pdflatex"]);
    sandbox
        .edit("refs.bib", "Medians", "Modes")
        .build()
        .matches(&clean_paper(), "pdf$")
        .ran(["bibtex", "pdflatex", "pdflatex"]);
    edit("\\label{two}\n", "\n").prints("undefined");
    sandbox.build().ran([]);
}

#[test]
fn old_files_that_could_mislead_are_not_used() {
    let sandbox = counting(&[("p.Rnw", PAPER), ("part.tex", "\\section{Part}\\label{part}\n")]);
    let edit = |old: &str, new: &str| _ = sandbox.edit("p.Rnw", old, new).build().matches(&clean_paper(), "pdf$");
    sandbox.build();
    edit("\\begin{document}", "\\usepackage{hyperref}\n\\begin{document}");
    edit("\\usepackage{hyperref}", "");
    edit("Words", "\\include{part}\\ref{part}");
    edit(", by \\cite{a}", "");
    // The first puts a command into the table of contents, and the second takes its definition away.
    edit("\\tableofcontents\n", "\\def\\own{Own}\\tableofcontents\\section{\\protect\\own}\n");
    edit("\\def\\own{Own}\\tableofcontents\\section{\\protect\\own}", "\\tableofcontents");
    // LaTeX writes this only if it is not there.
    edit(
        "\\section{One}",
        "\\begin{filecontents*}{note.txt}\nFirst\n\\end{filecontents*}\n\\input{note.txt}\\section{One}",
    );
    edit("First", "Second");
}

#[test]
fn latexmk_keeps_its_say_where_it_has_settings() {
    let settings = "$pdflatex = 'pdflatex %O \"\\\\def\\\\given{Given}\\\\input{%S}\"';\n";
    let paper = PAPER.replace("Words", "\\ifdefined\\given\\given\\fi{} Words");
    let sandbox = counting(&[("p.Rnw", &paper), ("latexmkrc", settings)]);
    sandbox.build();
    sandbox
        .edit("p.Rnw", "Words", "Text")
        .build()
        .matches(&clean_paper(), "pdf$")
        .ran(["bibtex", "pdflatex", "pdflatex"]);
}

const REPORT: &str = "---\ntitle: T\nbibliography: refs.bib\noutput:\n  pdf_document:\n    toc: true\n    \
    citation_package: natbib\n    keep_tex: true\n---\n\n# One\n\nWords, by @a, at \\pageref{two}.\n\n\
    ```{r}\nplot(cars)\n1 + 1\n```\n\n# Two {#two}\n\nThe end.\n";

#[test]
fn a_pdf_from_markdown_takes_one_pass_too() {
    let (sandbox, clean) = (counting(&[("doc.Rmd", REPORT)]), r("rmarkdown::render(\"doc.Rmd\", quiet = TRUE)"));
    let edit = |old: &str, new: &str| sandbox.edit("doc.Rmd", old, new).build().matches(&clean, "");
    sandbox.build();
    edit("Words", "Text").ran(["pdflatex"]).started_r(0);
    edit("1 + 1", "1 + 2").ran(["pdflatex"]).started_r(1);
    edit("# Two", "\\newpage\n\n# New\n\n\\newpage\n\n# Two").started_r(0);
    edit("@a", "@b").started_r(0);
    edit("1 + 2\n```", "1 + 3\n```\n\n```{r, results='asis'}\ncat('See @a.\\n\\n# More\\n')\n```");
    edit("title: T", "title: T\nfontsize: 12pt");
    sandbox.edit("refs.bib", "Medians", "Modes").build().matches(&clean, "");
    // rmarkdown leaves a log that has warnings.
    for (old, new) in [("Text", "\\ref{nowhere} Text"), ("Text", "Words"), ("\\ref{nowhere}", "")] {
        sandbox.edit("doc.Rmd", old, new).build().matches(&clean, "pdf$");
        assert_eq!(sandbox.has("doc.log"), !new.is_empty());
    }
}

#[test]
fn prose_reaches_a_word_file_with_no_r() {
    let text = "---\ntitle: T\noutput: word_document\n---\n\nWords.\n\n```{r}\nplot(cars)\n```\n";
    let sandbox = project("", &[("doc.Rmd", text)]);
    sandbox.build();
    sandbox.edit("doc.Rmd", "Words", "Text").build().started_r(0).matches(&r("rmarkdown::render(\"doc.Rmd\")"), "");
}
