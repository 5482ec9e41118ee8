//! The store's entries as a table, and as JSON.

use console::{Alignment, measure_text_width, pad_str, style};
use orchestrate_engine::cache::entries::Entry;
use orchestrate_engine::model::policy::now;
use serde_json::{Value, json};

use crate::drawing::printable;
use crate::output::words::{duration, excerpt};

const HEADINGS: [&str; 8] = ["PLACE", "VARIABLES", "SIZE", "RUN TIME", "TAGS", "MADE", "LAST USED", "STATE"];

pub fn entry_count(number: usize) -> String {
    format!("{number} {}", if number == 1 { "entry" } else { "entries" })
}

pub fn size(bytes: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "KB")];
    let unit = units.into_iter().find(|(scale, _)| bytes as f64 >= *scale);
    unit.map_or_else(|| format!("{bytes} B"), |(scale, name)| format!("{:.1} {name}", bytes as f64 / scale))
}

fn ago(time: i64) -> String {
    match (now() as i64).saturating_sub(time) {
        ..60 => "just now".into(),
        seconds @ ..3600 => format!("{} min ago", seconds / 60),
        seconds @ ..172_800 => format!("{} h ago", seconds / 3600),
        seconds => format!("{} days ago", seconds / 86_400),
    }
}

fn row(entry: &Entry) -> [String; 8] {
    let state = match entry {
        Entry { is_pinned: true, .. } => "pinned",
        Entry { is_current: true, .. } => "current",
        _ => "old",
    };
    [
        printable(&entry.place.to_string()),
        match entry.variables.is_empty() {
            true => format!("({})", excerpt(&entry.code, 28)),
            false => excerpt(&entry.variables.join(", "), 30),
        },
        size(entry.size),
        duration(entry.seconds),
        printable(&Vec::from_iter(entry.tags.iter().cloned()).join(", ")),
        ago(entry.made),
        ago(entry.used),
        state.into(),
    ]
}

pub fn table(entries: &[Entry]) -> String {
    let headings = HEADINGS.map(|heading| style(heading).bold().to_string());
    let rows: Vec<_> = std::iter::once(headings).chain(entries.iter().map(row)).collect();
    let widths: [usize; 8] =
        std::array::from_fn(|column| rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or_default());
    let line = |row: &[String; 8]| {
        let alignment = |column| if matches!(column, 2 | 3) { Alignment::Right } else { Alignment::Left };
        let cells = row.iter().enumerate().map(|(column, cell)| pad_str(cell, widths[column], alignment(column), None));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn json(entries: &[Entry]) -> Value {
    let object = |entry: &Entry| {
        json!({
            "id": entry.id.to_string(),
            "unit": entry.unit,
            "file": entry.place.file.to_string_lossy(),
            "line": entry.place.line,
            "code": entry.code,
            "variables": entry.variables,
            "size": entry.size,
            "seconds": entry.seconds,
            "tags": entry.tags,
            "made": entry.made,
            "last_used": entry.used,
            "current": entry.is_current,
            "pinned": entry.is_pinned,
        })
    };
    entries.iter().map(object).collect()
}
