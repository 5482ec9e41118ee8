//! Documents as editors save them, under the names that people give them, come out as from the native tool.

use std::fs;
use std::os::unix::fs::symlink;

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::sweave;

/// With a byte-order mark, CRLF and no final newline.
fn from_windows(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n")).into_bytes()
}

#[test]
fn windows_line_ends_marks_and_tabs_build_and_take_edits_of_prose() {
    for flavour in [Flavour::Sweave, Flavour::Knitr] {
        let header = if flavour.is_latex() { "\\usepackage[utf8]{inputenc}" } else { "draft: yes" };
        let paper = Paper::new(flavour).header(header).chunk_with("echo=T", "\tx <- slow('x', 'é')\n\tx").prose("Old.");
        let sandbox = Sandbox::with(&paper);
        sandbox.file("orchestrate.yaml", from_windows("ignore:\n  - '**/runs.log'\n  - '**/starts.log'"));
        sandbox.file(flavour.source(), from_windows(&paper.text())).build().matches_clean_run();
        sandbox.revise("Old.", "Né.").build().ran([]).matches_clean_run();
    }
}

#[test]
fn lone_carriage_returns_end_lines() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).prose("{{1 + 1}}").chunk("sqrt(4)"));
    sandbox.file("paper.Rnw", sandbox.read("paper.Rnw").replace('\n', "\r")).build().matches_clean_run();
    sandbox.revise("sqrt(4)", "stop('no')").run(&["build", "--weave-only"]).exits(1).says("paper.Rnw:16");
}

#[test]
fn a_declared_code_page_is_obeyed() {
    for (encoding, letter) in [("latin1", '\u{e9}'), ("cp1252", '\u{80}')] {
        let paper = Paper::new(Flavour::Sweave).header(&format!("\\usepackage[{encoding}]{{inputenc}}"));
        let paper = paper.chunk(&format!("x <- slow('x', '{letter}')\nx")).prose(&format!("Old {letter}."));
        let (sandbox, encode) =
            (Sandbox::with(&paper), |text: String| text.chars().map(|c| c as u8).collect::<Vec<_>>());
        sandbox.file("paper.Rnw", encode(paper.text())).build().matches_clean_run();
        sandbox.file("paper.Rnw", encode(paper.text().replace("Old", "New"))).build().ran([]).matches_clean_run();
    }
}

#[test]
fn what_the_weaver_cannot_read_is_explained() {
    let sandbox = sweave("1");
    let text = sandbox.read("paper.Rnw");
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    sandbox.file("paper.Rnw", utf16).run(&["build"]).exits(1).says("UTF-16").says("save it as UTF-8");
    sandbox.file("paper.Rnw", [text.as_bytes(), b"caf\xe9\n"].concat()).run(&["build"]).exits(1).says("encoding");
}

#[test]
fn no_name_reaches_a_shell_or_r_as_code() {
    let sandbox = Sandbox::new();
    sandbox.move_to("my 'work' $(touch hit) é");
    let names = ["-e.rnw", "a b/it's \"é\" `touch hit`;$(touch hit).Rnw", "-- x/'); file.create('hit'); ('.RMD"];
    for name in names {
        let is_markdown = name.ends_with("RMD");
        let flavour = if is_markdown { Flavour::Knitr } else { Flavour::Sweave };
        sandbox.file(name, Paper::new(flavour).prose("It is {{6 * 7}}.").text());
        sandbox.run(&["build", "--weave-only", "--", name]).exits(0);
        let output = format!("{}{}", &name[..name.len() - 3], if is_markdown { "md" } else { "tex" });
        assert!(sandbox.read(&output).contains("It is 42."));
    }
    sandbox.run(&["build", "--weave-only"]).exits(0).started_r(0);
    assert!(sandbox.files().keys().all(|name| !name.ends_with("hit")));
}

#[test]
fn a_linked_source_is_followed_and_a_linked_output_stays_a_link() {
    let sandbox = sweave("6 * 7");
    fs::rename(sandbox.path("paper.Rnw"), sandbox.outside("real.Rnw")).unwrap();
    fs::write(sandbox.outside("real.tex"), "").unwrap();
    symlink("../real.Rnw", sandbox.path("paper.Rnw")).unwrap();
    symlink("../real.tex", sandbox.path("paper.tex")).unwrap();
    sandbox.build().matches_clean_run();
    sandbox.revise("6 * 7", "6 * 8").build().matches_clean_run();
    assert!(sandbox.path("paper.tex").is_symlink());
}
