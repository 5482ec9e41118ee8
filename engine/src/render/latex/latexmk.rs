//! Runs latexmk so that it writes only to the scratch folder.

use std::path::PathBuf;
use std::process::Command;

use lazy_regex::regex_is_match;

use super::auxiliaries::{self, Files};
use super::job::{Exit, Job};
use super::program::Program;
use super::{Execute, Problem, passes, read};

/// Typesets from an empty scratch folder.
///
/// If LaTeX finds the `.bbl` of an earlier run by hand beside the document, latexmk runs BibTeX there, on the old
/// `.aux`. So our own passes then fill the scratch folder, where LaTeX looks first.
pub(super) fn run(job: &Job, requested: Option<Program>, execute: &mut Execute<'_>) -> Result<Exit, Problem> {
    if ["aux", "bbl", "ind"].iter().any(|extension| job.folder.join(format!("{}.{extension}", job.name)).is_file()) {
        let exit = passes::run(job, requested.unwrap_or(Program::Pdf), &Files::new(), execute);
        // With no database, the `.bbl` is a source, as in a submission to arXiv.
        let lacks_database = exit.as_ref().is_ok_and(|(status, output)| {
            !status.success() && regex_is_match!("couldn't open database|Cannot find '", output)
        });
        if exit.is_ok() && !lacks_database && !has_settings(job) {
            return exit;
        } else if !exit.is_ok_and(|(status, _)| status.success()) {
            auxiliaries::clear(&job.scratch).ok();
        }
    }
    job.typeset(execute, || command(job, requested))
}

/// Whether the author has given it any.
pub(super) fn has_settings(job: &Job) -> bool {
    let variable = |name| std::env::var_os(name).map(PathBuf::from);
    let config = variable("XDG_CONFIG_HOME").or_else(|| Some(variable("HOME")?.join(".config")));
    let places = [
        Some(job.folder.join("latexmkrc")),
        Some(job.folder.join(".latexmkrc")),
        variable("HOME").map(|home| home.join(".latexmkrc")),
        config.map(|config| config.join("latexmk/latexmkrc")),
        variable("LATEXMKRCSYS"),
    ];
    places.iter().flatten().any(|path| path.is_file())
}

/// Options come after any `latexmkrc`, which therefore decides everything but where files go and what is shown.
pub(super) fn command(job: &Job, requested: Option<Program>) -> Command {
    let mut command = job.command("latexmk");
    // The "fudge" would run these tools inside the scratch folder, where `../refs.bib` leads nowhere.
    command.args(["-e", "$bibtex_fudge = 0; $makeindex_fudge = 0; $out2_dir = '';"]);
    // The system's default is no guide: Debian's is LuaLaTeX, whereas R uses pdfLaTeX.
    let chooses_engine = |rc: &&str| regex_is_match!(r"(?m)^[^#\n]*\$pdf_mode", &read(&job.folder.join(rc)));
    let rc_chooses = || ["latexmkrc", ".latexmkrc"].iter().any(chooses_engine);
    command.args(requested.or_else(|| (!rc_chooses()).then_some(Program::Pdf)).map(Program::latexmk_option));
    command.args(["-g", "-cd-", "-pv-", "-pvc-"]).args(job.engine_options());
    command.arg(format!("-outdir={}", job.out)).arg(format!("-auxdir={}", job.out));
    command.arg(format!("-jobname={}", job.name)).arg(&job.input);
    command
}
