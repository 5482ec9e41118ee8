//! The stage that turns a woven `.tex` into a PDF. It is traced like any other, so an edited `.bib` redoes only this.

mod companions;
mod problems;

use std::fs;
use std::path::{Path, PathBuf};

use companions::Companions;
use problems::Problems;

use super::work::Work;
use crate::build::Record;
use crate::disk::{Access, Scrutiny, SharedLedger, missing, temporary_folder};
use crate::model::{FileName, Halt, Reach, Read, Reason, Subject, normalise};
use crate::render::Runner;
use crate::render::latex::auxiliaries::{self, Auxiliaries};
use crate::render::latex::{self, Problem, Remains, Resumed, Settled, Start};

const PROGRAMS: &[&str] = &["latexmk", "pdflatex", "xelatex", "lualatex"];
const VARIABLES: &[&str] = &["TEXINPUTS", "BIBINPUTS", "BSTINPUTS", "TEXMFHOME", "SOURCE_DATE_EPOCH"];

/// `cause` is why the stage is stale, if that is known.
pub(super) fn run(work: Work, ledger: &SharedLedger, cause: &[Reason]) -> Result<Record, Halt> {
    let Work { context, task, .. } = work;
    let (disk, unit, weave) = (&context.disk, task.unit.name.as_str(), task.records.get("weave"));
    let Some((weave, name)) = weave.and_then(|weave| Some((weave, weave.principal.first()?))) else {
        return Ok(Record::default());
    };
    let (tex, scratch) = (disk.path(name), temporary_folder()?);
    let previous = work.previous().map(|record| &**record);
    let companions = Companions { context, weave, tex: name, scratch: scratch.path() };
    if let Some(record) = previous.map(|record| companions.map_again(record, cause, ledger)).transpose()?.flatten() {
        return Ok(record);
    }
    {
        let mut ledger = ledger.lock();
        let tools = PROGRAMS.iter().map(|name| Subject::Tool((*name).into()));
        let subjects = tools.chain(VARIABLES.iter().map(|name| Subject::Environment((*name).into())));
        let reads: Vec<_> = subjects.filter_map(|subject| disk.read(subject, &[])).collect();
        ledger.note_inputs(&reads);
        ledger.note(Access::Read(tex.clone()))?;
        if !disk.has_kernel_tracer() {
            // LaTeX's logs do not tell what it looked for in vain.
            ledger.note_tree(&FileName::default(), &Reach::Data)?;
        }
        ledger.ignores_listings = true;
        ledger.regions.private.push(scratch.path().to_owned());
        companions.hide_earlier(previous, &mut ledger)?;
    }
    let Some(typesetter) = latex::command(&tex, weave.r_share.as_ref().map(FileName::path), scratch.path()) else {
        context.caller.notice(Some(unit), missing::missing_latex(&name.to_string()));
        ledger.lock().end_frame(&Scrutiny::default())?;
        return Ok(Record::default());
    };
    let (text, remains) = (fs::read(&tex).unwrap_or_default(), Remains::of(name, disk));
    let typesetter = typesetter.leaving(disk.workspace.config.latex.clone(), remains.clone());
    let is_only_typeset = |subject: &Subject| is_part_or_figure(subject) || companions.is_source(subject);
    let may_resume = !cause.is_empty() && cause.iter().all(auxiliaries::outlive);
    let kept = previous.filter(|_| may_resume).and_then(|record| Auxiliaries::find(&record.auxiliaries, name, &text));
    let changed = Vec::from_iter(cause.iter().filter_map(|reason| match reason {
        Reason::Changed { subject, .. } => Some(subject),
        _ => None,
    }));
    let mut runner = Runner::new(disk, &context.caller, ledger);
    let resumed = kept.and_then(|kept| kept.fetch(&context.store)).map(|files| {
        let has_same_databases = changed.iter().all(|subject| is_only_typeset(subject));
        let needs_r_files = kept.is_some_and(|kept| kept.needs_r_files);
        typesetter
            .resume(Start { files: &files, has_same_databases, needs_r_files }, &mut |command| runner.run(command))
    });
    let is_futile = matches!(resumed, Some(Resumed::Abandoned(true))) || kept.is_some_and(|kept| kept.files.is_empty());
    let (result, earlier) = match resumed {
        Some(Resumed::Settled(settled)) => (Ok(settled), previous),
        _ if runner.halt.is_some() => (Err(Problem::default()), None),
        _ => (typesetter.run_clean(&mut |command| runner.run(command)), None),
    };
    if result.is_ok() || runner.halt.is_some() {
        remains.clear();
    }
    let problems = Problems::new(&tex, weave, disk);
    let explain = |problem| problems.explain(problem);
    let Settled { typeset, mut files, log, kept, synctex } =
        result.map_err(|problem| runner.halt.take().unwrap_or_else(|| remains.name_log(explain(problem)).into()))?;
    files.retain(|_, _| !is_futile);
    typeset.warnings.into_iter().for_each(|warning| context.caller.notice(Some(unit), explain(warning)));
    let mut ledger = ledger.lock();
    if !runner.was_traced {
        let inputs = logged_inputs(scratch.path(), tex.parent().unwrap_or(&tex));
        inputs.into_iter().try_for_each(|path| ledger.note(Access::Read(path)))?;
    }
    ledger.end_frame(&Scrutiny::default())?;
    // What latexmk and the tools read still counts, although they have not run.
    let counts = |read: &&Read| !is_only_typeset(&read.subject) && !changed.contains(&&read.subject);
    ledger.note_inputs(earlier.iter().flat_map(|record| &record.reads).filter(counts));
    let pdf = tex.with_extension("pdf");
    // A viewer loads SyncTeX when it sees a new PDF.
    let unmapped = companions.deliver(&kept, synctex, &mut ledger)?;
    ledger.deliver(&typeset.pdf, &pdf)?;
    // Its log names each file that LaTeX has opened.
    let r_files = weave.r_share.iter().flat_map(|share| disk.list(&share.path().join("texmf/tex/latex")));
    let needs_r_files = r_files.into_iter().any(|name| log.contains(&*name.to_string_lossy()));
    let own = Auxiliaries { needs_r_files, ..Auxiliaries::keep(name.clone(), &text, &files, &context.store)? };
    let auxiliaries = [own].into_iter().chain(unmapped).collect();
    Ok(Record { principal: vec![disk.name(&pdf)], auxiliaries, ..Record::default() })
}

