//! Stands in for latexmk: runs the engine, BibTeX or biber, and makeindex until their files stop changing.

use std::collections::BTreeMap;

use super::auxiliaries::{Files, gather, requests};
use super::job::{self, Exit, Job};
use super::program::{self, Program};
use super::{Execute, Problem};

/// Ordinary documents settle in four. One whose references move its page breaks may never.
const MOST_PASSES: usize = 8;

/// Returns the status and output of the process that failed, or else of the last pass. The tools have already done
/// what `answered` asks of them.
pub fn run(job: &Job, program: Program, answered: &Files, execute: &mut Execute<'_>) -> Result<Exit, Problem> {
    let engine = || {
        let mut command = job.command(program.name());
        command.args(job.engine_options()).arg("-recorder").arg(format!("-output-directory={}", job.out));
        command.arg(format!("-jobname={}", job.name)).arg(&job.input);
        command
    };
    let mut before = gather(job);
    let mut answered: BTreeMap<_, _> = requests(answered, &job.name).into_iter().map(|it| (it.0, it.2)).collect();
    for _ in 0..MOST_PASSES {
        let pass = job.typeset(execute, engine)?;
        if !pass.0.success() {
            return Ok(pass);
        }
        for (tool, extension, request) in requests(&gather(job), &job.name) {
            if answered.insert(tool, request.clone()) != Some(request) {
                if tool == "biber" {
                    program::require("biber", "biber", "biber")?;
                }
                let mut command = job.command(tool);
                command.arg(format!("{}/{}{extension}", job.out, job.name));
                let result = job::run(execute, command)?;
                if !result.0.success() {
                    return Ok(result);
                }
            }
        }
        let after = gather(job);
        if after == before {
            return Ok(pass);
        }
        before = after;
    }
    Err(Problem::new(format!("cross-references still changed after {MOST_PASSES} runs of {}", program.name()))
        .at(job.tex.clone(), None)
        .hint("a page reference may be moving the text that it points to; reword the text near it"))
}
