//! What is timed.

use crate::Row;
use crate::folder::{Folder, median};

type Workload = fn() -> Vec<Row>;

pub const ALL: [(&str, Workload); 7] = [
    ("study", study),
    ("sweave", sweave),
    ("html", html),
    ("large", large),
    ("long", long),
    ("tracing", tracing),
    ("many", many),
];

/// Edits go after these marks: one in prose, one in the last chunk's code.
const PROSE: &str = "Draft ";
const CODE: &str = "turn ";

fn row(work: &str, against: &'static str, ours: f64, theirs: f64) -> Row {
    Row { work: work.to_owned(), against, ours, theirs }
}

/// With `cached`, the chunks are annotated for knitr's cache.
fn markdown(chunks: &[String], cached: bool) -> String {
    let options = |code: &str| if cached && !code.contains("library") { ", cache=TRUE, autodep=TRUE" } else { "" };
    let chunks = chunks
        .iter()
        .enumerate()
        .map(|(i, code)| format!("Step {i}.\n\n```{{r s{i}{}}}\n{code}\n```\n\n", options(code)));
    format!("---\ntitle: Benchmark\n---\n\n{PROSE}1.\n\n{}", chunks.collect::<String>())
}

/// A bootstrap of a few seconds, a dozen small models and three ggplots.
fn analysis() -> Vec<String> {
    let mut chunks = vec![
        "library(ggplot2)\nlibrary(splines)".to_owned(),
        "set.seed(1)\nstones <- as.data.frame(diamonds)[sample(nrow(diamonds), 2e4), ]".to_owned(),
        "slopes <- replicate(150, coef(lm(log(price) ~ ns(carat, 4) + cut, stones[sample(2e4, replace = TRUE), ])))"
            .to_owned(),
    ];
    chunks.extend((0..12).map(|i| {
        format!("part{i} <- stones[seq({i} + 1, 2e4, 12), ]\nfit{i} <- lm(price ~ carat, part{i})\ncoef(fit{i})")
    }));
    chunks.extend((0..3).map(|i| format!("print(ggplot(part{i}, aes(carat, price)) + geom_point())")));
    chunks.push(format!("cat('{CODE}1', round(apply(slopes, 1, sd), 3))"));
    chunks
}

fn study() -> Vec<Row> {
    let [ours, plain, cached] =
        [false, false, true].map(|cached| Folder::with("doc.Rmd", &markdown(&analysis(), cached)));
    let mut rows = vec![row("A study: first build", "a plain knit", ours.build(), plain.weave())];
    cached.weave();
    let thrice = |run: &dyn Fn() -> f64| median((0..3).map(|_| run()).collect());
    rows.push(row("A study: nothing changed", "knitr's cache", thrice(&|| ours.build()), thrice(&|| cached.weave())));
    for (work, mark) in [("A study: prose edit", PROSE), ("A study: code edit", CODE)] {
        rows.push(row(
            work,
            "knitr's cache",
            ours.after_edits(mark, "doc.md", Folder::build),
            cached.after_edits(mark, "doc.md", Folder::weave),
        ));
    }
    rows
}

fn sweave() -> Vec<Row> {
    let chunk =
        |code: &String| format!("<<fig={}>>=\n{code}\n@\n", if code.contains("ggplot(") { "TRUE" } else { "FALSE" });
    let text = format!(
        "\\documentclass{{article}}\n\\begin{{document}}\n{}\\end{{document}}\n",
        analysis().iter().map(chunk).collect::<String>()
    );
    let [ours, plain] = [(); 2].map(|()| Folder::with("doc.Rnw", &text));
    let (first, theirs) = (ours.build(), plain.weave());
    vec![
        row("The study as `.Rnw`: first build", "Sweave", first, theirs),
        row("The study as `.Rnw`: code edit", "Sweave", ours.after_edits(CODE, "doc.tex", Folder::build), theirs),
    ]
}

