//! The graph between units: one wrote a file that another read. It is learnt from runs. For a unit that has not run
//! as it now stands, the file names in its code give a guess.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use petgraph::Direction;
use petgraph::algo::{astar, has_path_connecting, toposort};
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::{Dfs, Reversed, Walker};

use super::Roster;
use super::stage::recipe;
use super::versions::Versions;
pub use super::versions::conflict;
use crate::disk::{Output, is_listed, listings};
use crate::model::{Diagnostic, FileName, Read, Subject};
use crate::source::{Stage, Unit};

/// Units are positions in [`Roster::units`].
#[derive(Clone, Debug)]
pub struct Link {
    pub writer: usize,
    pub reader: usize,
    pub file: FileName,
    pub evidence: Evidence,
}

/// From the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// The reader read the file.
    Read,
    /// It did so before its source was edited.
    ReadBefore,
    /// Its code names the file.
    Named,
    /// It only asked after the file, or for names like its name.
    Noticed,
    /// Both name a file that does not exist.
    Shared,
    /// It listed the file's folder, and asked for no particular names.
    Beside,
}

pub struct Links {
    pub all: Vec<Link>,
    /// The links that order a build: all but those that would close a cycle. Each edge is a position in `all`.
    order: DiGraphMap<usize, usize>,
    /// Links that were left out although both ends were seen.
    closing: Vec<usize>,
    pub(crate) versions: Versions,
}

/// Whether the unit's records are those of its source as it is now.
pub(super) fn is_current(roster: &Roster, unit: &Unit) -> bool {
    roster.records_of(unit).next().is_some_and(|record| match unit.command() {
        Some(_) => record.reads.contains(&recipe(unit, Stage::Command, roster.disk())),
        _ => record.sources.first().is_some_and(|source| source.content == unit.scan.content),
    })
}

impl Links {
    /// `failed` has the reads of units that have just failed, which take the place of their records'.
    pub fn of(roster: &Roster, failed: &BTreeMap<usize, &[Read]>) -> Self {
        let (units, disk) = (&roster.units, roster.disk());
        let current: Vec<bool> = units.iter().map(|unit| is_current(roster, unit)).collect();
        let mut writers: HashMap<&FileName, Vec<usize>> = HashMap::new();
        let guess = |index: usize| if current[index] { Vec::new() } else { units[index].likely_documents() };
        let likely: Vec<_> = (0..units.len()).map(guess).collect();
        for (index, unit) in units.iter().enumerate() {
            let recorded = roster.outputs_of(unit).map(|output| &output.name);
            let is_tracked = |name: &&FileName| !disk.is_untracked(&disk.path(name));
            let guessed = unit.scan.written.iter().chain(&likely[index]).filter(|_| !current[index]).filter(is_tracked);
            recorded.chain(guessed).for_each(|name| writers.entry(name).or_default().push(index));
        }
        let versions = Versions::of(roster);
        let update = |(writer, reader, output): (_, _, &Output)| Link {
            writer,
            reader,
            file: output.name.clone(),
            evidence: Evidence::Read,
        };
        let mut all: Vec<Link> = versions.updates().map(update).collect();
        for (reader, unit) in units.iter().enumerate() {
            let mut stored: Vec<(&String, Evidence)> = Vec::new();
            let mut link = |file: &FileName, evidence| {
                // What a unit writes itself, it needs from no other.
                let is_own = || roster.outputs_of(unit).any(|output| output.name == *file);
                // A script finds a file as those before it leave it, whatever later ones do to it.
                let is_earlier = |other: &usize| *other < reader && units[*other].is_script();
                let is_made = || unit.is_script() && writers.get(file).is_some_and(|all| all.iter().any(is_earlier));
                let comes_later = |writer: usize| writer > reader && units[writer].is_script() && is_made();
                let is_needed = |writer: &&usize| **writer != reader && !is_own() && !comes_later(**writer);
                let found = writers.get(file).into_iter().flatten().filter(is_needed);
                all.extend(found.map(|writer| Link { writer: *writer, reader, file: file.clone(), evidence }));
            };
            let recorded = roster.records_of(unit).flat_map(|record| &record.reads).map(|read| (read, current[reader]));
            let of_failure = failed.get(&reader).into_iter().copied().flatten().map(|read| (read, true));
            for (read, is_current) in recorded.chain(of_failure) {
                let evidence = if is_current { Evidence::Read } else { Evidence::ReadBefore };
                match &read.subject {
                    Subject::File(name) => link(name, evidence),
                    Subject::Stored(name, _) => stored.push((name, evidence)),
                    Subject::Listing(folder, pattern) => {
                        let within = writers.keys().filter(|name| name.parent().as_ref() == Some(folder));
                        let listed: BTreeSet<_> = within.filter(|name| is_listed(name, pattern)).collect();
                        let asks_for_all = listings::is_indiscriminate(pattern);
                        let evidence = if asks_for_all { Evidence::Beside } else { Evidence::Noticed };
                        listed.into_iter().for_each(|name| link(name, evidence));
                    }
                    subject => subject.file().into_iter().for_each(|name| link(name, Evidence::Noticed)),
                }
            }
            if !current[reader] {
                let named = || unit.scan.named.iter().filter(|name| !unit.scan.written.contains(name));
                named().chain(unit.source()).for_each(|name| link(name, Evidence::Named));
                // What a command writes cannot be told from its text. Steps and scripts come first, in the config's order.
                for file in named().filter(|name| !writers.contains_key(name) && !disk.path(name).exists()) {
                    let shares =
                        |other: &Unit| other.kind.describe().woven_by.is_none() && other.scan.named.contains(file);
                    if let Some(writer) = (0..reader).find(|writer| !current[*writer] && shares(&units[*writer])) {
                        all.push(Link { writer, reader, file: file.clone(), evidence: Evidence::Shared });
                    }
                }
            }
            // `value("other.Rnw", ...)` reads another unit's variable, and is guessed from that unit's being named.
            let named = units.iter().filter(|other| {
                !current[reader]
                    && unit.scan.names_package
                    && other.source().is_some_and(|source| unit.scan.named.contains(source))
            });
            for (name, evidence) in stored.into_iter().chain(named.map(|other| (&other.name, Evidence::Named))) {
                let writer = units.iter().position(|other| other.name == *name).filter(|writer| *writer != reader);
                all.extend(writer.map(|writer| Link { writer, reader, file: FileName(name.into()), evidence }));
            }
        }
        all.sort_by_key(|link| link.evidence);
        let (mut order, mut closing) = (DiGraphMap::new(), Vec::new());
        (0..units.len()).for_each(|unit| _ = order.add_node(unit));
        for (index, link) in all.iter().enumerate() {
            if order.contains_edge(link.writer, link.reader) {
            } else if !has_path_connecting(&order, link.reader, link.writer, None) {
                order.add_edge(link.writer, link.reader, index);
            } else if link.evidence == Evidence::Read {
                closing.push(index);
            }
        }
        Self { all, order, closing, versions }
    }

