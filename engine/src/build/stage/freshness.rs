//! The first layer of reuse: a stage whose inputs are unchanged needs no R, no parsing and no write.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use orchestrate_store::{Digest, Fingerprint};

use crate::build::Record;
use crate::build::upkeep::RESULT_GONE;
use crate::disk::{Disk, Output, listings};
use crate::model::{FileName, Read, Reason, State, Subject, policy};
use crate::source::{Stage, Unit};

/// Compares records with the disk. What it finds is remembered, and must be forgotten once a unit has run.
pub struct Checker<'a> {
    disk: &'a Disk,
    leftovers: &'a BTreeMap<FileName, Output>,
    known: &'a mut Known,
    /// Files that units share, as they will be put in place for this one.
    pub(crate) view: BTreeMap<FileName, State>,
}

/// The fingerprints found so far, for each list of libraries.
#[derive(Default)]
pub struct Known(Vec<(Vec<FileName>, HashMap<Subject, Fingerprint>)>);

/// How a stage is run, as far as the config and the command line decide that.
pub fn recipe(unit: &Unit, stage: Stage, disk: &Disk) -> Read {
    let parameters = unit.parameters.iter().flat_map(|(name, value)| [name, value]);
    let mut digest = Digest::new(&format!("{stage:?}")).texts(parameters).texts(&disk.workspace.config.ignore);
    if stage != Stage::Typeset {
        digest = digest
            // It may choose another R, in a job whose environment we never see.
            .texts(disk.workspace.config.slurm.resources(&unit.name).preamble)
            .texts(unit.rules.iter().map(|rule| format!("{} {} {:?}", rule.selector, rule.policy.extra, rule.policy)))
            .parts(unit.pins.iter().map(|pin| pin.trace));
    }
    let latex = &disk.workspace.config.latex;
    if stage == Stage::Typeset || stage.uses_pandoc() {
        let synctex = (latex.synctex && stage == Stage::Typeset).then_some("synctex");
        digest = latex.keep.iter().map(String::as_str).chain(synctex).fold(digest, Digest::text);
    }
    if unit.invocation.folder != FileName::default() {
        digest = digest.text(unit.invocation.folder.to_string());
    }
    if let Some(step) = unit.command() {
        let inputs = disk.matching(&step.inputs);
        digest = digest.text(&step.run).texts(&step.outputs).texts(inputs.iter().map(ToString::to_string));
    }
    Read::new(Subject::Recipe, digest.finish())
}

impl<'a> Checker<'a> {
    pub fn new(disk: &'a Disk, leftovers: &'a BTreeMap<FileName, Output>, known: &'a mut Known) -> Self {
        Self { disk, leftovers, known, view: BTreeMap::new() }
    }

    /// Every way in which the stage's inputs have changed. `unlisted` does not count in a folder's listing.
    pub fn changes(&mut self, record: &Record, recipe: &Read, unlisted: &dyn Fn(&FileName) -> bool) -> Vec<Reason> {
        let known = &mut self.known.0;
        let at = known.iter().position(|(libraries, _)| *libraries == record.libraries).unwrap_or_else(|| {
            known.push((record.libraries.clone(), HashMap::new()));
            known.len() - 1
        });
        let mut reasons = Vec::new();
        for read in &record.reads {
            let now = match (&read.subject, self.known.0[at].1.get(&read.subject)) {
                (Subject::Recipe, _) => recipe.fingerprint,
                (subject, _) if subject.file().is_some_and(|name| self.view.contains_key(name)) => {
                    self.file(subject, unlisted)
                }
                (_, Some(now)) => *now,
                (subject @ (Subject::Listing(..) | Subject::Tree(..)), None) => self.file(subject, unlisted),
                (subject, None) => {
                    let now = if subject.file().is_some() {
                        self.file(subject, unlisted)
                    } else {
                        let libraries: Vec<_> = record.libraries.iter().map(|name| self.disk.path(name)).collect();
                        self.disk.fingerprint(subject, &libraries).unwrap_or_default()
                    };
                    self.known.0[at].1.insert(subject.clone(), now);
                    now
                }
            };
            reasons.extend(read.against(now));
        }
        let expired = record.expires.filter(|expiry| *expiry <= policy::now());
        reasons.extend(expired.map(|expiry| match expiry {
            0.0 => Reason::Always,
            RESULT_GONE => Reason::Lost,
            _ => Reason::Expired,
        }));
        // An input that the stage changes is an input again once someone else does.
        for (output, found) in self.displaced(record, |output| output.before != State::Absent) {
            let (old, new) = (output.state.object().unwrap_or_default(), found.object().unwrap_or_default());
            reasons.push(Reason::Changed { subject: Subject::File(output.name.clone()), old, new });
        }
        reasons
    }

    /// The fingerprint that a stage would find for a subject about a file.
    pub fn file(&self, subject: &Subject, unlisted: &dyn Fn(&FileName) -> bool) -> Fingerprint {
        match subject {
            Subject::File(name) if self.view.contains_key(name) => self.view[name].object().unwrap_or_default(),
            Subject::Presence(name) if self.view.contains_key(name) => {
                self.view[name].object().map(|_| Fingerprint::of("file")).unwrap_or_default()
            }
            Subject::Listing(folder, pattern) => {
                let mut names = self.disk.list(&self.disk.path(folder));
                names.retain(|name| !unlisted(&folder.join(name)) && !self.is_leftover(&folder.join(name)));
                listings::hash(&self.disk.path(folder), &names, pattern)
            }
            Subject::Tree(folder, reach) => {
                self.disk.tree(&self.disk.path(folder), reach, &|name| unlisted(name) || self.is_leftover(name))
            }
            _ if subject.file().is_some_and(|name| self.is_leftover(name)) => Fingerprint::ABSENT,
            _ => self.disk.fingerprint(subject, &[]).unwrap_or_default(),
        }
    }

    fn is_leftover(&self, name: &FileName) -> bool {
        let path = || self.disk.path(name);
        self.leftovers.get(name).is_some_and(|leftover| match leftover.state {
            State::Folder => {
                path().is_dir() && self.disk.list(&path()).iter().all(|inner| self.is_leftover(&name.join(inner)))
            }
            state => self.disk.state(&path()) == state,
        })
    }

    /// The outputs that are not as the stage left them, with what is there instead.
    pub fn damaged<'r>(&self, record: &'r Record) -> Vec<(&'r Output, State)> {
        self.displaced(record, |output| output.before == State::Absent)
    }

    fn displaced<'r>(&self, record: &'r Record, wanted: impl Fn(&Output) -> bool) -> Vec<(&'r Output, State)> {
        let outputs = record.outputs.iter().filter(|output| wanted(output));
        let found = outputs.map(|output| {
            (output, self.view.get(&output.name).copied().unwrap_or_else(|| self.disk.state_of(&output.name)))
        });
        // Some file systems call every file executable.
        let is_alike =
            |found: State, left: State| found == left || (found.object().is_some() && found.object() == left.object());
        found.filter(|(output, found)| !is_alike(*found, output.state)).collect()
    }
}

/// The names of all outputs in `records`.
pub fn output_names<'r>(records: impl IntoIterator<Item = &'r Record>) -> BTreeSet<FileName> {
    records.into_iter().flat_map(|record| &record.outputs).map(|output| output.name.clone()).collect()
}
