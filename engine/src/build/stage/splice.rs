//! The second layer of reuse: when only prose has changed, it is put into the stored woven text, and no R starts.

use std::collections::BTreeSet;

use lazy_regex::bytes_regex;

use super::Source;
use super::work::Work;
use crate::build::{Context, Record};
use crate::disk::{Disk, Earlier};
use crate::model::{FileName, Halt, Reason, State, Subject, normalise};
use crate::r::weave::Splicing;
use crate::render::pandoc::{Converted, convert};
use crate::source::document::prose::{self, Position};
use crate::source::{Document, Flavour, Format, Stage, Weaver};

fn edited<'r>(record: &'r Record, reason: &Reason) -> Option<&'r Source> {
    let Reason::Changed { subject: Subject::File(name), .. } = reason else { return None };
    record.sources.iter().find(|source| source.name == *name && !source.inspected)
}

/// Whether all that changed is the text of the stage's sources, and the last weave left its prose alone.
pub(super) fn can_splice(record: &Record, reasons: &[Reason]) -> bool {
    record.splicing != Splicing::None && reasons.iter().all(|reason| edited(record, reason).is_some())
}

/// Whether the edits in `reasons` need no R.
pub fn is_prose_edit(context: &Context, stage: Stage, record: &Record, reasons: &[Reason]) -> bool {
    let is_spliced = || match stage {
        // Its pages are spliced as Quarto comes to them.
        Stage::Weave(Flavour::Quarto) => keeps_code(context, record, reasons),
        _ => splice_text(context, stage, record, reasons).is_ok_and(|spliced| spliced.is_some()),
    };
    can_splice(record, reasons) && is_spliced()
}

/// Whether the edits in `reasons` leave the code and the headers of Markdown sources as they were.
pub(super) fn keeps_code(Context { disk, store, .. }: &Context, record: &Record, reasons: &[Reason]) -> bool {
    let is_prose = |reason: &Reason| {
        let Reason::Changed { subject: Subject::File(name), .. } = reason else { return None };
        let source =
            record.sources.iter().find(|source| source.name == *name && name.has_extension(&["rmd", "qmd"]))?;
        let (old, new) = (store.get(source.content).ok()??, std::fs::read(disk.path(name)).ok()?);
        // Quarto has a way of its own to write inline code.
        let braced = bytes_regex!(r"(^|[^`])`\{\w+\}[ \t]");
        let is_quartos = name.has_extension(&["qmd"]);
        let [old, new] =
            [&old, &new].map(|text| if is_quartos { braced.replace_all(text, b"$1`r ") } else { text.into() });
        Some(prose::has_same_code(&old, &new))
    };
    !reasons.is_empty() && reasons.iter().all(|reason| is_prose(reason) == Some(true))
}

/// The woven text after an edit of prose.
struct Spliced {
    woven: Vec<u8>,
    /// Each edited source, with its new text.
    edits: Vec<(FileName, Vec<u8>)>,
}

/// `None` unless it is sure that R would write the same.
pub(super) fn splice(work: Work, record: &Record, reasons: &[Reason]) -> Result<Option<Record>, Halt> {
    let Context { disk, store, caller, .. } = work.context;
    let Some(spliced) = splice_text(work.context, work.stage, record, reasons)? else { return Ok(None) };
    let mut record = record.clone();
    let Some(principal) = record.principal.iter().find(|name| record.output(name).is_some()).cloned() else {
        return Ok(None);
    };
    let documents = match record.conversion.take() {
        None => vec![(principal, spliced.woven)],
        Some(conversion) => {
            let leftovers = work.task.leftovers.values().cloned().collect();
            let ledger = work.open_ledger(Earlier { leftovers, ..Earlier::default() })?;
            let converted = convert(&conversion, &record.auxiliaries, &spliced.woven, disk, caller, &ledger)?;
            let Some(Converted { page, tex, log, conversion, auxiliaries, reads, output }) = converted else {
                return Ok(None);
            };
            let log_name = tex.as_ref().map(|(name, _)| FileName(name.path().with_extension("log")));
            if log_name.as_ref().is_some_and(|name| record.output(name).is_some() != log.is_some()) {
                return Ok(None);
            }
            caller.show_output(&work.task.unit.name, output);
            let known: BTreeSet<_> = record.reads.iter().map(|read| read.subject.clone()).collect();
            record.reads.extend(reads.into_iter().filter(|read| !known.contains(&read.subject)));
            (record.conversion, record.auxiliaries) = (Some(conversion), auxiliaries);
            tex.into_iter().chain(log_name.zip(log)).chain([(principal, page)]).collect()
        }
    };
    for (name, bytes) in documents {
        let state = State::File { content: store.put(&bytes)?, executable: false };
        let output = record.outputs.iter_mut().find(|output| output.name == name);
        if output.is_some_and(|output| std::mem::replace(&mut output.state, state) != state) {
            state.restore(&disk.path(&name), store)?;
        }
    }
    for (name, text) in spliced.edits {
        let content = store.put(&text)?;
        record.sources.iter_mut().filter(|source| source.name == name).for_each(|source| source.content = content);
        let subject = Subject::File(name);
        record.reads.iter_mut().filter(|read| read.subject == subject).for_each(|read| read.fingerprint = content);
    }
    Ok(Some(record))
}

