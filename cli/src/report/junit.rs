//! The report as JUnit XML: one test case for each unit.

use orchestrate_engine::verify::{Finding, Outcome, Report};

use super::markup::escape;
use super::{terminal, wording};

/// How many lines of each diff a CI server gets.
const MOST: usize = 60;

struct Case<'a> {
    name: &'a str,
    outcome: Outcome,
    seconds: f64,
    method: String,
    findings: Vec<&'a Finding>,
}

pub fn render(report: &Report) -> String {
    let of_unit = |name: &str| -> Vec<&Finding> {
        report.findings.iter().filter(|finding| finding.units().any(|unit| unit == name)).collect()
    };
    let units = report.units.iter().map(|unit| Case {
        name: &unit.name,
        outcome: unit.outcome,
        seconds: unit.seconds,
        method: wording::method(unit),
        findings: of_unit(&unit.name),
    });
    let is_listed = |finding: &&Finding| report.units.iter().any(|unit| unit.name == finding.unit);
    let findings: Vec<_> = report.findings.iter().filter(|finding| !is_listed(finding)).collect();
    let whole = Case { name: "the build", outcome: Outcome::Failed, seconds: 0.0, method: String::new(), findings };
    let cases: Vec<Case> = units.chain(Some(whole).filter(|whole| !whole.findings.is_empty())).collect();
    let count = |outcome| cases.iter().filter(|case| case.outcome == outcome).count();
    let (failures, errors, skipped) = (count(Outcome::Differs), count(Outcome::Failed), count(Outcome::Skipped));
    let totals =
        format!(r#"tests="{}" failures="{failures}" errors="{errors}" time="{:.3}""#, cases.len(), report.seconds);
    let stale = report.stale.iter().map(|stale| format!("{} was stale, because {}", stale.unit, stale.reason));
    let remarks: Vec<String> = stale.chain(report.notes.iter().cloned()).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"orchestrate verify\" {totals}>\n\
         <testsuite name=\"{}\" {totals} skipped=\"{skipped}\" timestamp=\"{}\">\n{}\
         <system-out>{}</system-out>\n</testsuite>\n</testsuites>\n",
        escape(&report.workspace),
        report.time.trim_end_matches('Z'),
        cases.iter().map(|case| case.render(report)).collect::<String>(),
        escape(&remarks.join("\n")),
    )
}

impl Case<'_> {
    fn render(&self, report: &Report) -> String {
        let place = self.findings.iter().find_map(|finding| finding.place.as_ref());
        let place =
            place.map_or(String::new(), |place| format!(r#" file="{}" line="{}""#, escape(&place.file), place.line));
        let result = match (self.outcome, self.findings.first()) {
            (Outcome::Skipped, _) => format!(r#"<skipped message="{}"/>"#, escape(&self.method)),
            (_, None) => String::new(),
            (outcome, Some(first)) => {
                let element = if outcome == Outcome::Failed { "error" } else { "failure" };
                let lines = self.findings.iter().flat_map(|finding| {
                    std::iter::once(wording::headline(finding, report)).chain(terminal::body(finding, MOST))
                });
                let (message, text) =
                    (escape(&wording::headline(first, report)), escape(&lines.collect::<Vec<_>>().join("\n")));
                let kind = serde_json::to_value(&first.cause).unwrap_or_default();
                format!(
                    r#"<{element} type="{}" message="{message}">{text}</{element}>"#,
                    kind["cause"].as_str().unwrap_or_default()
                )
            }
        };
        format!(
            "<testcase classname=\"verify\" name=\"{}\" time=\"{:.3}\"{place}>{result}<system-out>{}</system-out></testcase>\n",
            escape(self.name),
            self.seconds,
            escape(&self.method),
        )
    }
}
