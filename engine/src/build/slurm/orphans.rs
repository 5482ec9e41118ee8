//! Jobs that have outlived the build that submitted them. They write the same files as the next build would, so they
//! are ended first.

use std::fs;
use std::path::{Path, PathBuf};

use orchestrate_store::{Log, Parcel};

use super::JOBS;
use super::job_files::{CHANGES, ORDER, RESULT, TICKET, Ticket};
use super::submit::Job;
use crate::build::Context;
use crate::model::{Diagnostic, Result};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Orphans {
    None,
    Ended,
    /// Their files must be left alone. The next build tries again.
    MayBeRunning,
}

fn within(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Ends all jobs of this store, and keeps the expressions that they had finished. Its lock must have just been taken.
pub(crate) fn settle(context: &Context) -> Result<Orphans> {
    let (store, mut orphans) = (context.store.folder(), Orphans::None);
    // `verify` builds in a copy with a store of its own, whose results are of no use here.
    let of_copies = within(store.join("scratch")).flat_map(|copy| within(copy.join("store").join(JOBS)));
    for (folder, is_ours) in within(store.join(JOBS)).map(|it| (it, true)).chain(of_copies.map(|it| (it, false))) {
        let has_ended = end(context, &folder);
        if is_ours {
            // Its graph would not fit the record, which never came.
            for parcel in Log::at(folder.join(CHANGES)).read::<Parcel>() {
                context.store.take_in(&parcel.results_only())?;
            }
            context.store.commit()?;
        }
        if has_ended {
            fs::remove_dir_all(&folder).ok();
        }
        orphans = orphans.max(if has_ended { Orphans::Ended } else { Orphans::MayBeRunning });
    }
    Ok(orphans)
}

/// Returns whether the job is known to write no more.
fn end(context: &Context, folder: &Path) -> bool {
    // A job that has no ticket yet makes its own, and then starts only if its order is still there.
    fs::remove_file(folder.join(ORDER)).ok();
    let ticket = Log::at(folder.join(TICKET)).read::<Ticket>().pop();
    // In a copy of a workspace, the job is still the original's.
    let Some(Ticket { id, unit, .. }) = ticket.filter(|ticket| ticket.folder.path() == folder) else { return true };
    if folder.join(RESULT).exists() {
        return true;
    }
    let notice = format!("job {id} for {unit} is left from a build that was killed, and is ended");
    context.caller.notice(None, Diagnostic::new(notice));
    Job::new(context, &unit, folder, id).cancel()
}
