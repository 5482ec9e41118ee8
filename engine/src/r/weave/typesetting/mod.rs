//! Spares the weaver's calls of LaTeX what the last build has done: the first pass finds that build's auxiliary files,
//! and a command whose inputs are as they were does not run again.

mod failure;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use orchestrate_store::{Digest, Fingerprint};

use super::session::{Session, out_of_turn};
use super::{Flow, Job};
use crate::disk::{FileUse, Scrutiny, Spans};
use crate::model::{Diagnostic, Effect, FileName, Read, Result, State, Subject, Trace, normalise};
use crate::render::latex::Remains;
use crate::render::latex::auxiliaries::{self, Auxiliaries, Files};

/// From old files, a document that has not settled after so many passes starts clean.
const MOST_PASSES: usize = 4;

#[derive(Default)]
pub(super) struct Typesetting {
    /// The document that LaTeX was last run on, and those before.
    document: Option<Document>,
    done: Vec<Auxiliaries>,
    /// For each of those, the files that the config wants beside its PDF, by their names from there.
    kept: BTreeMap<FileName, Vec<(PathBuf, State)>>,
    running: Option<Command>,
}

struct Command {
    key: Fingerprint,
    is_latex: bool,
    /// Its key stands for what it reads of the `.aux` files.
    is_by_citations: bool,
}

#[derive(Default)]
struct Document {
    tex: FileName,
    text: Vec<u8>,
    folder: PathBuf,
    name: String,
    /// What it was given of the last build's, until it starts clean.
    start: Option<Files>,
    is_futile: bool,
    passes: usize,
    /// All that its commands have written, and what the last pass read and wrote.
    written: BTreeMap<FileName, State>,
    last: Option<(Fingerprint, FileUse)>,
    is_settled: bool,
}

fn holds(job: &Job, reads: &[Read]) -> Result<bool> {
    let now = |read: &Read| match read.subject.file() {
        Some(_) => job.ledger.lock().current(&read.subject),
        None => Ok(job.disk.fingerprint(&read.subject, &[]).unwrap_or_default()),
    };
    reads.iter().try_fold(true, |holds, read| Ok(holds && now(read)? == read.fingerprint))
}

fn apply(job: &Job, effects: &[Effect]) -> Result<bool> {
    effects.iter().try_fold(true, |is_whole, effect| Ok(is_whole && job.ledger.lock().apply(effect, false)?))
}

impl Document {
    fn begin(job: &Job, path: &Path, folder: &Path) -> Result<Self> {
        job.ledger.lock().publish(path)?;
        let (tex, text) = (job.disk.name(path), fs::read(path).unwrap_or_default());
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let may_resume = !job.always && job.cause.iter().all(auxiliaries::outlive);
        let kept = Auxiliaries::find(job.auxiliaries, &tex, &text).filter(|_| may_resume);
        // One that the last build kept beside the PDF does not count, as a clean run would not find it.
        let is_absent = |path: PathBuf| {
            !path.exists() || job.ledger.lock().current(&Subject::File(job.disk.name(&path))) == Ok(Fingerprint::ABSENT)
        };
        let is_free = |files: &Files| files.keys().all(|name| is_absent(folder.join(name)));
        let start = kept.and_then(|kept| kept.fetch(&job.disk.store)).filter(is_free);
        let mut written = BTreeMap::new();
        for (name, content) in kept.iter().filter(|_| start.is_some()).flat_map(|kept| &kept.files) {
            let effect = Effect {
                name: job.disk.name(&folder.join(name)),
                state: State::File { content: *content, executable: false },
            };
            job.ledger.lock().apply(&effect, false)?;
            written.insert(effect.name, effect.state);
        }
        let is_futile = kept.is_some_and(|kept| kept.files.is_empty());
        Ok(Self { tex, text, folder: folder.to_owned(), name, start, is_futile, written, ..Self::default() })
    }

