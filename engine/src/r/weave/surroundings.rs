//! What a weave has around R: its sources, the disk and the installed packages.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint};

use super::arrivals::Arrivals;
use super::locate::Locator;
use super::session::out_of_turn;
use super::{Flow, Job};
use crate::disk::installed::{Namespace, source_identity};
use crate::disk::{Scrutiny, compiled, editions};
use crate::language::{Reply, ToR, known};
use crate::model::protocol::{Edit, Patched, Point};
use crate::model::{Entry, FileName, Origin, Reason, Result, Subject, Trace};
use crate::r::gate::Gate;
use crate::reuse::absence::Arrival;
use crate::reuse::{Outline, Outside, Packages, Report, Step};
use crate::source::Expression;

const LARGEST_SCRIPT: u64 = 4 << 20;

pub(super) struct Surroundings<'a> {
    job: &'a Job<'a>,
    /// Set while the weave may be ahead of its build.
    pub gate: Option<&'a Gate>,
    pub locator: Locator,
    pub arrivals: Arrivals,
    pub since: Instant,
    /// R's `share` folder, and how long the path of its temporary one is.
    pub share: PathBuf,
    pub temporary_length: usize,
    /// Files that steps, hooks or options looked at, as opposed to the weaver.
    inspected: BTreeSet<FileName>,
    /// Those since rmarkdown last began to knit.
    pub inspected_in_knit: BTreeSet<FileName>,
    /// Quarto's script reads the header of its copy again in the last stretch, once knitr is done. So such a read
    /// counts only if another stretch follows.
    read_last: Vec<FileName>,
    identities: RefCell<HashMap<String, Fingerprint>>,
}

impl<'a> Surroundings<'a> {
    pub fn new(job: &'a Job<'a>, gate: Option<&'a Gate>, is_first_attempt: bool) -> Self {
        // A worker that waits for its build has the time to load everything.
        let arrivals = Arrivals::new(gate.is_some() || !is_first_attempt);
        let mut locator = Locator::new(job.disk.clone(), job.source.clone(), job.flavour);
        job.hosted.iter().flat_map(|hosted| hosted.parts).for_each(|part| locator.add(part.clone()));
        let (share, temporary_length, inspected, inspected_in_knit, identities) = Default::default();
        Self {
            job,
            gate,
            locator,
            arrivals,
            since: Instant::now(),
            share,
            temporary_length,
            inspected,
            inspected_in_knit,
            read_last: Vec::new(),
            identities,
        }
    }

    /// With the sources that have been read by now.
    pub fn locator(&mut self) -> &mut Locator {
        let is_foreign = |name: &FileName| self.job.hosted.is_some_and(|hosted| hosted.others.contains(name));
        self.locator.learn_sources(self.job.ledger.lock().files_read().filter(|name| !is_foreign(name)));
        &mut self.locator
    }

    pub fn origin(&self, step: Option<&Step>) -> Origin {
        let place = step.map_or_else(|| self.locator.here(), |step| step.place.clone());
        let code = step.map(|step| step.text.trim().chars().take(200).collect()).unwrap_or_default();
        Origin { unit: self.job.unit.to_owned(), file: FileName(place.file), line: place.line as u32, code }
    }

