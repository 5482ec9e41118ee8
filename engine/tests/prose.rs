//! Spliced output against what Sweave and knitr really write. One R process weaves all of a test's documents.

use std::fs;
use std::process::Command;

use orchestrate_engine::source::document::prose::{Position, splice};
use orchestrate_engine::source::{Format, Weaver};

type Flavour = (Format, Weaver);
const SWEAVE: Flavour = (Format::Rnw, Weaver::Sweave);
const MARKDOWN: Flavour = (Format::Rmd, Weaver::Knitr);
const FLAVOURS: [Flavour; 3] = [SWEAVE, (Format::Rnw, Weaver::Knitr), MARKDOWN];

const WEAVE_ALL: &str = r#"
for (folder in list.dirs(getwd(), recursive = FALSE)) {
  setwd(folder)
  source <- Sys.glob("main.R*")
  tryCatch(
    if (endsWith(folder, "Sweave")) Sweave(source, output = "woven", quiet = TRUE)
    else knitr::knit(source, "woven", quiet = TRUE),
    error = function(e) unlink(file.path(folder, "woven"))
  )
}"#;

struct Edit {
    flavour: Flavour,
    position: Position,
    sources: [Vec<u8>; 2],
}

/// Writes a template in a flavour's syntax: `[[` and `]]` delimit a chunk, `((` and `))` inline code.
fn source(flavour: Flavour, position: Position, template: &str) -> String {
    let (head, marks) = match flavour.0 {
        Format::Rmd => ("---\ntitle: T\n---\n", ["```{r}", "```{r, echo=FALSE, results='asis'}", "```", "`r ", "`"]),
        Format::Rnw => (
            "\\documentclass{article}\n\\usepackage[utf8]{inputenc}\n\\begin{document}\n",
            [
                "<<>>=",
                if flavour == SWEAVE { "<<echo=FALSE,results=tex>>=" } else { "<<echo=FALSE,results='asis'>>=" },
                "@",
                "\\Sexpr{",
                "}",
            ],
        ),
    };
    let body = template.replace("[[raw", marks[1]).replace("[[", marks[0]).replace("]]", marks[2]);
    let head = if position == Position::Main { head } else { "" };
    head.to_owned() + &body.replace("((", marks[3]).replace("))", marks[4])
}

fn edit(flavour: Flavour, position: Position, old: &str, new: &str) -> Edit {
    Edit { flavour, position, sources: [old, new].map(|template| source(flavour, position, template).into()) }
}

/// Whether each edit was spliced. Panics if a splice differs from the weaver's output.
fn spliced(edits: &[Edit]) -> Vec<bool> {
    let root = tempfile::tempdir().unwrap();
    let folder = |index: usize, side: usize| root.path().join(format!("{index}-{side}-{:?}", edits[index].flavour.1));
    for (index, edit) in edits.iter().enumerate() {
        for (side, text) in edit.sources.iter().enumerate() {
            let file = |stem: &str| folder(index, side).join(format!("{stem}.{:?}", edit.flavour.0));
            fs::create_dir(folder(index, side)).unwrap();
            let include = match edit.flavour {
                SWEAVE => "\\SweaveInput{part.Rnw}",
                MARKDOWN => "```{r, child='part.Rmd'}\n```",
                _ => "<<child='part.Rnw'>>=\n@",
            };
            fs::write(file("main"), source(edit.flavour, Position::Main, &format!("Before.\n{include}\nAfter.\n")))
                .unwrap();
            fs::write(file(if edit.position == Position::Main { "main" } else { "part" }), text).unwrap();
        }
    }
    fs::write(root.path().join("weave.R"), WEAVE_ALL).unwrap();
    let run = Command::new("Rscript").arg("weave.R").current_dir(&root).env("LC_ALL", "C.UTF-8").output();
    let run = run.expect("these tests need R");
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
    let show = |bytes: &[u8]| bytes.escape_ascii().to_string();
    let check = |(index, Edit { flavour, position, sources: [old, new] }): (usize, &Edit)| {
        let woven = |side| fs::read(folder(index, side).join("woven")).ok();
        let ours = splice(old, new, &woven(0)?, flavour.0, flavour.1, *position)?;
        assert_eq!(
            Some(show(&ours)),
            woven(1).as_deref().map(show),
            "{flavour:?} {position:?}\n{}\n{}",
            show(old),
            show(new)
        );
        Some(())
    };
    edits.iter().enumerate().map(|case| check(case).is_some()).collect()
}

const PAPER: &str =
    "First.\n\n[[\nx <- 2\ncat('Second.\\n')\n]]\n\nSecond.\n\nIt is ((x)) or ((x + 1)), café.\n\n[[\nx\n]]\n";

