//! Explains a failure of the LaTeX that rmarkdown ran. Its own words name a log that the roll-back may replace.

use std::collections::BTreeSet;
use std::fs;

use lazy_regex::regex_captures;

use crate::model::{Diagnostic, FileName};
use crate::r::weave::Job;
use crate::render::latex::{Problem, Remains};
use crate::source::Format;

/// `tex` is the file that LaTeX was last run on. Any other failure stays as it is.
pub(super) fn explain(job: &Job, tex: &FileName, diagnostic: Diagnostic) -> Diagnostic {
    if !["LaTeX failed to compile", "Failed to build the bibliography"].iter().any(|it| diagnostic.message.contains(it))
    {
        return diagnostic;
    }
    let (path, remains) = (job.disk.path(tex), Remains::of(tex, job.disk));
    for extension in ["log", "blg"] {
        job.ledger.lock().publish(&path.with_extension(extension)).ok();
    }
    let Some(problem) = remains.keep_from_beside(&path) else {
        let message = diagnostic.message.split(". See ").next().unwrap_or_default().to_owned();
        return remains.name_log(Diagnostic { message, ..diagnostic });
    };
    let message = format!("LaTeX: {}", problem.message);
    let mut diagnostic = Diagnostic { message, hint: problem.hint.clone(), ..diagnostic };
    if !problem.context.is_empty() {
        diagnostic = diagnostic.note(format!("at {}", problem.context.trim()));
    }
    if let Some((file, line, code)) = line_in_source(job, &problem).filter(|_| diagnostic.span.is_none()) {
        diagnostic.notes.retain(|note| !note.starts_with("while building"));
        diagnostic = diagnostic.at(file.path(), line, code);
    }
    remains.name_log(diagnostic)
}

/// pandoc fills its lines anew. This takes, of the sources' lines with the command at which TeX stopped, the one most
/// like what TeX shows.
fn line_in_source(job: &Job, problem: &Problem) -> Option<(FileName, usize, String)> {
    let (_, command) = regex_captures!(r"(?m)^l\.\d+ .*(\\[A-Za-z]+(?:\{[^}]*\})?) *$", &problem.context)?;
    let merged = job.flavour.weaving().merges_into;
    let is_merged = |name: &FileName| merged.is_some_and(|stem| name.path().file_stem() == Some(stem.as_ref()));
    let is_part = |name: &&FileName| Format::of(name.path()).is_some() && !is_merged(name);
    let parts = BTreeSet::from_iter(job.ledger.lock().files_read().filter(is_part).cloned());
    let mut lines = Vec::new();
    for name in parts.iter().chain([&job.source]) {
        let text = String::from_utf8_lossy(&fs::read(job.disk.path(name)).unwrap_or_default()).into_owned();
        let found = (1..).zip(text.lines()).filter(|(_, code)| code.contains(command));
        lines.extend(found.map(|(line, code)| (name.clone(), line, code.to_owned())));
    }
    let likeness = |code: &str| strsim::sorensen_dice(code, &problem.context);
    lines.into_iter().min_by(|one, other| likeness(&other.2).total_cmp(&likeness(&one.2)))
}
