//! Carries an edit of prose into the trace of a whole that knits a document, so that only the conversion runs.

use std::fs;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::Job;
use super::surroundings::Surroundings;
use crate::model::trace::Knitted;
use crate::model::{FileName, Result, Reuse, State, Subject, Trace};
use crate::source::document::prose::{Position, splice};
use crate::source::{Format, Weaver};

/// Decides whether a trace that has just been made is of any use for that.
pub(super) fn conclude(
    trace: &mut Trace,
    [input, output]: &[FileName; 2],
    can_come_last: bool,
    job: &Job,
    surroundings: &Surroundings,
) -> Result<()> {
    let must_be_last = trace.reuse != Reuse::Always;
    let text = fs::read(job.disk.path(input)).unwrap_or_default();
    let read = trace.reads.iter().find(|read| read.subject == Subject::File(input.clone()));
    let is_usable = can_come_last
        && read.is_some_and(|read| read.fingerprint == Fingerprint::of(&text))
        && !surroundings.inspected_in_knit.contains(input);
    let (input, output) = (input.clone(), output.clone());
    let text = is_usable.then(|| job.disk.store.put(&text)).transpose()?;
    trace.knitted = text.map(|text| Box::new(Knitted { input, text, output, must_be_last }));
    trace.reuse = if is_usable { Reuse::Always } else { Reuse::Never };
    Ok(())
}

/// The trace as knitting the input's present text would have left it. `is_last` says that no code comes after it.
pub(super) fn bring_up_to_date(trace: &Trace, is_last: bool, job: &Job) -> Option<Arc<Trace>> {
    let knitted = trace.knitted.as_ref().filter(|it| job.only_prose && (is_last || !it.must_be_last))?;
    let (store, path) = (&job.disk.store, job.disk.path(&knitted.input));
    job.ledger.lock().publish(&path).ok()?;
    let (old, new, mut trace) = (store.get(knitted.text).ok()??, fs::read(path).ok()?, trace.clone());
    if old != new {
        let effect = trace.files.iter_mut().find(|effect| effect.name == knitted.output)?;
        let woven = store.get(effect.state.object()?).ok()??;
        let woven = splice(&old, &new, &woven, Format::Rmd, Weaver::Knitr, Position::Main)?;
        effect.state = State::File { content: store.put(&woven).ok()?, executable: false };
        let read = trace.reads.iter_mut().find(|read| read.subject == Subject::File(knitted.input.clone()))?;
        read.fingerprint = Fingerprint::of(&new);
    }
    Some(Arc::new(trace))
}
