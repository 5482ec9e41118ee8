//! Says where and why a weave failed.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::LazyLock;

use regex::Regex;

use super::session::Session;
use crate::disk::missing;
use crate::language::rds::Node;
use crate::model::caller::Halt;
use crate::model::diagnostic::Diagnostic;
use crate::model::event::Place;
use crate::source::unit::Flavour;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

static SYNTAX_ERROR: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(.*?):(\d+):\d+: (.*)"));
static KNITR_PLACE: LazyLock<Regex> = LazyLock::new(|| pattern(r"Quitting from (?:lines |.*?:)(\d+)-\d+"));
static NO_PACKAGE: LazyLock<Regex> = LazyLock::new(|| pattern(r"there is no package called [‘'`]([\w.]+)"));
/// The frames of the weavers, which say nothing of the author's code.
static WEAVER_CALL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^(eval\(|withCallingHandlers\(|doTryCatch\(|try\(|native\()"));

impl Session<'_> {
    fn running_place(&self) -> Option<(Place, String)> {
        let running = self.chunks.iter().rev().find_map(|open| open.running.as_ref())?;
        Some((running.step.place.clone(), running.step.text.clone()))
    }

    /// An error has left an expression. If it ends the weave, the innermost such expression is the culprit.
    pub(super) fn note_abandoned(&mut self) {
        self.culprit = self.culprit.take().or_else(|| self.running_place());
    }

    pub(super) fn note_unparsed(&mut self, message: &Node) {
        let (lines, text) = (message.get("code").strings(), message.get("message").string());
        let code: Vec<&str> = lines.iter().map(String::as_str).filter(|line| !line.starts_with("#line ")).collect();
        self.locator.learn_sources(self.job.ledger.lock().files_read());
        let in_chunk = self.locator.find_code(&code.join("\n"));
        let start = in_chunk
            .clone()
            .or_else(|| self.locator.find_inline(&code.join("\n")))
            .unwrap_or_else(|| self.locator.here());
        let (line, what) = match SYNTAX_ERROR.captures(&text) {
            // Sweave's chunks carry their real line numbers.
            Some(found) if code.len() < lines.len() => (found[2].parse().unwrap_or(start.line), found[3].to_owned()),
            Some(found) => (start.line + found[2].parse().unwrap_or(1) - 1, found[3].to_owned()),
            None => (start.line, text),
        };
        // At an unexpected end, R names the line after the code.
        let place = Place { line: line.min(start.line + code.len().saturating_sub(1)).max(1), ..start };
        let shown = self.locator.line(&place).unwrap_or_default();
        self.unparsed = Some(Diagnostic::new(format!("syntax error: {what}")).at(place.file, place.line, shown));
    }

    pub(super) fn explain_failure(&mut self, message: &Node) -> Diagnostic {
        if message.get("pandoc").is_true() {
            return missing::missing_pandoc();
        }
        let text = message.get("message").string();
        let culprit = self.culprit.take().or_else(|| self.running_place());
        if let Some(unparsed) = self
            .unparsed
            .take()
            .filter(|_| text.contains("unexpected") || text.contains("syntax error") || text.contains("parse"))
        {
            return unparsed;
        }
        let mut diagnostic = Diagnostic::new(text.trim());
        if let Some(package) = NO_PACKAGE
            .captures(&text)
            .map(|found| found[1].to_owned())
            .or_else(|| message.get("package").strings().pop())
        {
            diagnostic = diagnostic.hint(missing::package_advice(&package));
        }
        let call = message.get("call").string();
        let is_plain = |code: &str| call.is_empty() || WEAVER_CALL.is_match(&call) || code.trim() == call;
        match culprit.or_else(|| self.place_outside()).or_else(|| self.place_of_options(&text, &call)) {
            Some((place, code)) if is_plain(&code) => diagnostic.at(place.file, place.line, code),
            Some((place, code)) => diagnostic.note(format!("in {call}")).at(place.file, place.line, code),
            None => diagnostic.note(format!("while building {}", self.job.source)),
        }
    }

    /// Sweave does not say which chunk's options it could not take. It is the next one.
    fn place_of_options(&self, text: &str, call: &str) -> Option<(Place, String)> {
        let is_about_options = text.contains("option")
            || call.starts_with("match.arg")
            || call.contains("Options(")
            || call.starts_with("check(");
        let here = (self.job.flavour == Flavour::Sweave && is_about_options).then(|| self.locator.here())?;
        let places = (here.line + 1..).map(|line| Place { line, ..here.clone() });
        let mut lines = places.map_while(|place| Some((self.locator.line(&place)?, place)));
        lines
            .find(|(line, _)| (line.starts_with("<<") && line.contains(">>=")) || line.contains("\\SweaveOpts"))
            .map(|(line, place)| (place, line))
    }

    /// knitr names the lines of the chunk whose options or hooks failed.
    fn place_outside(&mut self) -> Option<(Place, String)> {
        let console = self.r.console.text();
        let mut place = Place { line: KNITR_PLACE.captures(&console)?[1].parse().ok()?, ..self.locator.here() };
        let is_header = |line: &str| line.trim_start().starts_with("```") || line.trim_start().starts_with("<<");
        let above = Place { line: place.line.saturating_sub(1), ..place.clone() };
        if self.locator.line(&above).is_some_and(|line| is_header(&line) && line.contains(['{', '='])) {
            place = above;
        }
        Some((place.clone(), self.locator.line(&place)?))
    }

    pub(super) fn explain_exit(&mut self, status: ExitStatus) -> Diagnostic {
        let diagnostic = match (status.signal(), std::fs::read_to_string(self.r.file("crash"))) {
            (_, Ok(crash)) => Diagnostic::new(format!("orchestrate's R runtime failed: {}", crash.trim()))
                .note("this is a fault in orchestrate"),
            (Some(libc::SIGKILL), _) => Diagnostic::new("R was killed").hint("it may have run out of memory"),
            (Some(libc::SIGSEGV), _) => Diagnostic::new("R crashed with a segmentation fault"),
            (Some(signal), _) => Diagnostic::new(format!("R was ended by signal {signal}")),
            (None, _) => Diagnostic::new(format!("R quit with status {}", status.code().unwrap_or_default())),
        };
        match self.running_place() {
            Some((place, code)) => diagnostic.at(place.file, place.line, code),
            None => diagnostic.note(format!("while building {}", self.job.source)),
        }
    }

    /// The exchange with R ended in `error`: because we are cancelled, because R is gone, or because the store failed.
    pub(super) fn explain_break(&mut self, error: &std::io::Error) -> Halt {
        if self.job.caller.is_cancelled() {
            return Halt::Cancelled;
        }
        match (error.kind() == std::io::ErrorKind::UnexpectedEof).then(|| self.r.wait()) {
            Some(Ok(status)) => self.explain_exit(status).into(),
            _ => Diagnostic::new(format!("cannot go on with {}: {error}", self.job.source)).into(),
        }
    }
}