    /// The units that must be up to date before this one.
    pub fn before(&self, unit: usize) -> impl Iterator<Item = usize> {
        self.order.neighbors_directed(unit, Direction::Incoming)
    }

    /// The links from those units.
    pub fn into_unit(&self, unit: usize) -> impl Iterator<Item = &Link> {
        self.order.edges_directed(unit, Direction::Incoming).map(|(_, _, link)| &self.all[*link])
    }

    /// The unit and all that it needs.
    pub fn upstream(&self, unit: usize) -> impl Iterator<Item = usize> {
        let reversed = Reversed(&self.order);
        Dfs::new(reversed, unit).iter(reversed)
    }

    /// As [`Links::upstream`], without the documents whose files only lie in a folder that is listed.
    pub(super) fn needs(&self, roster: &Roster, unit: usize) -> BTreeSet<usize> {
        let (mut found, mut queue) = (BTreeSet::from([unit]), vec![unit]);
        while let Some(unit) = queue.pop() {
            let is_need = |link: &&Link| {
                link.evidence != Evidence::Beside || !roster.units[link.writer].kind.describe().is_document
            };
            queue.extend(self.into_unit(unit).filter(is_need).map(|link| link.writer).filter(|it| found.insert(*it)));
        }
        found
    }

    /// All that need the unit.
    pub fn downstream(&self, unit: usize) -> impl Iterator<Item = usize> {
        Dfs::new(&self.order, unit).iter(&self.order).skip(1)
    }

    /// Every unit, each after those that it needs.
    pub fn sorted(&self) -> Vec<usize> {
        let mut sorted = toposort(&self.order, None).unwrap_or_default();
        let mut depth = vec![0; sorted.len()];
        for unit in &sorted {
            depth[*unit] = self.before(*unit).map(|before| depth[before] + 1).max().unwrap_or(0);
        }
        sorted.sort_by_key(|unit| (depth[*unit], *unit));
        sorted
    }

    /// For each unit, the time from its start to the end of the longest chain that it begins.
    pub fn longest_paths(&self, seconds: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut lengths = vec![0.0; self.order.node_count()];
        for unit in self.sorted().into_iter().rev() {
            lengths[unit] = seconds(unit) + self.order.neighbors(unit).map(|next| lengths[next]).fold(0.0, f64::max);
        }
        lengths
    }

    /// A cycle among the units that `counts` accepts, as the whole chain of units and files.
    pub fn cycle(&self, units: &[Unit], counts: impl Fn(usize) -> bool) -> Option<Diagnostic> {
        self.closing.iter().map(|link| &self.all[*link]).find_map(|closing| {
            let (_, path) = astar(&self.order, closing.reader, |unit| unit == closing.writer, |_| 1, |_| 0)?;
            let mut chain: Vec<&Link> =
                path.windows(2).map(|pair| &self.all[self.order[(pair[0], pair[1])]]).chain([closing]).collect();
            if !chain.iter().all(|link| link.evidence == Evidence::Read && counts(link.writer)) {
                return None;
            }
            let first = (0..chain.len()).min_by_key(|at| chain[*at].writer).unwrap_or_default();
            chain.rotate_left(first);
            let name = |unit: usize| &units[unit].name;
            let steps: String =
                chain.iter().map(|link| format!("{} -> {} -> ", name(link.writer), link.file)).collect();
            let mut problem = Diagnostic::new(format!("these units form a cycle: {steps}{}", name(chain[0].writer)));
            for Link { writer, reader, file, .. } in chain {
                problem.notes.push(format!("{} writes {file}, which {} reads", name(*writer), name(*reader)));
            }
            Some(problem.hint("no order can build them; move what they share into a unit of its own"))
        })
    }
}