/// Whether it is a part of the document or a figure, which nothing but LaTeX itself reads.
fn is_part_or_figure(subject: &Subject) -> bool {
    subject.file().is_some_and(|name| name.is_in_workspace() && (name.is_figure() || name.has_extension(&["tex"])))
}

/// The files that LaTeX and BibTeX say they read, for when we could not watch them.
fn logged_inputs(scratch: &Path, folder: &Path) -> Vec<PathBuf> {
    let logs = fs::read_dir(scratch).into_iter().flatten().flatten().map(|entry| FileName(entry.path()));
    let texts: Vec<_> =
        logs.filter(|log| log.has_extension(&["fls", "blg"])).filter_map(|log| fs::read(log.path()).ok()).collect();
    let texts: Vec<_> = texts.iter().map(|bytes| String::from_utf8_lossy(bytes)).collect();
    let named = texts.iter().flat_map(|text| text.lines()).filter_map(|line| {
        let in_bibtex = || Some(line.strip_prefix("Database file")?.split_once(": ")?.1);
        let in_biber = || line.split_once("data source '").map(|(_, name)| name.trim_end_matches('\''));
        let plain = ["INPUT ", "The style file: "].into_iter().find_map(|start| line.strip_prefix(start));
        plain.or_else(in_bibtex).or_else(in_biber)
    });
    named.map(|name| normalise(&folder.join(name))).collect()
}
