//! Stands in for latexmk: runs the engine, BibTeX or biber, and makeindex until their files stop changing.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::job::{self, Exit, Job};
use super::program::{self, Program};
use super::{Execute, Problem, read};

/// Ordinary documents settle in four. One whose references move its page breaks may never.
const MOST_PASSES: usize = 8;

/// Returns the status and output of the process that failed, or else of the last pass.
pub fn run(job: &Job, program: Program, execute: &mut Execute<'_>) -> Result<Exit, Problem> {
    let engine = || {
        let mut command = job.command(program.name());
        command.args(job::ENGINE_OPTIONS).arg(format!("-output-directory={}", job.out));
        command.arg(format!("-jobname={}", job.name)).arg(&job.input);
        command
    };
    let mut before = BTreeMap::new();
    let mut answered = BTreeMap::new();
    for _ in 0..MOST_PASSES {
        let pass = job.typeset(execute, engine)?;
        if !pass.0.success() {
            return Ok(pass);
        }
        for (tool, extension, request) in requests(job)? {
            if answered.insert(tool, request.clone()) != Some(request) {
                let mut command = job.command(tool);
                command.arg(format!("{}/{}{extension}", job.out, job.name));
                let result = job::run(execute, command)?;
                if !result.0.success() {
                    return Ok(result);
                }
            }
        }
        let after = auxiliary_files(&job.scratch);
        if after == before {
            return Ok(pass);
        }
        before = after;
    }
    Err(Problem::new(format!("cross-references still changed after {MOST_PASSES} runs of {}", program.name()))
        .at(job.tex.clone(), None)
        .hint("a page reference may be moving the text that it points to; reword the text near it"))
}

/// Each tool that the last pass asked for, the extension of its argument, and the text that it would work from.
fn requests(job: &Job) -> Result<Vec<(&'static str, &'static str, String)>, Problem> {
    let mut requests = Vec::new();
    let files = auxiliary_files(&job.scratch);
    let aux_files = files.iter().filter(|(path, _)| path.extension() == Some("aux".as_ref()));
    let is_citation = |line: &&str| line.starts_with("\\citation") || line.starts_with("\\bibdata");
    let citations: String = aux_files.flat_map(|(_, text)| text.lines()).filter(is_citation).collect();
    if let Some(control) = files.get(&job.output("bcf")) {
        program::require("biber", "biber", "biber")?;
        requests.push(("biber", ".bcf", control.clone()));
    } else if citations.contains("\\bibdata") && citations.contains("\\citation") {
        requests.push(("bibtex", "", citations));
    }
    requests.extend(files.get(&job.output("idx")).map(|entries| ("makeindex", ".idx", entries.clone())));
    Ok(requests)
}

/// What one pass hands to the next: everything written but the PDF and the logs.
fn auxiliary_files(scratch: &Path) -> BTreeMap<PathBuf, String> {
    let is_result = |end: &OsStr| ["pdf", "log", "blg", "ilg"].iter().any(|result| end == *result);
    let entries = ignore::WalkBuilder::new(scratch).standard_filters(false).build().flatten();
    let files = entries.filter(|entry| entry.file_type().is_some_and(|kind| kind.is_file()));
    let paths = files.map(ignore::DirEntry::into_path).filter(|path| !path.extension().is_some_and(is_result));
    paths.map(|path| (path.clone(), read(&path))).collect()
}
