//! The report as lines of text, for a terminal or for cron's mail.

use console::style;
use orchestrate_engine::model::Diagnostic;
use orchestrate_engine::verify::{Difference, Finding, Outcome, Phase, Report};
use similar::{ChangeTag, TextDiff};

use super::wording;
use crate::output::{diagnostic, short, words};

/// Without `-v`: how many lines of code or of a diff, and how many later differences, are shown.
const MOST: usize = 12;

pub fn phase(phase: &Phase) -> String {
    let line = |verb: &str, rest: &str| format!("{} {rest}", style(format!("{verb:>9}")).for_stderr().cyan().bold());
    match phase {
        Phase::Updating(stale) => {
            let names: Vec<_> = stale.iter().map(|stale| harmless(&stale.unit)).collect();
            line("Updating", &format!("the workspace first, as it is stale: {}", words::some(&names)))
        }
        Phase::Building => line("Building", "from nothing, in a scratch copy"),
        Phase::BuildingAgain => line("Building", "a second time, in another copy"),
    }
}

/// A value must not be able to move the cursor or change the colours.
fn harmless(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() && !matches!(letter, '\n' | '\t'), "\u{fffd}")
}

pub fn render(report: &Report, verbose: bool) -> String {
    let mut lines = Vec::new();
    for finding in report.findings.iter().filter(|_| short::chosen().is_none()) {
        lines.push(style(harmless(&wording::headline(finding, report))).red().bold().to_string());
        lines.extend(
            body(finding, if verbose { usize::MAX } else { MOST }).iter().map(|line| coloured(&harmless(line))),
        );
        lines.push(String::new());
    }
    let label = |word: &str| style(format!("{word:>10}")).bold();
    for stale in &report.stale {
        let text = format!("{} was stale, because {}; it was built first", stale.unit, stale.reason);
        lines.push(format!("{} {}", label("Stale").yellow(), harmless(&text)));
    }
    lines.extend(report.notes.iter().map(|note| format!("{} {}", label("Note").yellow(), harmless(note))));
    for unit in &report.units {
        let word = label(wording::outcome(unit.outcome));
        let word = if unit.outcome == Outcome::Reproduced { word.green() } else { word.red() };
        lines.push(format!("{word} {}: {}", harmless(&unit.name), wording::method(unit)));
    }
    lines.push(style(wording::verdict(report)).bold().to_string());
    lines.join("\n")
}

/// The findings as errors, which take their place in the report when messages are short.
pub fn diagnostics(report: &Report) -> impl Iterator<Item = String> {
    report.findings.iter().map(|finding| {
        let headline = wording::headline(finding, report);
        let message = headline.strip_prefix(&format!("{}: ", finding.location())).unwrap_or(&headline);
        let mut error = Diagnostic::new(message).hint(wording::advice(finding));
        error.notes.extend(finding.error.iter().flat_map(|error| error.notes.clone()));
        if let Some(place) = &finding.place {
            error = error.at(&place.file, place.line, &place.code);
        }
        diagnostic::error_of(Some(&finding.unit), &error)
    })
}

fn coloured(line: &str) -> String {
    match line.strip_prefix("    ").and_then(|rest| rest.chars().next()) {
        Some('-') => style(line).red().to_string(),
        Some('+') => style(line).green().to_string(),
        _ => line.to_owned(),
    }
}

/// All that follows a finding's headline, as plain lines.
pub fn body(finding: &Finding, most: usize) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(place) = &finding.place {
        let numbered = (place.line..).zip(place.code.lines()).take(most);
        lines.extend(numbered.map(|(number, code)| format!("{number:>5} | {code}")));
    }
    if let Some(error) = &finding.error {
        lines.extend(error.message.lines().skip(1).map(|line| format!("  {line}")));
        lines.extend(error.notes.iter().map(|note| format!("  note: {note}")));
    }
    let [old, new] = finding.baseline.sides();
    let first = if finding.differences.is_empty() {
        &finding.consequences[..finding.consequences.len().min(1)]
    } else {
        &finding.differences
    };
    for difference in first.iter().take(most) {
        let detail = if difference.detail.is_empty() { String::new() } else { format!(", {}", difference.detail) };
        lines.push(format!("  {} (- {old}, + {new}){detail}", difference.what));
        lines.extend(diff(difference, most));
    }
    lines.extend(
        finding.consequences.iter().take(most).map(|later| format!("  follows: {}", wording::consequence(later))),
    );
    lines.extend(
        (finding.consequences.len() > most).then(|| format!("  follows: {} more", finding.consequences.len() - most)),
    );
    lines.push(format!("  help: {}", wording::advice(finding)));
    lines
}

/// Each side gets its share of the lines, so that both values show.
fn diff(difference: &Difference, most: usize) -> Vec<String> {
    let (mut lines, mut counts, mut hidden) = (Vec::new(), [0; 3], 0);
    for change in TextDiff::from_lines(&difference.old.text, &difference.new.text).iter_all_changes() {
        let (side, sign) = match change.tag() {
            ChangeTag::Equal => (0, ' '),
            ChangeTag::Delete => (1, '-'),
            ChangeTag::Insert => (2, '+'),
        };
        counts[side] += 1;
        if counts[side] <= most / 2 {
            lines.push(format!("    {sign} {}", change.value().trim_end()));
        } else {
            hidden += 1;
        }
    }
    lines.extend((hidden > 0).then(|| format!("      … and {}", words::count(hidden, "more line"))));
    lines
}
