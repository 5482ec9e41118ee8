//! What was done to files in one stretch of a stage: one expression, or the time between two.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::census::Census;
use super::fingerprints::{presence, size, stamp, target};
use super::inputs::Inputs;
use super::region::{Region, Regions};
use super::span::sort_effects;
use super::{Disk, env_vars, listings};
use crate::model::{Effect, FileName, Read, Result, State, Subject};

#[derive(Default)]
pub(super) struct Frame {
    pub reads: BTreeMap<FileName, (Fingerprint, Identity)>,
    pub probes: BTreeMap<FileName, Probe>,
    pub listings: BTreeMap<FileName, Vec<OsString>>,
    /// How often each folder was listed, and the path of the last access, if that only asked about it.
    pub times_listed: BTreeMap<PathBuf, usize>,
    pub just_probed: Option<PathBuf>,
    /// What stood at each path before, and whether the write would keep it.
    pub writes: BTreeMap<FileName, (State, bool)>,
    /// The same for every path that changed, also by the weaver's device or from the store.
    pub befores: BTreeMap<FileName, State>,
    pub programs: BTreeMap<FileName, Fingerprint>,
    pub arguments: Vec<OsString>,
    pub packages: BTreeSet<String>,
    pub network: bool,
    /// The file that was read by the last access, if that was a read.
    pub just_read: Option<OsString>,
    /// Where the last program was started.
    pub folder: Option<PathBuf>,
    /// The folders in which it may have read any file.
    pub trees: BTreeMap<Subject, Fingerprint>,
    /// What the files that it has changed counted as in those, before it did.
    pub originals: BTreeMap<FileName, Option<Fingerprint>>,
    pub expects_writes: bool,
    /// Folders as they were before code began that we cannot watch.
    pub watched: Vec<(PathBuf, Arc<Census>)>,
    /// It runs a package's compiled code, or another program, and the tracer does not see into that.
    pub calls_unseen: bool,
    pub started_unseen: bool,
    /// The commands of its programs that are closed to the kernel's tracer.
    pub closed: BTreeSet<Vec<OsString>>,
    /// What cannot be known of it at all, in words.
    pub unseen: BTreeSet<String>,
}

/// Enough of a file's metadata to notice that it changed while it was being read.
pub(super) type Identity = Option<(u64, i64, i64, u64)>;

pub(super) fn identity(metadata: Option<&Metadata>) -> Identity {
    metadata.filter(|found| found.is_file()).map(|found| (found.len(), found.mtime(), found.mtime_nsec(), found.ino()))
}

/// By default, of a path at which there is nothing.
#[derive(Default)]
pub(super) struct Probe {
    presence: Fingerprint,
    size: Fingerprint,
    stamp: Fingerprint,
}

impl Probe {
    pub fn of(path: &Path) -> Self {
        let metadata = fs::metadata(path).ok();
        let found = metadata.as_ref();
        Self { presence: presence(found), size: size(found), stamp: stamp(found) }
    }
}

/// How closely the code may have looked at the files that it only asked about.
#[derive(Clone, Default)]
pub struct Scrutiny {
    pub sizes: bool,
    pub times: bool,
    pub links: bool,
    /// The pattern of each call to `list.files`, and the folder of each, as far as that is known.
    pub patterns: Vec<String>,
    pub listed: Vec<PathBuf>,
    /// It used a connection or device that was opened earlier, so files opened then may have changed.
    pub held_files: bool,
    /// It leaves something open.
    pub holds_files: bool,
}

#[derive(Clone, Default)]
pub struct FileUse {
    pub reads: Vec<Read>,
    pub effects: Vec<Effect>,
    pub packages: BTreeSet<String>,
    pub started_programs: bool,
    pub network: bool,
}

/// Programs whose whole purpose is to report sizes and times.
const STAT_PROGRAMS: &[&str] = &["du", "find", "make", "rsync", "stat"];

/// The text of a file that some interpreter runs.
pub(super) fn read_script(path: &Path) -> Option<Vec<u8>> {
    let extensions = ["awk", "bash", "do", "env", "jl", "js", "m", "mk", "pl", "py", "r", "rb", "sas", "sh", "zsh"];
    let is_named_so = path.extension().is_none() || FileName(path.to_owned()).has_extension(&extensions);
    let is_small = path.metadata().is_ok_and(|found| found.is_file() && found.len() < 1 << 20);
    let text = (is_named_so && is_small).then(|| fs::read(path).ok())??;
    (path.extension().is_some() || !text.contains(&0)).then_some(text)
}

