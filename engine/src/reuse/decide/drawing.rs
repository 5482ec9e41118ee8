//! Chooses whether a chunk's drawing is done or reused. It is all one or the other.

use std::collections::HashMap;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use crate::model::{CHUNK_DEVICE, Effect, Read, Result, Reuse, Subject, Trace};
use crate::reuse::forecast::looks_like_drawing;
use crate::reuse::{Drawing, Question, Scene, Step, absence};

/// Asked at a valid step that draws.
pub(super) fn choose(asked: &Question, trace: &Trace) -> Result<Drawing> {
    let Scene { chunk, course, .. } = asked.scene;
    let Some(device) = chunk.device.as_ref().filter(|device| device.reusable) else { return Ok(Drawing::Done) };
    if let Some(drawing) = device.drawing {
        return Ok(drawing);
    }
    let later = chunk.steps.get(asked.step.index + 1..).unwrap_or_default();
    let Some(stale) = first_stale(asked, trace, later)? else { return Ok(Drawing::Reused) };
    let draws = |trace: &Arc<Trace>| trace.sets(CHUNK_DEVICE);
    let has_slow = trace.is_slow()
        || absence::spares_running(asked.scene, trace)
        || later.iter().flat_map(|step| step.traces.first()).any(|trace| draws(trace) && trace.is_slow());
    let must_draw = |step: &Arc<Step>| match step.traces.as_slice() {
        [] => looks_like_drawing(&course.mirror, &step.code),
        traces => step.index == stale && traces.iter().any(draws),
    };
    // A wrong guess for `Reused` costs a second attempt, which is less than a slow plot does.
    Ok(if !has_slow || later.iter().any(must_draw) { Drawing::Done } else { Drawing::Reused })
}

/// A guess at the index of the first of `later` that will be stale once `first` is reused.
fn first_stale(asked: &Question, first: &Trace, later: &[Arc<Step>]) -> Result<Option<usize>> {
    let apply = |written: &mut HashMap<Subject, Fingerprint>, trace: &Trace| {
        for (name, value) in &trace.writes {
            let parts = value.iter().filter_map(|value| value.parts.as_ref());
            for (parts, (entry, _)) in parts.flat_map(|parts| parts.entries.iter().map(move |entry| (parts, entry))) {
                written.insert(Subject::Part(name.clone(), entry.clone()), parts.fingerprint(entry));
            }
            let fingerprint = value.as_ref().map(|value| value.fingerprint);
            written.insert(Subject::Variable(name.clone()), fingerprint.unwrap_or_default());
        }
        for Effect { name, state } in &trace.files {
            written.insert(Subject::File(name.clone()), state.object().unwrap_or_default());
        }
    };
    let counts = |read: &&Read| {
        matches!(read.subject, Subject::Variable(_) | Subject::Part(..) | Subject::File(_) | Subject::Layout)
    };
    let mut written = HashMap::new();
    apply(&mut written, first);
    'steps: for step in later {
        let may_serve = |trace: &Trace| trace.reuse != Reuse::Never && asked.reason_from_policy(step, trace).is_none();
        'traces: for trace in step.traces.iter().filter(|trace| may_serve(trace) || !trace.sets(CHUNK_DEVICE)) {
            for Read { subject, fingerprint } in trace.reads.iter().filter(counts) {
                let now =
                    written.get(subject).map_or_else(|| asked.scene.fingerprint(step, subject), |now| Ok(*now))?;
                if now != *fingerprint {
                    continue 'traces;
                }
            }
            apply(&mut written, trace);
            continue 'steps;
        }
        return Ok(Some(step.index));
    }
    Ok(None)
}