#[test]
fn everyday_edits_are_spliced() {
    let mut edits = Vec::new();
    for flavour in FLAVOURS {
        for new in [
            PAPER.replace("First.", "First. More.\n\nAnd more."),
            PAPER.replace("\nSecond.", "\n2nd: 50% \\emph{off}."),
            PAPER.replace(" or ", " and not ").replace("First", "Über"),
            PAPER.replace("café.", "thé 🍵."),
            format!("{PAPER}\nThe end, with no line feed."),
        ] {
            edits.push(edit(flavour, Position::Main, PAPER, &new));
        }
        let mut windows = edit(flavour, Position::Main, PAPER, &PAPER.replace("First", "1st"));
        windows.sources = windows
            .sources
            .map(|text| format!("\u{FEFF}{}", String::from_utf8(text).unwrap().replace('\n', "\r\n")).into());
        edits.push(windows);
        let part = PAPER.replace('é', "e");
        edits.push(edit(flavour, Position::Included, &part, &part.replace("It is", "We get")));
    }
    let mut latin1 = edit(SWEAVE, Position::Main, PAPER, &PAPER.replace("First", "Über"));
    latin1.sources = latin1
        .sources
        .map(|text| String::from_utf8(text).unwrap().replace("utf8", "latin1").chars().map(|c| c as u8).collect());
    edits.push(latin1);
    assert_eq!(spliced(&edits), vec![true; edits.len()]);
}

#[test]
fn doubtful_edits_are_left_to_the_weaver() {
    let mut edits = Vec::new();
    for flavour in FLAVOURS {
        let echo = "[[raw\ncat('\\nSame\\nmore')\n]]\n";
        edits.push(edit(flavour, Position::Main, &format!("{echo}Same\n{echo}"), &format!("{echo}Other\n{echo}")));
        edits.push(edit(flavour, Position::Main, PAPER, &PAPER.replace("First", "((1))")));
        edits.push(edit(flavour, Position::Main, PAPER, &PAPER.replace("x <- 2", "x <- 3")));
    }
    let exit = "[[raw\nknitr::knit_exit('End')\n]]\nEnd\n";
    edits.push(edit(MARKDOWN, Position::Main, exit, &format!("{exit}More\n")));
    let missing = "((NA)).\n[[raw\ncat('a.\\n')\n]]\n";
    edits.push(edit(SWEAVE, Position::Main, missing, &missing.replace(")).", "))!")));
    edits.push(Edit { flavour: SWEAVE, position: Position::Main, sources: ["Cafe\n".into(), "Café\n".into()] });
    assert_eq!(spliced(&edits), vec![false; edits.len()]);
}

#[test]
fn random_edits_are_spliced_exactly_or_not_at_all() {
    let lines: Vec<&str> =
        "~~ ~Alpha.~Beta.~Alpha.~  indented\t~naïve~A ((1)) b ((2)).~((''))~% ((3))~((1 +\n1))~((~))~@~@ x~\
        ```~---~`code`~\\1 \\\\ $~<<a>>~\\SweaveOpts{echo=FALSE}~\\begin{document}~[[\n1\n]]~[[\ny <- 1\n]]~[[\n]]~\
        [[raw\ncat('Alpha.')\n]]~[[raw\ncat('\\n\\nBeta.\\n\\n')\n]]~  [[\n  2\n  ]]"
            .split('~')
            .collect();
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (mut state, count): (u64, u64) = (setting("PROSE_SEED", 1), setting("PROSE_CASES", 150));
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % bound
    };
    let mut edits = Vec::new();
    for case in 0..count as usize {
        let old: Vec<&str> = (0..1 + below(7)).map(|_| lines[below(lines.len())]).collect();
        let mut new = old.clone();
        for _ in 0..1 + below(2) {
            let choices = if below(3) == 0 { lines.len() } else { 8 };
            new.insert(below(new.len() + 1), lines[below(choices)]);
            if below(4) == 0 {
                new.remove(below(new.len()));
            }
        }
        let position = if below(4) == 0 { Position::Included } else { Position::Main };
        let [old, new] = [old, new].map(|lines| lines.join("\n") + ["", "\n"][below(2)]);
        let mut edit = edit(FLAVOURS[case % 3], position, &old, &new);
        if below(4) == 0 {
            // A main document with no header or preamble.
            edit.sources = [old, new].map(|text| source(edit.flavour, Position::Included, &text).into());
        }
        edits.push(edit);
    }
    let hits = spliced(&edits).into_iter().filter(|&hit| hit).count();
    assert!(hits * 5 > edits.len(), "only {hits} of {} edits were spliced", edits.len());
}