    fn files(&self, job: &Job) -> Files {
        let read = |(name, state): (&FileName, &State)| {
            let inner = job.disk.path(name).strip_prefix(&self.folder).ok()?.to_owned();
            Some((inner, job.disk.store.get(state.object().filter(|_| auxiliaries::is_auxiliary(name.path()))?).ok()??))
        };
        self.written.iter().filter_map(read).collect()
    }

    fn wanted_files(&self, job: &Job) -> Vec<(PathBuf, State)> {
        let is_wanted = |name: &FileName| job.disk.workspace.config.latex.keeps(name.path());
        let wanted = self.written.iter().filter(|(name, state)| state.object().is_some() && is_wanted(name));
        wanted
            .filter_map(|(name, state)| Some((job.disk.path(name).strip_prefix(&self.folder).ok()?.into(), *state)))
            .collect()
    }

    /// Whether the passes so far, the last of which had these `effects`, are as good as those of a clean run.
    fn is_as_clean(&mut self, job: &Job, effects: &[Effect]) -> bool {
        let (Some(start), now) = (&self.start, self.files(job)) else { return true };
        let is_rewritten = |name: &PathBuf| effects.iter().any(|it| it.name == job.disk.name(&self.folder.join(name)));
        let (tools, own): (Vec<_>, Vec<_>) = start.keys().partition(|name| auxiliaries::is_from_tool(name, &self.name));
        let has_leftovers = !own.into_iter().all(is_rewritten);
        self.is_futile |= has_leftovers && *start == now;
        !has_leftovers
            && (tools.is_empty() || auxiliaries::requests(start, &self.name) == auxiliaries::requests(&now, &self.name))
            && !auxiliaries::has_memory(start, &now)
            && (self.is_settled || self.passes < MOST_PASSES)
    }

    fn start_clean(&mut self, job: &Job) -> Result<()> {
        let files = std::mem::take(&mut self.written).into_iter().filter(|(_, state)| state.object().is_some());
        let removals = files.filter(|(name, _)| name.is_in_workspace() && auxiliaries::is_auxiliary(name.path()));
        (self.start, self.last) = (None, None);
        apply(job, &Vec::from_iter(removals.map(|(name, _)| Effect { name, state: State::Absent }))).map(drop)
    }
}

impl Typesetting {
    /// All that BibTeX takes from the `.aux` files, if this is its run for the document.
    fn citations(&self, job: &Job, words: &[String]) -> Option<Vec<u8>> {
        let document =
            self.document.as_ref().filter(|it| words == ["bibtex".to_owned(), format!("{}.aux", it.name)])?;
        let mut requests = auxiliaries::requests(&document.files(job), &document.name).into_iter();
        requests.find(|(tool, _, _)| *tool == "bibtex").map(|(_, _, text)| text)
    }

    fn end_document(&mut self, job: &Job) -> Result<()> {
        if let Some(document) = self.document.take().filter(|document| document.is_settled) {
            let files = if document.is_futile { Files::new() } else { document.files(job) };
            Remains::of(&document.tex, job.disk).clear();
            self.kept.insert(document.tex.clone(), document.wanted_files(job));
            self.done.retain(|earlier| earlier.tex != document.tex);
            self.done.push(Auxiliaries::keep(document.tex, &document.text, &files, &job.disk.store)?);
        }
        Ok(())
    }

    pub fn explain(&self, job: &Job, diagnostic: Diagnostic) -> Diagnostic {
        match &self.document {
            Some(document) => failure::explain(job, &document.tex, diagnostic),
            None => diagnostic,
        }
    }

    /// With those of documents that were not typeset this time. The weaver has cleared up, so this puts back what the
    /// config wants beside the `principal` PDFs.
    pub fn conclude(&mut self, job: &Job, principal: &[FileName]) -> Result<Vec<Auxiliaries>> {
        self.end_document(job)?;
        for (tex, files) in &self.kept {
            let is_made_of_it =
                |pdf: &&FileName| pdf.path().file_name() == tex.path().with_extension("pdf").file_name();
            let Some(folder) = principal.iter().find(is_made_of_it).and_then(FileName::parent) else { continue };
            apply(
                job,
                &Vec::from_iter(files.iter().map(|(name, state)| Effect { name: folder.join(name), state: *state })),
            )?;
        }
        let others = job.auxiliaries.iter().filter(|old| self.done.iter().all(|new| new.tex != old.tex));
        Ok(others.chain(&self.done).cloned().collect())
    }
}

