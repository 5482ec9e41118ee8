//! Says where and why a weave failed.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use lazy_regex::regex;

use super::locate::Locator;
use super::{Job, sites};
use crate::disk::missing;
use crate::model::protocol::{Failure, Spot};
use crate::model::{Diagnostic, Place};
use crate::r::interpreter::Interpreter;
use crate::reuse::Step;
use crate::source::Flavour;

/// What is known of where the next failure would come from.
#[derive(Default)]
pub(super) struct Blame {
    /// Where the last error came out of a step, and the last chunk that did not parse.
    culprit: Option<(Place, String)>,
    unparsed: Option<Diagnostic>,
    /// The start of the expression that the culprit is, or is in.
    expression: Option<Place>,
    /// Why a process failed that the weaver had asked for.
    pub of_guest: Option<Diagnostic>,
}

impl Blame {
    /// An error has left the `running` step. If it ends the weave, the innermost such step is the culprit.
    /// That may lie inside an `expression`.
    pub fn note_abandoned(&mut self, running: Option<&Step>, expression: Option<&Step>) {
        self.culprit = self.culprit.take().or_else(|| running.map(place_of));
        self.expression = self.expression.take().or_else(|| expression.map(|step| step.place.clone()));
    }

    /// R knows the statement inside the `running` expression, or else inside the one that the error has left.
    pub fn note_spot(&mut self, job: &Job, spot: &Spot, running: Option<&Step>) {
        if let Some(start) = self.expression.as_ref().or(running.map(|step| &step.place)) {
            self.culprit = Some((sites::place_of(job, spot.file.as_deref(), spot.line, start), spot.text.clone()));
        }
    }

    pub fn note_unparsed(&mut self, locator: &mut Locator, lines: &[String], text: String) {
        let code: Vec<&str> = lines.iter().map(String::as_str).filter(|line| !line.starts_with("#line ")).collect();
        let in_chunk = locator.find_code(&code.join("\n"));
        let start = in_chunk.or_else(|| locator.find_inline(&code.join("\n"))).unwrap_or_else(|| locator.here());
        let (line, what) = match regex!(r"^(.*?):(\d+):\d+: (.*)").captures(&text) {
            // Sweave's chunks carry their real line numbers.
            Some(found) if code.len() < lines.len() => (found[2].parse().unwrap_or(start.line), found[3].to_owned()),
            Some(found) => (start.line + found[2].parse().unwrap_or(1) - 1, found[3].to_owned()),
            None => (start.line, text),
        };
        // At an unexpected end, R names the line after the code.
        let place = Place { line: line.min(start.line + code.len().saturating_sub(1)).max(1), ..start };
        let shown = locator.line(&place).unwrap_or_default();
        self.unparsed = Some(Diagnostic::new(format!("syntax error: {what}")).at(place.file, place.line, shown));
    }

    /// `running` is the innermost step that was, and `console` all that R has written.
    pub fn explain(
        &mut self,
        job: &Job,
        locator: &Locator,
        failure: Failure,
        running: Option<&Step>,
        console: &str,
    ) -> Diagnostic {
        let Failure { message: text, call, package, pandoc, .. } = failure;
        if pandoc {
            return missing::missing_pandoc();
        } else if let Some(diagnostic) = self.of_guest.take() {
            return diagnostic;
        }
        let culprit = self.culprit.take().or_else(|| running.map(place_of));
        let is_of_syntax = ["unexpected", "syntax error", "parse"].iter().any(|word| text.contains(word));
        if let Some(unparsed) = self.unparsed.take().filter(|_| is_of_syntax) {
            return unparsed;
        }
        let mut diagnostic = Diagnostic::new(text.trim());
        let named = regex!(r"there is no package called [‘'`]([\w.]+)").captures(&text);
        if let Some(package) = named.map(|found| found[1].to_owned()).or(package) {
            diagnostic = diagnostic.hint(missing::package_advice(&package));
        }
        // The frames of the weavers say nothing of the author's code.
        let is_weavers = regex!(r"^(eval|withCallingHandlers|doTryCatch|try|native)\(").is_match(&call);
        let is_plain = |code: &str| call.is_empty() || is_weavers || code.trim() == call;
        let culprit = culprit.or_else(|| place_outside(job, locator, console));
        match culprit.or_else(|| place_of_options(job, locator, &text, &call)) {
            Some((place, code)) if is_plain(&code) => diagnostic.at(place.file, place.line, code),
            Some((place, code)) => diagnostic.note(format!("in {call}")).at(place.file, place.line, code),
            None => diagnostic.note(format!("while building {}", job.source)),
        }
    }
}

fn place_of(step: &Step) -> (Place, String) {
    (step.place.clone(), step.text.clone())
}

/// Sweave does not say which chunk's options it could not take. It is the next one.
fn place_of_options(job: &Job, locator: &Locator, text: &str, call: &str) -> Option<(Place, String)> {
    let is_check = call.starts_with("match.arg") || call.starts_with("check(");
    let is_about_options = is_check || text.contains("option") || call.contains("Options(");
    let here = (job.flavour == Flavour::Sweave && is_about_options).then(|| locator.here())?;
    let places = (here.line + 1..).map(|line| Place { line, ..here.clone() });
    let mut lines = places.map_while(|place| locator.line(&place).map(|line| (place, line)));
    lines.find(|(_, line)| (line.starts_with("<<") && line.contains(">>=")) || line.contains("\\SweaveOpts"))
}

/// knitr names the lines of the chunk whose options or hooks failed.
fn place_outside(job: &Job, locator: &Locator, console: &str) -> Option<(Place, String)> {
    let line = regex!(r"Quitting from (?:lines |.*?:)(\d+)-\d+").captures(console)?[1].parse().ok()?;
    let mut place = match job.hosted {
        Some(hosted) => locator.origin(hosted.text, line)?,
        None => Place { line, ..locator.here() },
    };
    let is_header = |line: &str| line.trim_start().starts_with("```") || line.trim_start().starts_with("<<");
    let above = Place { line: place.line.saturating_sub(1), ..place.clone() };
    if locator.line(&above).is_some_and(|line| is_header(&line) && line.contains(['{', '='])) {
        place = above;
    }
    Some((place.clone(), locator.line(&place)?))
}

pub(super) fn explain_exit(job: &Job, r: &Interpreter, status: ExitStatus, running: Option<&Step>) -> Diagnostic {
    let diagnostic = match (status.signal(), std::fs::read_to_string(r.file("crash"))) {
        (_, Ok(crash)) => Diagnostic::new(format!("orchestrate's R runtime failed: {}", crash.trim()))
            .note("this is a fault in orchestrate"),
        (Some(libc::SIGKILL), _) => Diagnostic::new("R was killed").hint("it may have run out of memory"),
        (Some(libc::SIGSEGV), _) => Diagnostic::new("R crashed with a segmentation fault"),
        (Some(signal), _) => Diagnostic::new(format!("R was ended by signal {signal}")),
        (None, _) => Diagnostic::new(format!("R quit with status {}", status.code().unwrap_or_default())),
    };
    match running {
        Some(Step { place, text, .. }) => diagnostic.at(&place.file, place.line, text),
        None => diagnostic.note(format!("while building {}", job.source)),
    }
}
