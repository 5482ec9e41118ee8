//! Keeps the text that knitr has made of a chunk, with the files that it wrote meanwhile, so that a chunk which shows
//! the same need not go through knitr again. `r/R/weaver-knitr-texts.R` judges where that is safe.

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::Flow;
use super::session::{Session, out_of_turn};
use crate::disk::{Scrutiny, Spans};
use crate::language::is_base;
use crate::model::{Effect, Trace};
use crate::reuse::course::chunk_devices;
use crate::reuse::{Mirror, Outside};

#[derive(Serialize, Deserialize)]
struct Text {
    /// As R serialised it.
    bytes: Vec<u8>,
    figures: Vec<(Fingerprint, Effect)>,
}

/// All that the weaver goes by, apart from files and the chunk's label.
fn key(session: &Session, shown: Fingerprint) -> Fingerprint {
    let mirror @ Mirror { context, packages, settings, .. } = &session.course.mirror;
    Digest::new("text")
        .parts([mirror.session, shown, session.course.hooks])
        .parts(["current:**", "current:code", "hooks:**", "knit:**"].map(|name| context.fingerprint(name)))
        .texts(packages.loaded())
        .parts(
            packages.loaded().filter(|name| !is_base(name)).map(|name| session.surroundings.identity(name, packages)),
        )
        .texts(settings.keys())
        .parts(settings.values().map(|setting| setting.fingerprint))
        .finish()
}

/// Labels count the chunks, so a text that does not show its own is kept without it.
fn labelled(key: Fingerprint, mirror: &Mirror) -> Fingerprint {
    Digest::new("labelled").parts([key, mirror.context.fingerprint("current:label")]).finish()
}

/// Puts the files of the open chunk in place, and returns its text.
pub(super) fn recall(session: &mut Session) -> Flow<Option<Vec<u8>>> {
    let (chunk, mirror, store) = (session.chunks.innermost()?, &session.course.mirror, &session.job.disk.store);
    if session.attempts.forced.contains(&chunk_devices()) || session.orders.lessons.counted.contains(&chunk_devices()) {
        return Ok(None);
    }
    let key = key(session, chunk.shown);
    let found = store.trace::<Trace>(key)?.map_or_else(|| store.trace(labelled(key, mirror)), |it| Ok(Some(it)))?;
    let Some(trace) = found else { return Ok(None) };
    for read in &trace.reads {
        if session.surroundings.fingerprint(&read.subject, &mirror.packages)? != read.fingerprint {
            return Ok(None);
        }
    }
    let text: Option<Text> = trace.console.map(|object| store.body(object)).transpose()?.flatten();
    let is_there = |effect: &Effect| effect.state.object().is_none_or(|object| store.has(object).unwrap_or(false));
    let Some(text) = text.filter(|_| trace.files.iter().all(is_there)) else { return Ok(None) };
    let mut ledger = session.job.ledger.lock();
    ledger.note_inputs(&trace.reads);
    for effect in &trace.files {
        if !ledger.apply(effect, false)? {
            return Ok(None);
        }
    }
    session.account.use_beside(chunk.node, trace.id);
    session.account.use_rows(chunk);
    session.account.outline.close_chunk(chunk.node);
    text.figures.iter().for_each(|(key, effect)| session.account.add_figure(*key, effect));
    session.course.skip_device();
    Ok(Some(text.bytes))
}

pub(super) fn begin(session: &mut Session) {
    session.figures.text = Some(key(session, session.figures.shown.1));
    Spans(&mut session.job.ledger.lock()).open();
}

pub(super) fn end(session: &mut Session, bytes: Option<Vec<u8>>) -> Flow<()> {
    let (key, node) = (session.figures.text.take().ok_or_else(out_of_turn)?, session.figures.shown.0);
    session.end_between(&Scrutiny::default())?;
    let mut files = Spans(&mut session.job.ledger.lock()).close()?;
    files.reads.retain(|read| !read.subject.file().is_some_and(|name| name.is_temporary()));
    files.effects.retain(|effect| !effect.name.is_temporary());
    // The portable tracer does not see what a device or a program writes.
    let is_seen = !session.r.portable || session.figures.device.as_ref().is_none_or(|device| device.drawing.is_none());
    let Some(bytes) = bytes.filter(|_| is_seen) else { return Ok(()) };
    let label = session.account.outline.name(node);
    let shows_label = !files.effects.is_empty() || memchr::memmem::find(&bytes, label.as_bytes()).is_some();
    let key = if shows_label { labelled(key, &session.course.mirror) } else { key };
    let store = &session.job.disk.store;
    let console = Some(store.put_body(&Text { bytes, figures: std::mem::take(&mut session.figures.saved) })?);
    let (reads, files) = (files.reads, files.effects);
    store.put_trace(
        key,
        key,
        &Trace { console, reads, files, ..Trace::of_no_step(key, session.surroundings.origin(None)) },
    )?;
    session.account.use_beside(node, key);
    Ok(())
}