/// Returns whether the command is to run.
pub(super) fn begin(session: &mut Session, words: &[String], folder: &Path) -> Flow<bool> {
    let (job, is_latex) = (session.job, words.first().is_some_and(|program| program.ends_with("latex")));
    let (typesetting, store) = (&mut session.typesetting, &job.disk.store);
    let command = Digest::new("program").text(job.disk.name(folder).to_string()).texts(words);
    let key = command.texts(typesetting.citations(job, words)).finish();
    let is_by_citations = typesetting.citations(job, words).is_some();
    let path = normalise(&folder.join(words.last().map_or("", String::as_str)));
    if is_latex {
        // bookdown and scripts may typeset one file again, after the weaver has cleared up.
        let is_same =
            |it: &Document| it.tex == job.disk.name(&path) && fs::read(&path).is_ok_and(|text| text == it.text);
        if !typesetting.document.as_ref().is_some_and(is_same) {
            typesetting.end_document(job)?;
            typesetting.document = Some(Document::begin(job, &path, folder)?);
        }
    }
    let stored: Option<Trace> = (!is_latex && !job.always).then(|| store.trace(key)).transpose()?.flatten();
    let last = typesetting.document.as_ref().and_then(|it| it.last.as_ref()).filter(|(earlier, _)| *earlier == key);
    let known =
        last.map(|(_, files)| (&files.reads, &files.effects)).or(stored.as_ref().map(|it| (&it.reads, &it.files)));
    if let Some((reads, effects)) = known
        && holds(job, reads)?
        && apply(job, effects)?
    {
        job.ledger.lock().note_inputs(reads);
        let effects = effects.clone();
        typesetting
            .document
            .iter_mut()
            .for_each(|it| it.written.extend(effects.iter().map(|it| (it.name.clone(), it.state))));
        session.account.used.push(key);
        return Ok(false);
    }
    typesetting.running = Some(Command { key, is_latex, is_by_citations });
    session.end_between(&Scrutiny::default())?;
    let mut ledger = job.ledger.lock();
    ledger.ignores_listings = true;
    Spans(&mut ledger).open();
    Ok(true)
}

/// Returns whether the command is to run again.
pub(super) fn end(session: &mut Session, succeeded: bool) -> Flow<bool> {
    let (job, Command { key, is_latex, is_by_citations }) =
        (session.job, session.typesetting.running.take().ok_or_else(out_of_turn)?);
    session.end_between(&Scrutiny::default())?;
    job.ledger.lock().ignores_listings = false;
    let mut files = Spans(&mut job.ledger.lock()).close()?;
    let is_left_out = |name: &FileName| name.is_temporary() || (is_by_citations && name.has_extension(&["aux"]));
    files.reads.retain(|read| !read.subject.file().is_some_and(is_left_out));
    files.effects.retain(|effect| !effect.name.is_temporary());
    let origin = session.surroundings.origin(None);
    let Some(document) = &mut session.typesetting.document else { return Ok(false) };
    document.written.extend(files.effects.iter().map(|effect| (effect.name.clone(), effect.state)));
    if !is_latex {
        let trace = Trace { reads: files.reads, files: files.effects, ..Trace::of_no_step(key, origin) };
        succeeded.then(|| job.disk.store.put_trace(key, key, &trace)).transpose()?;
        return Ok(false);
    }
    (document.passes, document.is_settled) = (document.passes + 1, succeeded && holds(job, &files.reads)?);
    if document.start.is_some() && !(succeeded && document.is_as_clean(job, &files.effects)) {
        document.start_clean(job)?;
        return Ok(true);
    }
    document.last = succeeded.then_some((key, files));
    // The weaver stops once the log has no more warnings, which from old files may be too soon.
    Ok(document.start.is_some() && !document.is_settled)
}
