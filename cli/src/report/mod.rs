//! The report of `verify`, for a terminal, a CI server, a script and a browser.

mod figure;
pub mod html;
pub mod junit;
mod markup;
mod records;
pub mod terminal;
mod wording;

use orchestrate_engine::verify::Report;
use serde_json::json;

/// The engine's fields, and each finding in words.
pub fn json(report: &Report) -> String {
    let mut value = serde_json::to_value(report).unwrap_or_else(|_| json!({ "success": report.success }));
    let objects = value["findings"].as_array_mut().into_iter().flatten();
    for (object, finding) in objects.zip(&report.findings) {
        object["message"] = json!(wording::headline(finding, report));
        object["hint"] = json!(wording::advice(finding));
        object["error"] = json!(finding.error.as_ref().map(crate::output::json::diagnostic));
    }
    value.to_string()
}