/// The woven text that the edits in `reasons` lead to, if they are sure to be of prose alone.
fn splice_text(context: &Context, stage: Stage, record: &Record, reasons: &[Reason]) -> Result<Option<Spliced>, Halt> {
    let (disk, store) = (&context.disk, &context.store);
    let Stage::Weave(flavour) = stage else { return Ok(None) };
    let Some((format, weaver)) = flavour.syntax() else { return Ok(None) };
    let principal = || record.output(record.principal.first()?)?.state.object();
    let woven = record.conversion.as_ref().map(|conversion| conversion.input).or_else(principal);
    let Some(mut woven) = woven.map(|id| store.get(id)).transpose()?.flatten() else { return Ok(None) };
    let mut texts = Vec::new();
    for source in &record.sources {
        let Some(text) = store.get(source.content)? else { return Ok(None) };
        texts.push((&source.name, text));
    }
    let mut edits = Vec::new();
    for source in reasons.iter().filter_map(|reason| edited(record, reason)) {
        let at = texts.iter().position(|(name, _)| **name == source.name).unwrap_or_default();
        let Ok(new) = std::fs::read(disk.path(&source.name)) else { return Ok(None) };
        let old = &texts[at].1;
        let is_allowed = (at == 0 || is_included_verbatim(&texts, at, (format, weaver), disk))
            && (record.splicing == Splicing::Any || keeps_lines(old, &new, format, weaver))
            && (record.conversion.is_none() || prose::sets_alike(old, &new));
        let position = if at == 0 { Position::Main } else { Position::Included };
        let Some(next) = is_allowed.then(|| prose::splice(old, &new, &woven, format, weaver, position)).flatten()
        else {
            return Ok(None);
        };
        woven = next;
        edits.push((source.name.clone(), new));
    }
    Ok(Some(Spliced { woven, edits }))
}

/// Whether the main document's text takes in that of `texts[inner]` directly, and just once.
fn is_included_verbatim(texts: &[(&FileName, Vec<u8>)], inner: usize, syntax: (Format, Weaver), disk: &Disk) -> bool {
    let (format, weaver) = syntax;
    let mut includers = Vec::new();
    for (at, (name, text)) in texts.iter().enumerate() {
        let Ok(document) = Document::parse_for(text, format, Some(weaver)) else { return false };
        let folder = disk.path(&name.parent().unwrap_or_default());
        let count = |names: Vec<String>| {
            names.iter().filter(|included| disk.name(&normalise(&folder.join(included))) == *texts[inner].0).count()
        };
        let verbatim = count(document.verbatim_includes());
        if verbatim != count(document.includes()) {
            return false;
        }
        includers.extend(std::iter::repeat_n(at, verbatim));
    }
    matches!(includers.as_slice(), [outer] if *outer == 0 || (*outer < inner && is_included_verbatim(texts, *outer, syntax, disk)))
}

fn has(text: &[u8], word: &str) -> bool {
    memchr::memmem::find(text, word.as_bytes()).is_some()
}

/// A concordance maps line numbers, and holds while they do.
fn keeps_lines(old: &[u8], new: &[u8], format: Format, weaver: Weaver) -> bool {
    let shape = |text: &[u8]| {
        let chunks = Document::parse_for(text, format, Some(weaver))
            .map(|document| document.chunks().iter().map(|chunk| chunk.header_line).collect::<Vec<_>>());
        let is_command = |line| has(line, "\\Sweave") || has(line, "{document}");
        (chunks.ok(), text.split(|byte| *byte == b'\n').map(is_command).collect::<Vec<_>>())
    };
    shape(old) == shape(new)
}
