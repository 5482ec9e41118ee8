//! `graph`, in each format and at each level.

use std::process::Command;

use orchestrate_tests::{Flavour, Paper, Sandbox};
use serde_json::Value;

use crate::pipeline::{json, set_steps, study};

/// Each edge as `from -variables-> to`, by labels.
fn edges(graph: &Value) -> Vec<String> {
    let label = |id: &Value| {
        let node = graph["nodes"].as_array().unwrap().iter().find(|node| node["id"] == *id).unwrap();
        node["label"].as_str().unwrap().split(" <- ").next().unwrap().to_owned()
    };
    let edges = graph["edges"].as_array().unwrap().iter();
    let variable = |edge: &Value| edge["variables"][0].as_str().unwrap_or_default().to_owned();
    edges.map(|edge| format!("{} -{}-> {}", label(&edge["from"]), variable(edge), label(&edge["to"]))).collect()
}

#[test]
fn each_level_shows_the_files_and_variables_between_its_nodes() {
    let sandbox = study();
    let graph = |more: &[&str]| json(&sandbox, &[&["graph", "--format", "json"], more].concat());
    let has = |graph: &Value, edge: &str| edges(graph).iter().any(|found| found == edge);
    assert!(has(&graph(&[]), "data.csv --> paper.Rnw"), "before a build, names in the code give the edges");
    sandbox.build();
    let mut units = edges(&graph(&["--level", "unit"]));
    units.sort();
    assert_eq!(
        units,
        ["data.csv --> paper.Rnw", "extract --> data.csv", "paper.Rnw --> paper.tex", "raw.csv --> extract"]
    );
    assert!(has(&graph(&[]), "load -d-> model") && has(&graph(&[]), "data.csv --> load"));
    assert!(has(&graph(&["--level", "expression"]), "slow -slow-> alone"));
    let around_d = graph(&["--level", "expression", "paper.Rnw:d"]);
    assert!(
        has(&around_d, "raw.csv --> extract") && has(&around_d, "d -d-> fit") && !has(&around_d, "slow -slow-> alone")
    );

    sandbox.revise("'data.csv'", "'data.csv', nrows = 1");
    let edited = graph(&[]);
    let state = |label: &str| {
        edited["nodes"].as_array().unwrap().iter().find(|it| it["label"] == label).unwrap()["state"].clone()
    };
    assert_eq!(["extract", "load", "model"].map(state), ["fresh", "stale", "may_be_stale"]);
    assert_eq!(edited["schema"], 1);
}

#[test]
fn users_text_stays_text_in_every_format() {
    let name = "a\"];b<i>&amp;`%%{x}|\\N";
    let paper = Paper::new(Flavour::Sweave)
        .chunk("`\"]; <b>` <- '</script><!-- {data} <script>x()</script>'\nwriteLines('x', '<u>\"\\n.txt')")
        .figure("plot(nchar(`\"]; <b>`))");
    let sandbox = Sandbox::with(&paper);
    set_steps(&sandbox, &[(name, "echo '\u{1b}[31m</script>' > out.txt"), ("\u{1b}[2Jend", "true")]).build();
    let print = |format| sandbox.run(&["graph", "--level", "expression", "--format", format]).exits(0).stdout;

    std::fs::write(sandbox.outside("graph.dot"), print("dot")).unwrap();
    match Command::new("dot").arg("-Tsvg").arg(sandbox.outside("graph.dot")).output() {
        Ok(drawn) => {
            assert!(drawn.status.success() && drawn.stderr.is_empty(), "{drawn:?}");
            let svg = String::from_utf8(drawn.stdout).unwrap();
            assert!(svg.contains(">a&quot;];b&lt;i&gt;&amp;amp;`%%{x}|\\N</text>"), "{svg}");
        }
        Err(_) => eprintln!("Graphviz is not installed, so the DOT is not checked"),
    }
    for line in print("mermaid").lines() {
        let parts: Vec<_> = line.split('"').collect();
        assert!(parts.len() == 1 || (parts.len() == 3 && !parts[1].contains(['<', '`', '%', '|', ']', '&'])), "{line}");
    }
    let page = print("html");
    assert_eq!((page.matches("</script>").count(), page.matches("<!--").count()), (2, 0));
    let data = page.split_once("id=\"data\">").unwrap().1.split_once("</script>").unwrap().0;
    let data: Value = serde_json::from_str(data).unwrap();
    assert_eq!(data["detail"]["nodes"], serde_json::from_str::<Value>(&print("json")).unwrap()["nodes"]);
    assert_eq!(data["detail"]["nodes"][0]["label"], name);
    assert!(!page.contains(" src=") && !page.contains("<link"), "the page needs no other file");
    let has_thumbnail = page.contains("data:image/png;base64,");
    assert_eq!(has_thumbnail, Command::new("pdftoppm").arg("-v").output().is_ok());
    for view in ["status", "why"] {
        assert!(!sandbox.run(&[view]).stdout.contains('\u{1b}'));
    }
}
