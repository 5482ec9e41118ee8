//! A weaver may knit each chapter or page in an R process of its own. We start that process in its place, so that it
//! has our runtime too, and the weave goes on there until it ends.

use std::mem::{replace, take};

use super::session::{Session, launch};
use super::{Flow, Stop};
use crate::disk::Scrutiny;
use crate::model::Halt;
use crate::model::protocol::Guest;

/// Returns whether it succeeded.
pub(super) fn host(session: &mut Session, guest: Guest) -> Flow<bool> {
    let (job, depth) = (session.job, session.chunks.depth());
    session.surroundings.end_between(&Scrutiny::default(), false, false)?;
    let (private, temporary) = {
        let regions = &job.ledger.lock().regions;
        (regions.private.clone(), regions.temporary.clone())
    };
    job.ledger.lock().regions.temporary = None;
    let (r, mut course) = launch(job, &session.surroundings, Some(&guest))?;
    course.lessons = take(&mut session.course.lessons);
    let (r, course) = (replace(&mut session.r, r), replace(&mut session.course, course));
    let (probes, outer) = (take(&mut session.probes), session.guest.replace(guest));
    let ending = match session.converse().and_then(|_| session.await_exit()) {
        Err(Stop::Broken(error)) => Err(session.after_break(&error).map_or_else(Stop::Halt, Stop::Retry)),
        ending => ending,
    };
    let (mut left, mut ended) = (replace(&mut session.r, r), replace(&mut session.course, course));
    (session.probes, session.guest) = (probes, outer);
    if !left.was_fully_traced() {
        job.ledger.lock().doubt(None);
    }
    left.kill();
    session.r.console.take();
    session.r.console.show(left.console.text().as_bytes());
    ended.lessons.counted.extend(&ended.sharing.needed);
    session.course.lessons = ended.lessons;
    let succeeded = match ending {
        Ok(()) => session.surroundings.end_between(&Scrutiny::default(), false, false).map(|_| true)?,
        // The weaver gets to clear up, and its own failure is then explained by this one.
        Err(Stop::Halt(Halt::Failed(diagnostic))) => {
            session.blame.of_guest.get_or_insert(diagnostic);
            job.ledger.lock().note_error();
            (depth..session.chunks.depth()).try_for_each(|_| session.close_chunk())?;
            false
        }
        Err(stop) => return Err(stop),
    };
    let regions = &mut job.ledger.lock().regions;
    (regions.private, regions.temporary) = (private, temporary);
    Ok(succeeded)
}