    pub fn note_inspected<'n>(&mut self, names: impl IntoIterator<Item = &'n FileName>) {
        for name in names {
            self.inspected.insert(name.clone());
            self.inspected_in_knit.insert(name.clone());
        }
        self.gate.filter(|_| self.inspected.contains(&self.job.source)).inspect(|gate| gate.note_source_inspected());
    }

    /// Whether code has looked at the weaver's own copy of the text.
    pub fn has_inspected_merged(&self) -> bool {
        self.inspected.iter().any(|name| self.locator.is_merged(name))
    }

    pub fn take_sources(&mut self) -> Vec<(FileName, Vec<u8>, bool)> {
        self.locator.take_sources(&self.inspected)
    }

    /// Ends the ledger's frame for a stretch between steps, and returns the contents of the data files that were read.
    /// That may lie `in_step`, if one knits a child.
    pub fn end_between(&mut self, scrutiny: &Scrutiny, has_begun: bool, in_step: bool) -> Result<Vec<Fingerprint>> {
        let held_back = std::mem::take(&mut self.read_last);
        self.note_inspected(&held_back);
        if has_begun {
            // The weaver reads a source once, so this is a hook or a chunk option.
            let ledger = self.job.ledger.lock();
            let mut read: Vec<_> = ledger
                .files_read_now()
                .filter(|name| self.locator.is_source(name) || self.locator.is_merged(name))
                .cloned()
                .collect();
            drop(ledger);
            if self.job.hosted.is_some() {
                self.read_last = read.extract_if(.., |name| self.locator.is_merged(name)).collect();
            }
            self.note_inspected(&read);
        }
        self.locator();
        let reads = self.job.ledger.lock().end_frame(scrutiny)?.reads;
        self.note_inspected(reads.iter().filter(|_| in_step).filter_map(|read| read.subject.file()));
        let is_quartos = |name: &FileName| self.job.hosted.is_some() && self.locator.is_merged(name);
        let is_data = |name: &FileName| name.is_in_workspace() && !self.locator.is_source(name) && !is_quartos(name);
        let data = reads.iter().filter(|read| matches!(&read.subject, Subject::File(name) if is_data(name)));
        Ok(data.map(|read| read.fingerprint).collect())
    }

    pub fn set_libraries(&mut self, packages: &mut Packages, libraries: &[PathBuf]) {
        if !libraries.is_empty() && libraries != packages.libraries {
            self.job.ledger.lock().regions.libraries = libraries.to_vec();
            packages.libraries = libraries.to_vec();
            self.identities.get_mut().clear();
        }
    }

    /// Brings the packages up to date with a report.
    pub fn take_namespaces(&mut self, packages: &mut Packages, report: &mut Report) {
        self.set_libraries(packages, &report.summary.libraries);
        for loaded in &report.summary.namespaces {
            packages.load(loaded, Namespace::read(loaded));
            self.job.ledger.lock().packages.insert(loaded.name.clone());
            self.identities.get_mut().remove(&loaded.name);
        }
        for (package, method) in report.summary.registered.iter().filter_map(|pair| pair.split_once(' ')) {
            packages.add_method(package, method);
        }
        // Such an entry may only say that compiled code has been set going, which it would not be in another process.
        let is_compiled =
            |entry: Entry| !entry.is_method() && packages.is_compiled(entry.package) && !known::is_plain(entry.package);
        for sent in report.values.iter_mut().filter(|sent| sent.is_first) {
            sent.value.object.take_if(|_| Entry::of(&sent.name).is_some_and(is_compiled));
        }
    }

    /// Of the copy of a package that is loaded, or else of the one that would be.
    pub fn identity(&self, package: &str, packages: &Packages) -> Fingerprint {
        let disk = self.job.disk;
        *self.identities.borrow_mut().entry(package.to_owned()).or_insert_with(|| match packages.namespace(package) {
            Some(namespace) if namespace.is_from_source => source_identity(disk, &namespace.path),
            Some(namespace) => disk.package_at(package, &namespace.path),
            None => disk.package(package, &packages.libraries),
        })
    }

    /// R is about to begin a chunk, or to finish, and has no build yet that it knows of. Returns the edit, once it has.
    pub fn turn(&mut self, code: &[String], point: Point, outline: &mut Outline) -> Flow<Option<Edit>> {
        let (job, gate) = (self.job, self.gate.ok_or_else(out_of_turn)?);
        let position = &|| job.ledger.lock().position();
        match point {
            Point::Ahead => gate.approach_chunk(code, position)?,
            Point::Chunk => gate.begin_chunk(code, position)?,
            Point::End => job.ledger.lock().await_build()?,
        }
        let Some(patch) = gate.patch() else { return Ok(None) };
        job.ledger.lock().replace_input(&job.source, Fingerprint::of(&patch.text));
        let old = self.locator.replace_main(patch.text.clone(), |line| patch.line(line));
        outline.move_lines(&job.source, |line| patch.line(line));
        let chunks = patch.chunks.iter().map(|(_, old, new)| Patched { old: old.clone(), new: new.clone() }.to_r());
        Ok(Some(Edit {
            chunks: Reply::List(chunks.collect()),
            text: patch.kept.as_ref().map(|_| patch.text.clone()),
            old,
        }))
    }
}

impl Outside for Surroundings<'_> {
    fn fingerprint(&self, subject: &Subject, packages: &Packages) -> Result<Fingerprint> {
        Ok(match subject {
            Subject::Temporary => Digest::new("temporary").number(self.temporary_length as u64).finish(),
            Subject::Package(name) => self.identity(name, packages),
            Subject::Environment(name) if self.job.hosted.is_some() => {
                self.job.hosted.map(|hosted| hosted.environment.fingerprint(name)).unwrap_or_default()
            }
            _ if subject.file().is_some() => self.job.ledger.lock().current(subject)?,
            _ => self.job.disk.fingerprint(subject, &[]).unwrap_or_default(),
        })
    }

    fn doubt(&self, trace: &Trace, code: &str, packages: &Packages) -> Option<Reason> {
        editions::doubt(trace, code, self.job.disk, &packages.libraries)
    }

    fn script(&self, path: &Path) -> Option<String> {
        let path = FileName(self.root().join(path));
        let is_small = || path.path().metadata().is_ok_and(|found| found.is_file() && found.len() <= LARGEST_SCRIPT);
        let bytes = (path.has_extension(&["r"]) && is_small()).then(|| fs::read(path.path()).ok())??;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn is_stateless(&self, object: Fingerprint) -> Option<bool> {
        Some(compiled::has_no_variables(&self.job.disk.store.get(object).ok()??))
    }

    fn mentions(&self, word: &str) -> bool {
        self.locator.mentions(word)
    }

    fn expressions(&self) -> Vec<Expression> {
        self.locator.expressions()
    }

    fn wanted_packages(&self) -> Option<&BTreeSet<String>> {
        self.arrivals.wanted(self.job, &self.locator)
    }

    fn arrival(&self, key: Fingerprint) -> Option<Arc<Arrival>> {
        self.arrivals.find(self.job, key)
    }

    fn elapsed(&self) -> f64 {
        self.since.elapsed().as_secs_f64()
    }

    fn root(&self) -> &Path {
        self.job.disk.root()
    }
}
