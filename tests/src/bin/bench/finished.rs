//! Edits that are timed all the way to the PDF or the page, with LaTeX and pandoc counted.

use crate::Row;
use crate::folder::{Folder, in_turns};
use crate::workloads::{CODE, PROSE, row};

const SOURCES: &str =
    "@book{tukey, author={Tukey, John}, title={Exploratory Data Analysis}, year=1977, publisher={AW}}\n";
const SENTENCE: &str = "Heavier cars with larger engines go fewer miles on a gallon, whatever their class may be. ";
const RENDER: &str = "rmarkdown::render('doc.Rmd', quiet = TRUE)";

/// Ten sections, each with a page of text, a model and a plot. With `cached`, they are annotated for knitr's cache.
fn sections(is_latex: bool, cached: bool) -> Vec<String> {
    let chunk = |options: &str, code: &str| {
        let cache = if cached && !code.starts_with("library") { ", cache=TRUE, autodep=TRUE" } else { "" };
        match is_latex {
            true => format!("<<{options}{cache}>>=\n{code}\n@\n\n"),
            false => format!("```{{r {options}{cache}}}\n{code}\n```\n\n"),
        }
    };
    let section = |i: usize| {
        let heading = match is_latex {
            true => format!("\\section{{Class {i}}}\\label{{c{i}}}\nAs in Section~\\ref{{c1}} and \\cite{{tukey}}."),
            false => format!("# Class {i}\n\nAs in @tukey."),
        };
        let setup = chunk("setup", "library(ggplot2)\nlibrary(mgcv)") + &chunk("data", "cars <- as.data.frame(mpg)");
        let ending = format!("{PROSE}1.\n\n{}", chunk("last", &format!("cat('{CODE}1', nrow(cars))")));
        [
            format!("{heading}\n\n{}", (SENTENCE.repeat(7) + "\n\n").repeat(5)),
            if i == 1 { setup } else { String::new() },
            chunk(
                &format!("fit{i}"),
                &format!("fit{i} <- gam(hwy ~ s(displ), data = cars[-{i}, ])\nround(AIC(fit{i}))"),
            ),
            chunk(
                &format!("plot{i}, fig.cap='Miles', fig.height=3"),
                &format!("ggplot(cars[-{i}, ], aes(displ, hwy)) + geom_point()"),
            ),
            if i == 10 { ending } else { String::new() },
        ]
        .concat()
    };
    (1..=10).map(section).collect()
}

fn compare(work: &str, output: &str, make: impl Fn(bool) -> Folder, native: impl Fn(&Folder) -> f64) -> Vec<Row> {
    let ([ours, cached], build) = ([false, true].map(make), |folder: &Folder| folder.orchestrate(&["build"]));
    [&ours, &cached].iter().for_each(|folder| folder.write("refs.bib", SOURCES));
    build(&ours);
    native(&cached);
    let edit = |(what, mark)| {
        let [ours, theirs] =
            in_turns(3, [&|| ours.after_edit(mark, output, build), &|| cached.after_edit(mark, output, &native)]);
        row(&format!("{work}: {what} edit"), "knitr's cache", ours, theirs)
    };
    [("prose", PROSE), ("code", CODE)].map(edit).into()
}

pub fn paper() -> Vec<Row> {
    let make = |cached| {
        let start =
            "% !Rnw weave = knitr\n\\documentclass{article}\n\\usepackage{lmodern,hyperref}\n\\begin{document}\n";
        let end = "\\bibliographystyle{plain}\\bibliography{refs}\n\\end{document}\n";
        Folder::with("doc.Rnw", &format!("{start}\\tableofcontents\n{}{end}", sections(true, cached).concat()))
    };
    let native = |folder: &Folder| {
        folder.time("Rscript", &["-e", "knitr::knit('doc.Rnw', quiet = TRUE)"])
            + folder.time("latexmk", &["-pdf", "-quiet", "doc.tex"])
    };
    compare("`.Rnw` to PDF", "doc.pdf", make, native)
}

fn markdown(format: &str) -> impl Fn(bool) -> Folder {
    let header = format!("---\ntitle: Cars\nbibliography: refs.bib\noutput: {format}\n---\n\n");
    move |cached| Folder::with("doc.Rmd", &(header.clone() + &sections(false, cached).concat()))
}

pub fn report() -> Vec<Row> {
    compare("`.Rmd` to PDF", "doc.pdf", markdown("pdf_document"), |folder| folder.time("Rscript", &["-e", RENDER]))
}

pub fn page() -> Vec<Row> {
    compare("`.Rmd` to HTML", "doc.html", markdown("html_document"), |folder| folder.time("Rscript", &["-e", RENDER]))
}

pub fn book() -> Vec<Row> {
    let make = |cached| {
        let (folder, header) = (Folder::with("10.Rmd", ""), "site: bookdown::bookdown_site\noutput: bookdown::gitbook");
        folder.write("index.Rmd", &format!("---\ntitle: Cars\nbibliography: refs.bib\n{header}\n---\n\n# Preface\n"));
        (1..).zip(sections(false, cached)).for_each(|(i, text)| folder.write(&format!("{i:02}.Rmd"), &text));
        folder
    };
    let native = |folder: &Folder| folder.time("Rscript", &["-e", "bookdown::render_book('index.Rmd', quiet = TRUE)"]);
    compare("A book", "_book/class-10.html", make, native)
}
