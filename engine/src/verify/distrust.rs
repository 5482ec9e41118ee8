//! Finds that the cache was wrong, and sees to it that the result is not reused.

use orchestrate_store::{Fingerprint, Store};

use super::snapshot::{Build, Run};
use super::trail::Lead;
use super::{Cause, Difference, Place};
use crate::model::{Result, Subject, Trace};
use crate::r::weave::DISTRUSTED;

/// Takes each difference that has no cause. If both scratch builds agree there, the recorded result is the odd one.
/// `unsteady` is where they do not agree.
pub fn confirm(leads: &mut [Lead], unsteady: &[Lead], [recorded, first, second]: [&Build; 3]) -> Result<()> {
    let sources = |run: &Run| run.record.sources.iter().map(|source| source.content).collect::<Vec<_>>();
    for lead in leads.iter_mut().filter(|lead| lead.finding.cause == Cause::Unknown) {
        let runs = [recorded, first, second].map(|build| build.run(&lead.stage));
        let [Some(old), Some(one), Some(other)] = runs else { continue };
        let place = lead.key.and(lead.finding.place.as_ref()).map(Place::to_string);
        let is_here =
            |later: &Difference| later.unit == lead.stage.unit && later.place.as_ref().map(Place::to_string) == place;
        let is_unsteady =
            unsteady.iter().any(|found| found.meets(lead) || found.finding.consequences.iter().any(is_here));
        // Someone may have saved a source while we worked.
        if !is_unsteady && sources(old) == sources(one) && sources(one) == sources(other) {
            lead.finding.cause = Cause::CacheWrong;
            distrust(&recorded.store, old, lead.key)?;
        }
    }
    Ok(())
}

fn distrust(store: &Store, run: &Run, key: Option<Fingerprint>) -> Result<()> {
    if let Some(key) = key {
        store.put_note(DISTRUSTED, &key.to_string(), &key)?;
        store.traces::<Trace>(key)?.iter().try_for_each(|trace| store.remove_trace(trace.id))?;
    }
    // The record stays, since it says which files are outputs. With a recipe that none has, it is stale.
    let mut record = run.record.clone();
    let recipes = record.reads.iter_mut().filter(|read| read.subject == Subject::Recipe);
    recipes.for_each(|read| read.fingerprint = Fingerprint::of(DISTRUSTED));
    store.put_record(&run.id, &record)?;
    Ok(store.commit()?)
}
