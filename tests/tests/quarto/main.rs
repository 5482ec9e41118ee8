//! Quarto's documents and projects. The ignored tests need a real Quarto, with Jupyter:
//! `cargo test --test quarto -- --ignored`.

mod commands;
mod documents;
mod errors;
mod jupyter;
mod projects;
mod units;

use orchestrate_tests::{SLOW, Sandbox};

/// A sandbox with these files, in which `{slow}` stands for the definition of `slow`.
fn workspace(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    files.iter().for_each(|(name, text)| _ = sandbox.file(name, text.replace("{slow}", SLOW)));
    sandbox
}

/// A document with this header, and a cell for each piece of code.
fn qmd(language: &str, header: &str, cells: &[&str]) -> String {
    let cells: String = cells.iter().map(|code| format!("\n```{{{language}}}\n{code}\n```\n")).collect();
    format!("---\ntitle: T\n{header}\n---\n\nWords.\n{cells}")
}

/// It is quicker than HTML.
const MARKDOWN: &str = "format: gfm";

/// Matches the name of every file but Quarto's scratch files.
const ALL: &str = r"^[^.]";
