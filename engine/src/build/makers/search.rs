//! Goes from the files that units read back to what makes them, and on to what that reads.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use orchestrate_store::{Digest, Fingerprint};

use super::inputs::Used;
use super::{Entry, Maker, makefile, read_text, rules, scripts};
use crate::build::{Options, Roster};
use crate::model::{FileName, Result};
use crate::source::Workspace;
use crate::source::config;
use crate::source::workspace::STORE;

pub(super) struct Search {
    candidates: Vec<FileName>,
    roster: Roster,
    used: Used,
}

impl Search {
    /// `None` if there is nothing to find.
    pub fn prepare(workspace: &Workspace, options: &Options) -> Result<Option<Self>> {
        let mut candidates = candidates(workspace);
        if candidates.is_empty() {
            return Ok(None);
        }
        let roster = Roster::inspect(workspace, Options { standby: None, ..options.clone() })?;
        let used = Used::by(&roster);
        candidates.retain(|name| !used.is_run(name));
        Ok((!used.inputs.is_empty() && !candidates.is_empty()).then_some(Self { candidates, roster, used }))
    }

    /// While this stays, so does the result. It takes no reading of a script.
    pub fn fingerprint(&self) -> Fingerprint {
        let stamp = |name: &FileName| {
            let found = self.roster.disk().path(name).metadata().ok();
            format!("{name} {:?}", found.map(|found| (found.len(), found.modified().ok())))
        };
        let inputs = self.used.inputs.iter().map(|name| name.path().as_os_str().as_bytes());
        Digest::new("makers").texts(inputs).texts(self.candidates.iter().map(stamp)).finish()
    }

    pub fn run(&self) -> Vec<Maker> {
        let (Self { candidates, roster, used }, workspace) = (self, self.roster.context().workspace());
        let read = |name: &FileName| Some((name.clone(), read_text(&workspace.root.join(name.path()))?));
        let texts = candidates.iter().filter_map(read);
        let (makefiles, scripts): (Vec<_>, Vec<_>) = texts.partition(|(name, _)| makefile::is_named_so(name.path()));
        let makefiles = Vec::from_iter(makefiles.iter().map(|(name, text)| (name, makefile::Makefile::parse(text))));
        let makers_of = |file: &FileName| {
            let by_rule =
                makefiles.iter().find_map(|(name, makefile)| rules::maker(name, makefile, file, &workspace.root));
            let mut makers = by_rule.map_or_else(|| scripts::makers(&scripts, file), |maker| vec![maker]);
            makers.retain(|maker| !used.is_unit(maker));
            makers
        };
        let (mut found, mut seen) = (Vec::<Maker>::new(), BTreeSet::new());
        let mut queue = Vec::from_iter(used.inputs.iter().rev().cloned());
        while let Some(file) = queue.pop() {
            if used.is_made(&file) || !file.is_in_workspace() || !seen.insert(file.clone()) {
                continue;
            }
            for mut maker in makers_of(&file) {
                maker.needs.extend(scripts::named_by_those_run(&maker, &scripts));
                queue.extend(maker.needs.iter().cloned());
                match found.iter_mut().find(|other| other.does_as(&maker)) {
                    Some(other) => other.take_in(maker),
                    None => found.push(maker),
                }
            }
        }
        named_apart(in_order(found), roster)
    }
}

/// By their names, as numbered scripts expect, except where one needs a later one's file.
fn in_order(mut makers: Vec<Maker>) -> Vec<Maker> {
    makers.sort_by(|one, other| (&one.source, one.line).cmp(&(&other.source, other.line)));
    let mut sorted = Vec::new();
    while !makers.is_empty() {
        let waits = |maker: &Maker| {
            let needed = || maker.needs.iter().filter(|name| !maker.makes.contains(name));
            makers.iter().any(|other| needed().any(|name| other.makes.contains(name)))
        };
        sorted.push(makers.remove(makers.iter().position(|maker| !waits(maker)).unwrap_or_default()));
    }
    sorted
}

fn named_apart(mut makers: Vec<Maker>, roster: &Roster) -> Vec<Maker> {
    let mut taken = BTreeSet::from_iter(roster.units.iter().map(|unit| unit.name.clone()));
    for maker in &mut makers {
        if let Entry::Step(step) = &mut maker.entry {
            let mut names =
                [step.name.clone()].into_iter().chain((2..).map(|number| format!("{}-{number}", step.name)));
            step.name = names.find(|name| taken.insert(name.clone())).unwrap_or_default();
        }
    }
    makers
}

/// The workspace's Makefiles and scripts, but for those that the config lists by name.
fn candidates(workspace: &Workspace) -> Vec<FileName> {
    let ignoring = workspace.clone();
    let is_ours = move |entry: &ignore::DirEntry| {
        let is_foreign = || {
            ["renv", "packrat", "node_modules", "venv"].iter().any(|name| entry.file_name() == *name)
                || [config::FILE, STORE].iter().any(|mark| entry.path().join(mark).exists())
        };
        !ignoring.is_ignored(entry.path()) && entry.file_type().is_some_and(|kind| !kind.is_dir() || !is_foreign())
    };
    let mut walk = ignore::WalkBuilder::new(&workspace.root);
    walk.standard_filters(false).hidden(true).git_ignore(true).require_git(false).filter_entry(is_ours);
    let paths = walk.build().flatten().map(ignore::DirEntry::into_path);
    let paths = paths.filter(|path| makefile::is_named_so(path) || scripts::is_named_so(path));
    let mut names: Vec<PathBuf> = paths.map(|path| workspace.relative(&path)).collect();
    names.retain(|name| !workspace.config.scripts.contains(name));
    names.sort_by_key(|name| (name.iter().count(), name.clone()));
    names.into_iter().map(FileName).collect()
}