fn html() -> Vec<Row> {
    let folder = Folder::with("doc.Rmd", &markdown(&["plot(cars)".to_owned(), "summary(cars)".to_owned()], false));
    folder.orchestrate(&["build"]);
    let ours = folder.after_edits(PROSE, "doc.html", |folder| folder.orchestrate(&["build"]));
    let render = |folder: &Folder| folder.time("Rscript", &["-e", "rmarkdown::render('doc.Rmd', quiet = TRUE)"]);
    vec![row(
        "A small page: prose edit, to HTML",
        "rmarkdown::render",
        ours,
        folder.after_edits(PROSE, "doc.html", render),
    )]
}

fn large() -> Vec<Row> {
    let chunks = [
        "set.seed(1)\nwide <- as.data.frame(replicate(4, rexp(5e6)))".to_owned(),
        "tops <- sapply(wide, quantile, 0.9)".to_owned(),
        format!("cat('{CODE}1', tops)"),
    ];
    let [ours, plain, cached] = [false, false, true].map(|cached| Folder::with("doc.Rmd", &markdown(&chunks, cached)));
    let first = ours.build();
    vec![
        row("A 160 MB value: first build", "a plain knit", first, plain.weave()),
        row("A 160 MB value: first build", "knitr's cache", first, cached.weave()),
        row(
            "A 160 MB value: code edit",
            "knitr's cache",
            ours.after_edits(CODE, "doc.md", Folder::build),
            cached.after_edits(CODE, "doc.md", Folder::weave),
        ),
    ]
}

fn long() -> Vec<Row> {
    let chunk = |i: usize| (0..10).map(|j| format!("n{} <- {j} * 2", 10 * i + j)).collect::<Vec<_>>().join("\n");
    let chunks: Vec<String> = (0..500).map(chunk).chain([format!("cat('{CODE}1', n7)")]).collect();
    let [ours, plain] = [(); 2].map(|()| Folder::with("doc.Rmd", &markdown(&chunks, false)));
    let (first, theirs) = (ours.build(), plain.weave());
    vec![
        row("5,000 expressions: first build", "a plain knit", first, theirs),
        row("5,000 expressions: code edit", "a plain knit", ours.after_edits(CODE, "doc.md", Folder::build), theirs),
    ]
}

fn tracing() -> Vec<Row> {
    let looping = "total <- 0\nfor (i in 1:1e8) total <- total + i %% 2";
    let reading = "lines <- vapply(list.files('in', full.names = TRUE), readLines, '')";
    let compare = |(work, code, files): (&str, &str, usize)| {
        let folder = Folder::with("doc.Rmd", &markdown(&[code.to_owned()], false));
        (0..files).for_each(|i| folder.write(&format!("in/{i}.txt"), &format!("{i}\n")));
        let theirs = folder.weave();
        row(work, "a plain knit", folder.build(), theirs)
    };
    [("A hot top-level loop", looping, 0), ("Reading 20,000 small files", reading, 20_000)].map(compare).into()
}

fn many() -> Vec<Row> {
    let names: Vec<String> = (0..300).map(|i| format!("p{i}")).collect();
    let folder = Folder::with(
        "build.ninja",
        &names.iter().fold("rule r\n  command = touch $out\n".to_owned(), |text, name| {
            format!("{text}build {name}.n: r {name}.Rnw {name}.txt\n")
        }),
    );
    folder.write("Makefile", &format!("all: {}.m\n%.m: %.Rnw %.txt\n\ttouch $@\n", names.join(".m ")));
    for name in &names {
        folder.write(&format!("{name}.txt"), "1\n");
        folder.write(&format!("{name}.Rnw"), &format!("<<>>=\nn <- scan('{name}.txt', quiet = TRUE)\nn + 1\n@\n"));
    }
    let tools: [&dyn Fn() -> f64; 3] =
        [&|| folder.build(), &|| folder.time("ninja", &[]), &|| folder.time("make", &[])];
    tools.iter().for_each(|tool| _ = tool());
    // Only a modification time that is two seconds old vouches for a file.
    std::thread::sleep(std::time::Duration::from_millis(2500));
    let [ours, ninja, make] = tools.map(|tool| median((0..21).map(|_| tool()).collect()));
    vec![
        row("300 documents: nothing changed", "ninja", ours, ninja),
        row("300 documents: nothing changed", "make", ours, make),
    ]
}
