//! A Quarto page, beside Quarto by itself. Without `quarto` on the PATH it has no rows.

use crate::Row;
use crate::folder::{Folder, in_turns};
use crate::workloads::{CODE, PROSE, row};

const SENTENCE: &str = "Heavier cars with larger engines go fewer miles on a gallon, whatever their class may be. ";

/// Ten sections, each with a page of text, a model and a plot.
fn document(header: &str) -> String {
    let chunk = |code: String| format!("```{{r}}\n{code}\n```\n\n");
    let section = |i| {
        let fit = chunk(format!("fit{i} <- gam(hwy ~ s(displ), data = cars[-{i}, ])\nround(AIC(fit{i}))"));
        let options = format!("#| label: fig-{i}\n#| fig-cap: Miles");
        let plot = chunk(format!("{options}\nggplot(cars[-{i}, ], aes(displ, hwy)) + geom_point()"));
        format!("# Class {i}\n\nAs in @fig-{i}.\n\n{}{fit}{plot}", (SENTENCE.repeat(7) + "\n\n").repeat(5))
    };
    let setup = chunk("library(ggplot2)\nlibrary(mgcv)\ncars <- as.data.frame(mpg)".to_owned());
    let (sections, last) = ((1..=10).map(section).collect::<String>(), chunk(format!("cat('{CODE}1', nrow(cars))")));
    format!("---\ntitle: Cars\n{header}---\n\n{setup}{sections}{PROSE}1.\n\n{last}")
}

pub fn page() -> Vec<Row> {
    if std::process::Command::new("quarto").arg("--version").output().is_err() {
        eprintln!("the workload `quarto` is left out: there is no quarto on the PATH");
        return Vec::new();
    }
    let build = |folder: &Folder| folder.orchestrate(&["build"]);
    let native = |folder: &Folder| folder.time("quarto", &["render", "doc.qmd", "--quiet"]);
    let [ours, plain, without_code] =
        ["", "", "keep-md: true\n"].map(|header| Folder::with("doc.qmd", &document(header)));
    build(&ours);
    // The same page with no code is the one that has the code's results in its place.
    native(&without_code);
    without_code.write("doc.qmd", &without_code.read("doc.html.md").replace("keep-md: true\n", ""));
    let compare = |what: &str, mark, against, other: &Folder, rounds| {
        let [ours, theirs] = in_turns(
            rounds,
            [&|| ours.after_edit(mark, "doc.html", build), &|| other.after_edit(mark, "doc.html", native)],
        );
        row(&format!("`.qmd` to HTML: {what} edit"), against, ours, theirs)
    };
    vec![compare("prose", PROSE, "Quarto, with no code", &without_code, 15), compare("code", CODE, "Quarto", &plain, 3)]
}
