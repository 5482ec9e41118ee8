//! The parts of the page that are kept for the record: run times over the nights, versions and hashes.

use orchestrate_engine::verify::{Night, Outcome, Provenance, Report, Version};

use super::markup::{escape, table};
use crate::output::words;

const NIGHTS_SHOWN: usize = 30;

pub fn time(stamp: &str) -> String {
    format!("<time datetime=\"{}\">{}</time>", escape(stamp), escape(&stamp.replace('T', " ").replace('Z', " UTC")))
}

pub fn history(report: &Report) -> String {
    let nights = &report.history[report.history.len().saturating_sub(NIGHTS_SHOWN)..];
    let built = report.units.iter().filter(|unit| matches!(unit.outcome, Outcome::Reproduced | Outcome::Differs));
    let rows = built.map(|unit| {
        let of_night =
            |night: &'_ Night| night.units.iter().find(|(name, _)| *name == unit.name).map(|(_, time)| *time);
        let mut times: Vec<(&str, f64)> =
            nights.iter().filter_map(|night| Some((&*night.time, of_night(night)?))).collect();
        let mut sorted: Vec<f64> = times.iter().map(|(_, seconds)| *seconds).collect();
        sorted.sort_by(f64::total_cmp);
        let usual = sorted.get(sorted.len() / 2).filter(|median| **median > 0.0).map_or("–".into(), |median| {
            format!("{} (now {:+.0} %)", words::duration(*median), (unit.seconds / median - 1.0) * 100.0)
        });
        times.push((&report.time, unit.seconds));
        vec![escape(&unit.name), words::duration(unit.seconds), usual, bars(&times)]
    });
    let times = table(&["Unit", "This run", "Median of earlier runs", "Run by run"], rows);
    let verdicts = nights.iter().rev().map(|night| {
        let (class, verdict) = if night.success {
            ("good", "Reproduced".into())
        } else {
            ("bad", words::count(night.findings, "finding"))
        };
        vec![
            time(&night.time),
            format!("<span class=\"badge {class}\">{verdict}</span>"),
            words::duration(night.seconds),
        ]
    });
    let earlier = match nights {
        [] => "<p class=\"quiet\">There is no earlier run.</p>".to_owned(),
        _ => format!("<h2>Earlier runs</h2>\n{}", table(&["When", "Verdict", "Time"], verdicts)),
    };
    format!("<h2>Run times</h2>\n{times}{earlier}\n")
}

/// The last bar is this run's.
fn bars(times: &[(&str, f64)]) -> String {
    let longest = times.iter().map(|(_, seconds)| *seconds).fold(f64::MIN_POSITIVE, f64::max);
    let bars = times.iter().enumerate().map(|(index, (when, seconds))| {
        let (height, title) = ((seconds / longest * 24.0).max(1.0), format!("{when}: {}", words::duration(*seconds)));
        format!(
            r#"<rect x="{}" y="{:.1}" width="6" height="{height:.1}"><title>{}</title></rect>"#,
            index * 8,
            24.0 - height,
            escape(&title)
        )
    });
    format!(
        r#"<svg role="img" aria-label="Run times" width="{}" height="24">{}</svg>"#,
        times.len() * 8,
        bars.collect::<String>()
    )
}

pub fn provenance(provenance: &Provenance) -> String {
    let row = |kind: &str, found: &Version| {
        let before =
            found.before.as_ref().map(|before| format!(" <span class=\"badge bad\">was {}</span>", escape(before)));
        vec![escape(&found.name), kind.to_owned(), escape(&found.version) + &before.unwrap_or_default()]
    };
    let tools = provenance.r.iter().chain(&provenance.tools).map(|tool| row("program", tool));
    let software = tools.chain(provenance.packages.iter().map(|package| row("R package", package)));
    let data = provenance.data.iter().map(|file| {
        let outside = if file.is_outside { " <span class=\"badge bad\">outside the workspace</span>" } else { "" };
        vec![escape(&file.name.to_string()) + outside, file.bytes.to_string(), format!("<code>{}</code>", file.hash)]
    });
    format!(
        "<h2>Software</h2>\n{}<h2>Sources and data</h2>\n{}",
        table(&["Name", "Kind", "Version"], software),
        table(&["File", "Bytes", "XXH3-128"], data)
    )
}
