//! `orchestrate.yaml` as people write it, and what they are told when it is wrong.

use std::path::PathBuf;

use orchestrate_engine::model::Result;
use orchestrate_engine::source::Config;
use orchestrate_engine::source::config::{Step, Tracer, Weaver};

fn load(bytes: impl AsRef<[u8]>) -> Result<Config> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("orchestrate.yaml"), bytes).unwrap();
    Config::load(folder.path())
}

#[test]
fn reads_every_key_and_takes_one_string_for_a_list() {
    let config = load(
        "documents: '*.Rmd'\nscripts: [a.R, b.R]\nsteps:\n  - name: x\n    run: true\n    outputs: x.csv\n\
         ignore: [2024]\nweaver: knitr\ntracer: portable\ncache: { dir: ../store }\n",
    )
    .unwrap();
    assert_eq!(config.documents, Some(vec!["*.Rmd".into()]));
    assert_eq!(config.scripts, [PathBuf::from("a.R"), "b.R".into()]);
    assert_eq!(
        config.steps,
        [Step { name: "x".into(), run: "true".into(), inputs: vec![], outputs: vec!["x.csv".into()] }]
    );
    assert_eq!(config.ignore, ["2024"]);
    assert_eq!((config.weaver, config.tracer), (Some(Weaver::Knitr), Tracer::Portable));
    assert_eq!(config.cache.dir, Some("../store".into()));
}

#[test]
fn saying_nothing_gives_the_defaults() {
    for text in ["", "# nothing\n", "---\n", "\u{FEFF}", "documents:\nscripts:\nsteps:\ncache:\n"] {
        assert_eq!(load(text), Ok(Config::default()), "{text:?}");
    }
    assert_eq!(Config::load(tempfile::tempdir().unwrap().path()), Ok(Config::default()));
}

#[test]
fn reads_what_windows_editors_save() {
    let text = "\u{FEFF}# é\r\nscripts: é.R\r\n";
    let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [text.into(), little, big] {
        assert_eq!(load(bytes).unwrap().scripts, [PathBuf::from("é.R")]);
    }
}

#[test]
fn errors_show_their_line_and_what_to_do() {
    let cases: [(&[u8], usize, &str, &str); 12] = [
        (b"scripts: a.R\nignor: x\n", 2, "unknown key `ignor`", "`ignore`"),
        (b"cache:\n  dri: x\n", 2, "unknown key `dri`", "`dir`"),
        (b"steps:\n- name: a\n  run: b\n  output: c\n", 4, "unknown key `output`", "`outputs`"),
        (b"\nweaver: knit\n", 2, "unknown value `knit`", "`knitr`"),
        (b"\nscripts: {a: b}\n", 2, "expected a file name or a list", ""),
        (b"ignore:\n- a\n- 'b[c'\n", 3, "`b[c` is not a valid glob", ""),
        (b"steps:\n- {name: a, run: b}\n- {name: a, run: c}\n", 3, "two steps are named `a`", ""),
        (b"steps:\n- name: a\n", 2, "missing key `run`", ""),
        (b"\ndocuments: *.Rmd\n", 2, "alias", "quotes"),
        (b"cache:\n\tdir: x\n", 2, "", "spaces"),
        (b"\nscripts: \xE9.R\n", 2, "not UTF-8", "save it"),
        (b"- a.R\n", 1, "expected keys with values", ""),
    ];
    for (text, line, message, hint) in cases {
        let error = load(text).unwrap_err();
        assert_eq!(error.span.as_ref().map(|span| span.line), Some(line), "{error:?}");
        assert!(error.message.contains(message) && error.hint.as_deref().unwrap_or("").contains(hint), "{error:?}");
    }
}

#[test]
fn refuses_what_is_past_the_limits() {
    let bomb: String = (1..30).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1)).collect();
    for (text, message) in [
        ("#".repeat(300_000), "limit of 256 KiB"),
        (format!("ignore: {}", "[".repeat(200_000)), "nested more than 32"),
        (format!("ignore:\n{}x", "- ".repeat(100)), "nested more than 32"),
        (format!("a0: &a0 {}\n{bomb}", "x".repeat(500)), "aliases expanded"),
        (format!("scripts: [&a {}{}]", "x".repeat(100_000), ", *a".repeat(10_000)), "aliases expanded"),
    ] {
        let error = load(&text).unwrap_err();
        assert!(error.message.contains(message), "{}", error.message);
    }
}