impl Frame {
    /// What it read of files, and of the environment through its programs. Its listings go to `inputs` too.
    pub fn reads(
        &self,
        scrutiny: &Scrutiny,
        in_expression: bool,
        inputs: &mut Inputs,
        regions: &Regions,
        disk: &Disk,
    ) -> Vec<Read> {
        let path = |name: &FileName| regions.path(name, disk);
        let is_ordinary = |name: &FileName| matches!(regions.of(&path(name), disk), Region::Tracked(_));
        let mut reads = Vec::new();
        for (name, (content, before)) in &self.reads {
            let changed = !self.writes.contains_key(name)
                && identity(fs::metadata(path(name)).ok().as_ref()) != *before
                && disk.content(&path(name)) != *content;
            let content =
                if changed && before.is_some() { Fingerprint::of("changed while it was read") } else { *content };
            reads.push(Read::new(Subject::File(name.clone()), content));
        }
        let started_programs = !self.programs.is_empty();
        let programs = || self.programs.keys().filter_map(|name| name.path().file_name());
        let runs = |wanted: &[&str]| programs().any(|name| wanted.iter().any(|wanted| name == *wanted));
        let long_listing =
            runs(&["ls"]) && self.arguments.iter().any(|word| word.as_encoded_bytes().starts_with(b"-l"));
        let times = scrutiny.times || (in_expression && (runs(STAT_PROGRAMS) || long_listing));
        for (name, probe) in &self.probes {
            let (subject, fingerprint) = if times && is_ordinary(name) {
                (Subject::Stamp(name.clone()), probe.stamp)
            } else if self.reads.contains_key(name) {
                continue;
            } else if scrutiny.sizes || (in_expression && started_programs && name.is_in_workspace()) {
                (Subject::Size(name.clone()), probe.size)
            } else {
                (Subject::Presence(name.clone()), probe.presence)
            };
            reads.push(Read::new(subject, fingerprint));
        }
        for name in self.probes.keys().filter(|_| scrutiny.links) {
            reads.extend(target(&path(name)).map(|target| Read::new(Subject::Target(name.clone()), target)));
        }
        for (name, entries) in &self.listings {
            let pattern = self.listing_pattern(name, scrutiny, disk);
            inputs.note_listing(name, &pattern, || entries.clone());
            let names = listings::hash(&path(name), entries, &pattern);
            reads.push(Read::new(Subject::Listing(name.clone(), pattern), names));
        }
        reads.extend(self.programs.iter().map(|(name, content)| Read::new(Subject::File(name.clone()), *content)));
        if in_expression && started_programs {
            let scripts =
                self.reads.keys().filter(|name| is_ordinary(name)).filter_map(|name| read_script(&path(name)));
            let texts = scripts.chain(self.arguments.iter().map(|word| word.as_encoded_bytes().to_vec()));
            let names = env_vars::asked_by_programs(texts, runs(&["env", "printenv"]) && self.programs.len() <= 2);
            reads.extend(names.into_iter().filter_map(|name| disk.read(Subject::Environment(name), &[])));
        }
        reads
    }

    /// The regular expression that the names seen in a listing must have matched to matter.
    fn listing_pattern(&self, folder: &FileName, scrutiny: &Scrutiny, disk: &Disk) -> String {
        let path: PathBuf = disk.path(folder).components().collect();
        if let Some(pattern) = listings::pattern(&path, self.times_listed.get(&path).copied().unwrap_or(1), scrutiny) {
            return pattern;
        }
        // Python lists the folder of its script on every import.
        let scripts =
            || self.reads.keys().filter(|name| name.has_extension(&["py", "quarto_ipynb"]) && name.is_in_workspace());
        let listers = ["listdir", "glob", "scandir", "walk", "iterdir"];
        let lists_files =
            |text: &[u8]| listers.iter().any(|word| memchr::memmem::find(text, word.as_bytes()).is_some());
        let may_list = |word: &[u8]| lists_files(word) || word.contains(&b'*') || word == b"ls" || word == b"find";
        let is_python = |name: &FileName| {
            name.path().file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"python"))
        };
        let only_imports = self.programs.keys().any(is_python)
            && scripts().any(|script| script.parent().as_ref() == Some(folder))
            && !self.arguments.iter().any(|word| may_list(word.as_encoded_bytes()))
            && !scripts().any(|script| fs::read(disk.path(script)).is_ok_and(|text| lists_files(&text)));
        if only_imports { r"\.(py|so)$".to_owned() } else { String::new() }
    }
}

/// What a stage's frames have written so far.
#[derive(Default)]
pub(super) struct Written {
    /// Files that may still be open for writing, as last seen.
    pub held: BTreeMap<FileName, State>,
    /// Paths at which the stage itself made something.
    pub created: HashSet<FileName>,
    /// Paths that were only guessed to be used.
    pub suspected: HashSet<FileName>,
    /// What programs have added to their own caches, as TeX does with a font. That it was not there tells nothing.
    pub incidental: HashSet<FileName>,
}

impl Written {
    /// What an expression has left of the files that it wrote. `location` says where their bytes are.
    pub fn effects(
        &mut self,
        frame: &mut Frame,
        scrutiny: &Scrutiny,
        disk: &Disk,
        location: impl Fn(&FileName) -> PathBuf,
    ) -> Result<Vec<Effect>> {
        let opened: Vec<FileName> = frame.writes.keys().cloned().collect();
        if scrutiny.held_files {
            for (name, state) in &self.held {
                frame.writes.entry(name.clone()).or_insert((*state, true));
            }
        }
        let mut effects = Vec::new();
        for (name, (before, keeps)) in &frame.writes {
            let path = location(name);
            let state = disk.state(&path);
            if self.held.contains_key(name) || (scrutiny.holds_files && opened.binary_search(name).is_ok()) {
                self.held.insert(name.clone(), state);
            }
            if (state, *before) == (State::Absent, State::Absent)
                && self.created.contains(name)
                && !(*keeps && self.suspected.contains(name))
            {
                // A scratch file. Its name may be random, and that it was free tells nothing.
                frame.reads.remove(name);
                frame.probes.remove(name);
            } else if !(*keeps && state == *before) {
                effects.push(Effect { name: name.clone(), state: state.save(&path, &disk.store)? });
            }
        }
        sort_effects(&mut effects);
        Ok(effects)
    }
}
