//! The report as one page that needs no other file and runs no script.

use orchestrate_engine::verify::{Difference, Finding, Outcome, Report, Side};
use similar::{DiffTag, TextDiff};

use super::markup::{escape, table};
use super::{figure, records, wording};
use crate::output::words;

const STYLE: &str = include_str!("page.css");
/// Should a fault of ours let markup through, the browser still runs and fetches nothing.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";
/// Later differences beyond this many are only named, to keep the page small.
const MOST_SHOWN: usize = 30;

pub fn render(report: &Report) -> String {
    let (title, class) = if report.success { ("Reproduced", "good") } else { ("Not reproducible", "bad") };
    let findings: String = report.findings.iter().map(|found| finding(found, report)).collect();
    let findings = if findings.is_empty() { findings } else { format!("<h2>Findings</h2>\n{findings}") };
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}: {name}</title>\n<style>\n{STYLE}</style></head>\n<body><main>\n\
         <header class=\"{class}\"><h1>{name}</h1><p>{}</p><p class=\"quiet\">{}</p></header>\n{}{findings}{}{}</main></body></html>\n",
        escape(&wording::verdict(report)),
        records::time(&report.time),
        verdicts(report),
        records::history(report),
        records::provenance(&report.provenance),
        name = escape(&report.workspace),
    )
}

fn verdicts(report: &Report) -> String {
    let rows = report.units.iter().map(|unit| {
        let class = if unit.outcome == Outcome::Reproduced { "good" } else { "bad" };
        let verdict = format!("<span class=\"badge {class}\">{}</span>", wording::outcome(unit.outcome));
        vec![escape(&unit.name), verdict, escape(&wording::method(unit))]
    });
    let stale = report
        .stale
        .iter()
        .map(|stale| format!("{} was stale, because {}; it was built first", stale.unit, stale.reason));
    let notes: String =
        stale.chain(report.notes.iter().cloned()).map(|note| format!("<li>{}</li>", escape(&note))).collect();
    let notes = if notes.is_empty() { notes } else { format!("<ul class=\"quiet\">{notes}</ul>\n") };
    format!("<h2>Verdicts</h2>\n{}{notes}", table(&["Unit", "Verdict", "How"], rows))
}

fn finding(finding: &Finding, report: &Report) -> String {
    let mut page = format!("<section><h3>{}</h3>\n", escape(&wording::headline(finding, report)));
    if let Some(place) = finding.place.as_ref().filter(|place| !place.code.is_empty()) {
        page += &format!("<pre class=\"code\">{}</pre>\n", escape(&place.code));
    }
    if let Some(error) = &finding.error {
        let lines: Vec<&str> = std::iter::once(&error.message).chain(&error.notes).map(String::as_str).collect();
        page += &format!("<pre class=\"code\">{}</pre>\n", escape(&lines.join("\n")));
    }
    page += &format!("<p><b>What to do:</b> {}.</p>\n", escape(wording::advice(finding)));
    let sides = finding.baseline.sides();
    for difference in &finding.differences {
        page += &format!("<h4>{}</h4>\n{}", escape(&difference.what), side_by_side(difference, sides));
    }
    if !finding.consequences.is_empty() {
        page += &format!("<h4>What follows from it: {}</h4>\n", words::count(finding.consequences.len(), "difference"));
    }
    for (number, later) in finding.consequences.iter().enumerate() {
        let name = escape(&wording::consequence(later));
        let is_open =
            (later.new.figure.is_some() && later.place.is_some()) || (number == 0 && finding.differences.is_empty());
        page += &match number {
            ..MOST_SHOWN => {
                let open = if is_open { " open" } else { "" };
                format!("<details{open}><summary>{name}</summary>\n{}</details>\n", side_by_side(later, sides))
            }
            _ => format!("<div class=\"quiet\">{name}</div>\n"),
        };
    }
    page + "</section>\n"
}

fn side_by_side(difference: &Difference, labels: [&str; 2]) -> String {
    let (old, new) = (&difference.old, &difference.new);
    let rows = if old.figure.is_some() || new.figure.is_some() {
        let cell = |side: &Side, label: &str| match &side.figure {
            Some((extension, bytes)) => figure::embed(extension, bytes, &format!("{}, {label}", difference.what)),
            None => escape(&side.text),
        };
        format!("<tr><td>{}</td><td>{}</td></tr>", cell(old, labels[0]), cell(new, labels[1]))
    } else {
        diff_rows(&old.text, &new.text)
    };
    let detail = if difference.detail.is_empty() {
        String::new()
    } else {
        format!("<p class=\"quiet\">First difference: {}</p>", escape(&difference.detail))
    };
    format!(
        "{detail}<table class=\"sides\"><thead><tr><th scope=\"col\">{}</th><th scope=\"col\">{}</th></tr></thead>\n\
         <tbody>{rows}</tbody></table>\n",
        labels[0], labels[1]
    )
}

fn diff_rows(old: &str, new: &str) -> String {
    let lines: [Vec<&str>; 2] = [old, new].map(|text| text.lines().collect());
    let mut rows = String::new();
    for operation in TextDiff::from_slices(&lines[0], &lines[1]).ops() {
        let (tag, old, new) = operation.as_tag_tuple();
        let (old, new) = (&lines[0][old], &lines[1][new]);
        for row in 0..old.len().max(new.len()) {
            let cell = |lines: &[&str], element: &str| match lines.get(row) {
                Some(line) if tag == DiffTag::Equal => format!("<td>{}</td>", escape(line)),
                Some(line) => format!("<td class=\"{element}\"><{element}>{}</{element}></td>", escape(line)),
                None => "<td></td>".to_owned(),
            };
            rows += &format!("<tr>{}{}</tr>\n", cell(old, "del"), cell(new, "ins"));
        }
    }
    rows
}
