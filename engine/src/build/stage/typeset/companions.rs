//! Puts beside a PDF what the config's `latex` asks for: LaTeX's own files, and SyncTeX that points into the sources.
//!
//! An edit may move the lines of a source and leave the woven text as it was. So the record holds SyncTeX as LaTeX
//! wrote it, and then only the mapping is made again.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::build::{Context, Record};
use crate::disk::{Access, Ledger, Scrutiny, SharedLedger};
use crate::model::{Diagnostic, Effect, FileName, Read, Reason, Result, State, Subject};
use crate::render::latex::auxiliaries::{Auxiliaries, Files, is_about_the_run, is_auxiliary};
use crate::render::latex::synctex;

impl Record {
    /// Whether the output is a log or the SyncTeX of a PDF that the stage has made. No two runs write those alike.
    pub(crate) fn has_kept_from_latex(&self, name: &FileName) -> bool {
        let is_beside = |pdf: &FileName| pdf.has_extension(&["pdf"]) && pdf.parent() == name.parent();
        is_about_the_run(name)
            && self.principal.iter().any(is_beside)
            && self.output(name).is_some_and(|it| !it.by_author)
    }
}

pub(super) struct Companions<'a> {
    pub context: &'a Context,
    pub weave: &'a Record,
    pub tex: &'a FileName,
    /// An empty place for drafts, which the ledger does not watch.
    pub scratch: &'a Path,
}

impl Companions<'_> {
    fn synctex_name(&self) -> FileName {
        FileName(self.tex.path().with_extension(synctex::EXTENSION))
    }

    pub fn is_source(&self, subject: &Subject) -> bool {
        self.weave.sources.iter().any(|source| subject.file() == Some(&source.name))
    }

    /// LaTeX would read the last build's files where a clean run finds none, and not every tracer would see it.
    pub fn hide_earlier(&self, previous: Option<&Record>, ledger: &mut Ledger) -> Result<()> {
        let outputs = previous.iter().flat_map(|record| &record.outputs);
        let mut files = outputs.filter(|output| output.state.object().is_some() && is_auxiliary(output.name.path()));
        files.try_for_each(|output| ledger.note(Access::Read(self.context.disk.path(&output.name))))
    }

    /// `kept` are named from the PDF's folder. Returns what the record must hold for [`Companions::map_again`].
    pub fn deliver(&self, kept: &Files, raw: Option<Vec<u8>>, ledger: &mut Ledger) -> Result<Option<Auxiliaries>> {
        let folder = self.tex.parent().unwrap_or_default();
        kept.iter().try_for_each(|(name, bytes)| self.write(&folder.join(name), bytes, ledger))?;
        let Some(raw) = raw else { return Ok(None) };
        // A document may list its own source, or attach it.
        let is_source_typeset = ledger.files_read().any(|name| self.is_source(&Subject::File(name.clone())));
        self.write_synctex(&raw, ledger)?;
        let files = Files::from([(PathBuf::from(synctex::EXTENSION), raw)]);
        (!is_source_typeset)
            .then(|| Auxiliaries::keep(self.synctex_name(), &[], &files, &self.context.store))
            .transpose()
    }

    /// The stage's new record, if all that has changed is where the lines stand in the sources.
    pub fn map_again(&self, previous: &Record, cause: &[Reason], ledger: &SharedLedger) -> Result<Option<Record>> {
        let is_of_source =
            |reason: &Reason| matches!(reason, Reason::Changed { subject, .. } if self.is_source(subject));
        let (store, name) = (&self.context.store, self.synctex_name());
        let kept = Auxiliaries::find(&previous.auxiliaries, &name, &[]);
        let kept = kept.filter(|_| !cause.is_empty() && cause.iter().all(is_of_source));
        let Some(raw) = kept.and_then(|kept| kept.fetch(store)?.into_values().next()) else { return Ok(None) };
        let others = Vec::from_iter(previous.outputs.iter().filter(|output| output.name != name));
        let is_in_place = |state, name| self.context.disk.state_of(name) == state;
        if !others.iter().all(|output| output.before == State::Absent && is_in_place(output.state, &output.name)) {
            return Ok(None);
        }
        let mut ledger = ledger.lock();
        ledger.end_frame(&Scrutiny::default())?;
        ledger.note_inputs(previous.reads.iter().filter(|read| !self.is_source(&read.subject)));
        for output in others {
            ledger.apply(&Effect { name: output.name.clone(), state: output.state }, output.by_author)?;
        }
        self.write_synctex(&raw, &mut ledger)?;
        let (principal, auxiliaries) = (previous.principal.clone(), previous.auxiliaries.clone());
        Ok(Some(Record { principal, auxiliaries, ..Record::default() }))
    }

    fn write_synctex(&self, raw: &[u8], ledger: &mut Ledger) -> Result<()> {
        let Context { disk, store, .. } = self.context;
        let (mut sources, mut seen) = (Vec::new(), BTreeSet::new());
        for source in self.weave.sources.iter().filter(|source| seen.insert(&source.name)) {
            // The text that was woven, although the author may have saved another since.
            let path = disk.path(&source.name);
            let bytes = store.get(source.content)?.or_else(|| fs::read(&path).ok()).unwrap_or_default();
            sources.push((path, String::from_utf8_lossy(&bytes).into_owned()));
            ledger.note_inputs([&Read::new(Subject::File(source.name.clone()), source.content)]);
        }
        let (tex, name) = (disk.path(self.tex), self.synctex_name());
        let mapped = fs::read(&tex)
            .and_then(|woven| synctex::point_at_sources(raw, &tex, &String::from_utf8_lossy(&woven), &sources));
        self.write(&name, &mapped.map_err(|error| Diagnostic::io("write", name.path(), &error))?, ledger)
    }

    fn write(&self, name: &FileName, bytes: &[u8], ledger: &mut Ledger) -> Result<()> {
        let draft = self.scratch.join("companion");
        fs::write(&draft, bytes).map_err(|error| Diagnostic::io("write", &draft, &error))?;
        ledger.deliver(&draft, &self.context.disk.path(name)).map(drop)
    }
}
