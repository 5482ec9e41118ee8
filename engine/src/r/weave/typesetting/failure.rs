//! Explains a failure of the LaTeX that rmarkdown ran. Its own words name a log that the roll-back may replace.

use std::fs;

use lazy_regex::regex_captures;

use crate::model::{Diagnostic, FileName};
use crate::r::weave::Job;
use crate::render::latex::{Problem, Remains};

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
    if let Some((line, code)) = line_in_source(job, &problem).filter(|_| diagnostic.span.is_none()) {
        diagnostic.notes.retain(|note| !note.starts_with("while building"));
        diagnostic = diagnostic.at(job.source.path(), line, code);
    }
    remains.name_log(diagnostic)
}

/// pandoc fills its lines anew. This takes, of the source's lines with the command at which TeX stopped, the one most
/// like what TeX shows.
fn line_in_source(job: &Job, problem: &Problem) -> Option<(usize, String)> {
    let (_, command) = regex_captures!(r"(?m)^l\.\d+ .*(\\[A-Za-z]+(?:\{[^}]*\})?) *$", &problem.context)?;
    let text = String::from_utf8_lossy(&fs::read(job.disk.path(&job.source)).ok()?).into_owned();
    let likeness = |code: &str| strsim::sorensen_dice(code, &problem.context);
    let lines = (1..).zip(text.lines()).filter(|(_, code)| code.contains(command));
    lines.min_by(|one, other| likeness(other.1).total_cmp(&likeness(one.1))).map(|(line, code)| (line, code.to_owned()))
}
