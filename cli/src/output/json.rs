//! Events as JSON. `docs/json.md` describes these fields, and scripts rely on them: add, never rename.

use orchestrate_engine::build::Summary;
use orchestrate_engine::model::{Diagnostic, Event, JobState, Place};
use serde_json::{Value, json};

fn with(mut object: Value, more: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut object, more) {
        fields.extend(more);
    }
    object
}

pub fn diagnostic(diagnostic: &Diagnostic) -> Value {
    let span = diagnostic.span.as_deref();
    json!({
        "message": diagnostic.message,
        "file": span.map(|span| span.file.to_string_lossy()),
        "line": span.map(|span| span.line),
        "code": span.map(|span| &span.code),
        "notes": diagnostic.notes,
        "hint": diagnostic.hint,
    })
}

fn expression(event: &str, unit: &str, place: &Place, code: &str, more: Value) -> Value {
    with(
        json!({ "event": event, "unit": unit, "file": place.file.to_string_lossy(), "line": place.line, "code": code }),
        more,
    )
}

pub fn event(event: &Event) -> String {
    match event {
        Event::Waiting { holder } => json!({ "event": "waiting", "holder": holder }),
        Event::Started { unit, stage, reason, expected } => {
            json!({ "event": "started", "unit": unit, "stage": stage, "reason": reason.to_string(), "expected": expected })
        }
        Event::Job { unit, id, state } => {
            let (state, reason) = match state {
                JobState::Queued { reason } => ("queued", reason.as_deref()),
                JobState::Running => ("running", None),
            };
            json!({ "event": "job", "unit": unit, "id": id, "state": state, "reason": reason })
        }
        Event::Running { unit, place, code, reason, expected, .. } => {
            expression("running", unit, place, code, json!({ "reason": reason.to_string(), "expected": expected }))
        }
        Event::Ran { unit, place, code, reason, seconds, .. } => {
            expression("ran", unit, place, code, json!({ "reason": reason.to_string(), "stale": reason.is_stale(), "seconds": seconds }))
        }
        Event::Reused { unit, place, code, seconds, .. } => expression("reused", unit, place, code, json!({ "seconds": seconds })),
        Event::Turn { unit, place, code, turn, of, left } => {
            expression("turn", unit, place, code, json!({ "turn": turn, "of": of, "left": left }))
        }
        Event::Fetched { unit, name, bytes } => json!({ "event": "fetched", "unit": unit, "name": name, "bytes": bytes }),
        Event::Output { unit, text } => json!({ "event": "output", "unit": unit, "text": text }),
        Event::Notice { unit, diagnostic: found } => with(json!({ "event": "warning", "unit": unit }), diagnostic(found)),
        Event::Finished { unit, stage, how, outputs, seconds } => {
            json!({ "event": "finished", "unit": unit, "stage": stage, "how": how, "outputs": outputs, "seconds": seconds })
        }
        Event::Stopped { unit, .. } => json!({ "event": "stopped", "unit": unit }),
        Event::Failed { unit, diagnostic: found } => with(json!({ "event": "error", "unit": unit }), diagnostic(found)),
    }
    .to_string()
}

pub fn summary(summary: &Summary) -> String {
    with(json!({ "event": "summary" }), json!(summary)).to_string()
}

pub fn planned(unit: &str, stage: &str, reason: &str) -> String {
    json!({ "event": "planned", "unit": unit, "stage": stage, "reason": reason }).to_string()
}
