//! What is timed.

use crate::folder::{Folder, in_turns};
use crate::{Row, finished};

type Workload = fn() -> Vec<Row>;

pub const ALL: [(&str, Workload); 14] = [
    ("paper", finished::paper),
    ("report", finished::report),
    ("page", finished::page),
    ("book", finished::book),
    ("quarto", crate::quarto::page),
    ("packages", packages),
    ("study", study),
    ("sweave", sweave),
    ("large", large),
    ("huge", huge),
    ("long", long),
    ("tracing", tracing),
    ("turns", turns),
    ("many", many),
];

/// Edits go after these marks: one in prose, one in the last chunk's code.
pub const PROSE: &str = "Draft ";
pub const CODE: &str = "turn ";

pub fn row(work: &str, against: &'static str, ours: f64, theirs: f64) -> Row {
    Row { work: work.to_owned(), against, ours, theirs, unit: "s" }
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

fn first_builds(work: &str, ours: &Folder, plain: &Folder) -> Row {
    let [ours, theirs] = in_turns(5, [&|| ours.first_build(), &|| plain.weave()]);
    row(work, "a plain knit", ours, theirs)
}

fn edits(work: &str, mark: &str, ours: &Folder, cached: &Folder) -> Row {
    let [ours, theirs] = in_turns(
        5,
        [&|| ours.after_edit(mark, "doc.md", Folder::build), &|| cached.after_edit(mark, "doc.md", Folder::weave)],
    );
    row(work, "knitr's cache", ours, theirs)
}

fn study() -> Vec<Row> {
    let [ours, plain, cached] =
        [false, false, true].map(|cached| Folder::with("doc.Rmd", &markdown(&analysis(), cached)));
    let first = first_builds("A study: first build", &ours, &plain);
    cached.weave();
    let [idle, theirs] = in_turns(3, [&|| ours.build(), &|| cached.weave()]);
    vec![
        first,
        row("A study: nothing changed", "knitr's cache", idle, theirs),
        edits("A study: prose edit", PROSE, &ours, &cached),
        edits("A study: code edit", CODE, &ours, &cached),
    ]
}

fn sweave() -> Vec<Row> {
    let chunk =
        |code: &String| format!("<<fig={}>>=\n{code}\n@\n", if code.contains("ggplot(") { "TRUE" } else { "FALSE" });
    let text = format!(
        "\\documentclass{{article}}\n\\begin{{document}}\n{}\\end{{document}}\n",
        analysis().iter().map(chunk).collect::<String>()
    );
    let [ours, plain] = [(); 2].map(|()| Folder::with("doc.Rnw", &text));
    let edit = || ours.after_edit(CODE, "doc.tex", Folder::build);
    let [first, edit, theirs] = in_turns(3, [&|| ours.first_build(), &edit, &|| plain.weave()]);
    vec![
        row("The study as `.Rnw`: first build", "Sweave", first, theirs),
        row("The study as `.Rnw`: code edit", "Sweave", edit, theirs),
    ]
}

/// The least that any cache must do: a plain knit whose files are traced, and whose results are saved.
const FLOOR: &str = "documents: []\nsteps:\n  - name: knit\n    run: Rscript -e 'knitr::knit(\"doc.Rmd\", quiet = TRUE); \
                     save.image(\"results\", compress = FALSE)'\n";

/// Packages with much state and compiled code, each in a document of a few seconds.
fn packages() -> Vec<Row> {
    let plots = (0..12).map(|i| format!("ggplot(mpg[-{}, ], aes(displ, hwy, colour = drv)) + geom_point()", i + 1));
    let models = (0..12)
        .map(|i| format!("m{i} <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy[-{}, ])\nfixef(m{i})", i + 1));
    let counties = "nc <- st_transform(st_read(system.file('shape/nc.shp', package = 'sf'), quiet = TRUE), 32119)";
    let maps = (0..12).map(|i| format!("b{i} <- st_union(st_buffer(nc, {}))\nst_area(b{i})", 500 * (i + 1)));
    let documents: [(_, Vec<String>); 3] = [
        ("ggplot2", plots.collect()),
        ("lme4", models.collect()),
        ("sf", [counties.to_owned()].into_iter().chain(maps).collect()),
    ];
    let compare = |(package, chunks): (&str, Vec<String>)| {
        let text = markdown(&[vec![format!("library({package})")], chunks].concat(), false);
        let [folder, floor] = [(); 2].map(|()| Folder::with("doc.Rmd", &text));
        floor.write("orchestrate.yaml", FLOOR);
        let [ours, least, theirs] =
            in_turns(7, [&|| folder.first_build(), &|| floor.first_build(), &|| folder.weave()]);
        [("first build", ours), ("the floor", least)]
            .map(|(work, ours)| row(&format!("Twelve results from {package}: {work}"), "a plain knit", ours, theirs))
    };
    documents.into_iter().flat_map(compare).collect()
}

fn large() -> Vec<Row> {
    let chunks = [
        "set.seed(1)\nwide <- as.data.frame(replicate(4, rexp(5e6)))".to_owned(),
        "tops <- sapply(wide, quantile, 0.9)".to_owned(),
        format!("cat('{CODE}1', tops)"),
    ];
    let [ours, plain, cached] = [false, false, true].map(|cached| Folder::with("doc.Rmd", &markdown(&chunks, cached)));
    let first = first_builds("A 160 MB value: first build", &ours, &plain);
    let caching = row(&first.work, "knitr's cache", first.ours, cached.weave());
    vec![first, caching, edits("A 160 MB value: code edit", CODE, &ours, &cached)]
}

/// The document prints the peak memory of R and of its parent, in kB, as Linux counts it.
fn huge() -> Vec<Row> {
    let chunks = [
        "set.seed(1)\ndraws <- rnorm(3e8)".to_owned(),
        "status <- function(id) read.dcf(file.path('/proc', id, 'status'))[1, ]".to_owned(),
        format!(
            "cat('{CODE}1', 'sum:', sum(draws), 'R:', status('self')[['VmHWM']],\n\
             'parent:', status(status('self')[['PPid']])[['VmHWM']])"
        ),
    ];
    let [ours, plain] = [(); 2].map(|()| Folder::with("doc.Rmd", &markdown(&chunks, false)));
    let shown = |folder: &Folder, label: &str| -> f64 {
        folder.read("doc.md").rsplit(label).next().unwrap().split_whitespace().next().unwrap().parse().unwrap()
    };
    let (first, theirs) = (ours.build(), plain.weave());
    let memory = |work: &str, label: &str| {
        let [ours, theirs] = [shown(&ours, label), shown(&plain, "R:")].map(|size| size * 1.024e-6);
        Row { unit: "GB", ..row(work, "R in a plain knit", ours, theirs) }
    };
    let rows = vec![
        row("A 2.4 GB value: first build", "a plain knit", first, theirs),
        memory("A 2.4 GB value: R's peak memory", "R:"),
        memory("A 2.4 GB value: our own peak memory", "parent:"),
        row(
            "A 2.4 GB value: edit of its reader",
            "a plain knit",
            ours.after_edit(CODE, "doc.md", Folder::build),
            theirs,
        ),
    ];
    assert_eq!(shown(&ours, "sum:"), shown(&plain, "sum:"));
    rows
}

fn long() -> Vec<Row> {
    let chunk = |i: usize| (0..10).map(|j| format!("n{} <- {j} * 2", 10 * i + j)).collect::<Vec<_>>().join("\n");
    let chunks: Vec<String> = (0..500).map(chunk).chain([format!("cat('{CODE}1', n7)")]).collect();
    let [ours, plain] = [(); 2].map(|()| Folder::with("doc.Rmd", &markdown(&chunks, false)));
    let edit = || ours.after_edit(CODE, "doc.md", Folder::build);
    let [first, edit, theirs] = in_turns(3, [&|| ours.first_build(), &edit, &|| plain.weave()]);
    vec![
        row("5,000 expressions: first build", "a plain knit", first, theirs),
        row("5,000 expressions: code edit", "a plain knit", edit, theirs),
    ]
}

fn tracing() -> Vec<Row> {
    let looping = "total <- 0\nfor (i in 1:3e7) total <- total + i %% 2";
    let calling = "step <- function(i) i %% 2\ntotal <- 0\nfor (i in 1:1e7) total <- total + step(i)";
    let mapping = "sizes <- lapply(1:1e6, function(i) mean(c(i, 1)))";
    let reading = "lines <- vapply(list.files('in', full.names = TRUE), readLines, '')";
    let compare = |(work, code, files): (&str, &str, usize)| {
        let folder = Folder::with("doc.Rmd", &markdown(&[code.to_owned()], false));
        (0..files).for_each(|i| folder.write(&format!("in/{i}.txt"), &format!("{i}\n")));
        first_builds(work, &folder, &folder)
    };
    let works = [
        ("A hot top-level loop", looping, 0),
        ("A hot loop that calls a function", calling, 0),
        ("`lapply` over a million quick elements", mapping, 0),
        ("Reading 20,000 small files", reading, 20_000),
    ];
    works.map(compare).into()
}

/// Each turn takes 50 ms and adds 80 kB to a list.
fn turns() -> Vec<Row> {
    let code = |turns: usize| {
        let draw = "draw <- function(i) { Sys.sleep(0.05); rnorm(1e4, i) }\nset.seed(1)\nout <- list()";
        markdown(&[format!("{draw}\nfor (i in 1:{turns}) out[[i]] <- draw(i)\nlength(out)")], false)
    };
    let folder = Folder::with("doc.Rmd", &code(1000));
    let (first, theirs, stored) = (folder.build(), folder.weave(), folder.stored());
    folder.write("doc.Rmd", &code(1001));
    let (work, results) = ("A loop of 1,000 slow turns", 1000.0 * 8e4);
    vec![
        row(&format!("{work}: first build"), "a plain knit", first, theirs),
        row(&format!("{work}: one more turn"), "a plain knit", folder.build(), theirs),
        Row { unit: "MB", ..row(&format!("{work}: the cache"), "its results", stored / 1e6, results / 1e6) },
    ]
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
    let [ours, ninja, make] = in_turns(21, tools);
    vec![
        row("300 documents: nothing changed", "ninja", ours, ninja),
        row("300 documents: nothing changed", "make", ours, make),
    ]
}
