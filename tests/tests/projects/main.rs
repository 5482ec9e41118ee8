//! End-to-end tests of projects in the shapes that research has: sites, books, numbered scripts and loops of reports.

mod books;
mod formats;
mod knitted;
mod listings;
mod outputs;
mod scripts;
mod sharing;
mod sites;
mod templates;
mod typesetting;

use orchestrate_tests::{SLOW, Sandbox};

/// A sandbox with these files, in which `{slow}` stands for the definition of `slow`.
fn project(config: &str, files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.config(config);
    files.iter().for_each(|(name, text)| _ = sandbox.file(name, text.replace("{slow}", SLOW)));
    sandbox
}

/// An R Markdown document with this header, and a chunk for each piece of code.
fn rmd(header: &str, chunks: &[&str]) -> String {
    let chunks: String = chunks.iter().map(|code| format!("\n```{{r}}\n{code}\n```\n")).collect();
    format!("---\ntitle: T\n{header}\n---\n\nWords.\n{chunks}")
}

const MARKDOWN: &str = "output: md_document";

fn r(code: &str) -> String {
    format!("Rscript -e '{code}'")
}
