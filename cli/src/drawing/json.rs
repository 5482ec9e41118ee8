//! `status` and `graph` as JSON. `docs/inspect.md` describes these fields, and scripts rely on them: add, never rename.

use orchestrate_engine::build::Verdict;
use orchestrate_engine::inspect::forecast::Expression;
use orchestrate_engine::inspect::map::{Map, kind_name, mark_name};
use orchestrate_engine::inspect::overview::{Estimate, Overview, Prospect};
use serde_json::{Value, json};

/// Goes up only when a field goes or changes its meaning.
const SCHEMA: u32 = 1;

pub fn graph(map: &Map) -> Value {
    json!({ "schema": SCHEMA, "level": map.level, "nodes": map.nodes, "edges": map.edges })
}

pub fn status(overview: &Overview) -> Value {
    let (mut marked, mut pins) = (Vec::new(), Vec::new());
    for stage in &overview.stages {
        for (found, detail) in stage.details() {
            let with = |field: &str, value: Value| {
                let mut object = expression(found);
                (object["unit"], object[field]) = (json!(overview.name(stage)), value);
                object
            };
            marked.extend(
                (!detail.marks.is_empty()).then(|| with("marks", detail.marks.iter().map(mark_name).collect())),
            );
            pins.extend(detail.outdated_pin.as_ref().map(|reason| with("reason", json!(reason.to_string()))));
        }
    }
    let estimate = Estimate::of(&overview.stages);
    json!({
        "schema": SCHEMA,
        "fresh": overview.is_fresh(),
        "expected_seconds": estimate.expected,
        "least_seconds": estimate.least,
        "units": overview.units().map(|stages| unit(overview, stages)).collect::<Value>(),
        "marked": marked,
        "outdated_pins": pins,
        "problem": overview.misfit().map(|problem| problem.message),
        "leftovers": overview.leftovers(),
    })
}

fn unit(overview: &Overview, stages: &[Prospect]) -> Value {
    json!({
        "name": overview.name(&stages[0]),
        "kind": kind_name(&overview.roster().units[stages[0].unit]),
        "state": stages.iter().map(Prospect::standing).max(),
        "stages": stages.iter().map(stage).collect::<Value>(),
    })
}

fn stage(stage: &Prospect) -> Value {
    let action = match stage.verdict {
        Verdict::Fresh => "none",
        Verdict::Restore(_) => "restore",
        Verdict::Splice(_) => "splice",
        Verdict::Stale(_) | Verdict::After { .. } => "run",
    };
    let running = stage.forecast.expressions.iter().filter(|it| it.cause.is_some() && !it.code.is_empty());
    json!({
        "stage": stage.stage.name(),
        "state": stage.standing(),
        "action": action,
        "reason": stage.because(),
        "changes": stage.reasons().iter().map(ToString::to_string).collect::<Value>(),
        "expected_seconds": stage.estimate().map(|estimate| estimate.expected),
        "least_seconds": stage.estimate().map(|estimate| estimate.least),
        "expressions": running.map(expression).collect::<Value>(),
    })
}

fn expression(expression: &Expression) -> Value {
    json!({
        "file": expression.place.file.to_string_lossy(),
        "line": expression.place.line,
        "chunk": expression.label,
        "code": expression.code_now(),
        "defines": expression.variables,
        "state": expression.standing(),
        "reason": expression.cause.as_ref().map(ToString::to_string),
        "seconds": expression.seconds,
    })
}
