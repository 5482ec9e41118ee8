//! The likely reason why one expression, or one stage, gave two results.

use std::collections::{BTreeMap, BTreeSet};

use lazy_regex::regex;
use orchestrate_store::{Edge, Fingerprint};
use serde::Serialize;

use super::Baseline;
use super::snapshot::Run;
use crate::language::Does;
use crate::model::{FileName, Mark, Read, Subject, Trace, is_hidden};

const TIMERS: &[&str] = &["proc.time", "system.time", "timestamp", "toc", "microbenchmark"];
const FETCHERS: &[&str] = &["curlGetHeaders", "download.file", "make.socket", "socketConnection", "url"];
const WEB_PACKAGES: &[&str] = &["curl", "httr", "httr2", "RCurl"];

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "cause", content = "subject", rename_all = "snake_case")]
pub enum Cause {
    Unseeded,
    Clock,
    Network,
    Package(String),
    /// The version of R, or its locale, time zone or profile.
    RVersion,
    Program(String),
    Environment(String),
    Outside(String),
    AbsolutePath(String),
    /// The name of a temporary file, or an address in memory.
    Process,
    Leftover(String),
    /// With the reason why it would have run.
    Pin(String),
    /// Something in the workspace is not as it was.
    Edited(String),
    CacheWrong,
    /// The committed outputs were made from other sources or software.
    Outdated,
    /// The code fails.
    Error,
    Unknown,
}

impl Cause {
    /// Whether a result can change this way while the workspace stays as it is.
    pub(super) fn is_from_outside(&self) -> bool {
        matches!(self, Self::Package(_) | Self::RVersion | Self::Program(_) | Self::Outside(_))
    }
}

pub fn names_network(text: &str) -> bool {
    let address = regex!(r#"["'\s](?:https?|ftps?)://"#);
    // A comment or an error's advice often cites a page.
    text.lines().any(|line| address.is_match(line.split(" # ").next().unwrap_or(line)) && !line.starts_with('#'))
}

/// The cause that a change of this subject is, if it lies outside the workspace.
pub fn from_outside(subject: &Subject) -> Option<Cause> {
    match subject {
        Subject::Session => Some(Cause::RVersion),
        Subject::Package(name) if name == "base" => Some(Cause::RVersion),
        Subject::Package(name) => Some(Cause::Package(name.clone())),
        Subject::Tool(name) => Some(Cause::Program(name.clone())),
        _ => {
            let name = subject.file().filter(|name| name.path().is_absolute())?;
            Some(if is_program(name) { Cause::Program(name.to_string()) } else { Cause::Outside(name.to_string()) })
        }
    }
}

pub fn is_program(name: &FileName) -> bool {
    name.path().parent().is_some_and(|folder| folder.ends_with("bin"))
}

/// The subjects that both read, and found different.
fn changed<'a>(old: impl Iterator<Item = &'a Read>, new: impl Iterator<Item = &'a Read>) -> Vec<(&'a Read, &'a Read)> {
    let old: BTreeMap<&Subject, &Read> = old.map(|read| (&read.subject, read)).collect();
    let pairs = new.filter_map(|read| Some((*old.get(&read.subject)?, read)));
    pairs.filter(|(old, new)| old.fingerprint != new.fingerprint).collect()
}

/// `in_place`: both builds were made in the workspace, so that any difference in what they read there is an edit.
fn of_reads(changed: &[(&Read, &Read)], in_place: bool) -> Option<Cause> {
    let edited = |read: &Read| Cause::Edited(read.subject.to_string());
    let within = changed.iter().find_map(|(old, new)| match &new.subject {
        Subject::Variable(name) if in_place && !is_hidden(name) => Some(edited(new)),
        Subject::Evaluation | Subject::Setting(_) | Subject::Recipe | Subject::Layout if in_place => Some(edited(new)),
        Subject::Stamp(name) if name.is_in_workspace() && !in_place => Some(Cause::Clock),
        Subject::Listing(..) if !in_place => None,
        subject => subject.file().filter(|name| name.is_in_workspace()).map(|name| {
            let is_missing = new.fingerprint == Fingerprint::ABSENT && old.fingerprint != Fingerprint::ABSENT;
            if is_missing && !in_place { Cause::Leftover(name.to_string()) } else { edited(new) }
        }),
    });
    let environment = changed.iter().find_map(|(_, new)| match &new.subject {
        Subject::Environment(name) => Some(Cause::Environment(name.clone())),
        _ => None,
    });
    // A new R explains more than the packages that came with it.
    let outside = changed.iter().filter_map(|(_, new)| from_outside(&new.subject));
    let outside = outside.min_by_key(|cause| *cause != Cause::RVersion);
    let in_copy = |cause: &Cause| in_place || !matches!(cause, Cause::Edited(_));
    within.clone().filter(in_copy).or(outside).or(environment).or(within)
}

fn of_marks(marks: &BTreeSet<Mark>) -> Option<Cause> {
    let causes = [(Mark::Unseeded, Cause::Unseeded), (Mark::Network, Cause::Network), (Mark::Clock, Cause::Clock)];
    causes.into_iter().find_map(|(mark, cause)| marks.contains(&mark).then_some(cause))
}

fn calls(trace: &Trace, names: &[&str]) -> bool {
    names.iter().any(|name| trace.footprint.calls.contains(*name))
}

/// What the expression itself shows, where that is firm evidence.
pub fn of_expression(old: &Run, new: &Run, node: usize, baseline: Baseline) -> Option<Cause> {
    let (trace, in_place) = (new.traces.get(&node)?, baseline == Baseline::Earlier);
    let twin = new.twin(node, old);
    if let Some(reason) = twin.and_then(|(twin, _)| old.detail(twin)?.outdated_pin.as_ref()).filter(|_| !in_place) {
        return Some(Cause::Pin(reason.to_string()));
    }
    let changed =
        twin.map(|(_, old)| changed(old.reads.iter().chain(&old.ambient), trace.reads.iter().chain(&trace.ambient)));
    of_marks(&trace.marks)
        .or_else(|| of_reads(&changed.unwrap_or_default(), in_place))
        .or_else(|| calls(trace, TIMERS).then_some(Cause::Clock))
        .or_else(|| calls(trace, FETCHERS).then_some(Cause::Network))
}

/// What its code, and the code that it builds on, suggests.
pub fn suspected(new: &Run, node: usize) -> Option<Cause> {
    let trace = new.traces.get(&node)?;
    // The tracer does not mark a connection to this machine, such as one to a proxy.
    let is_near = |edge: &Edge| edge.target as usize == node && !is_hidden(&edge.name);
    let mut near = new.ancestors(node, is_near).into_iter().filter_map(|node| new.detail(node));
    let cites_address = near.any(|near| names_network(&near.code));
    let reads_root = trace.reads.iter().any(|read| read.subject == Subject::Root);
    if cites_address || WEB_PACKAGES.iter().any(|name| trace.footprint.packages.contains(*name)) {
        Some(Cause::Network)
    } else if calls(trace, Does::ReadFolder.functions()) || reads_root {
        Some(Cause::AbsolutePath("the workspace's own path".into()))
    } else {
        calls(trace, &["Sys.getpid", "tempdir", "tempfile"]).then_some(Cause::Process)
    }
}

/// For a file that no expression accounts for.
pub fn of_stage(old: &Run, new: &Run, baseline: Baseline) -> Option<Cause> {
    of_reads(&changed(old.record.reads.iter(), new.record.reads.iter()), baseline == Baseline::Earlier)
}

/// With only committed files to compare with, a file outside the workspace is the one input that may have changed
/// unseen by version control.
pub fn without_records(new: &Run, node: Option<usize>) -> Cause {
    let lineage = node.map(|node| new.ancestors(node, |edge| !is_hidden(&edge.name))).unwrap_or_default();
    let traces = || lineage.iter().filter_map(|node| new.traces.get(node));
    let reads = traces().flat_map(|trace| &trace.reads).filter(|read| read.fingerprint != Fingerprint::ABSENT);
    let reads = reads.filter(|read| matches!(&read.subject, Subject::File(name) if !name.is_hidden()));
    let outside = reads.filter_map(|read| from_outside(&read.subject)).find(|cause| matches!(cause, Cause::Outside(_)));
    traces().find_map(|trace| of_marks(&trace.marks)).or(outside).unwrap_or(Cause::Outdated)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cause(subjects: Vec<Subject>, in_place: bool) -> Option<Cause> {
        let read = |text| subjects.iter().map(|subject| Read::new(subject.clone(), Fingerprint::of(text))).collect();
        let (old, new): (Vec<_>, Vec<_>) = (read("old"), read("new"));
        of_reads(&changed(old.iter(), new.iter()), in_place)
    }

    #[test]
    fn a_new_r_explains_more_than_its_packages() {
        assert_eq!(cause(vec![Subject::Package("MASS".into()), Subject::Session], true), Some(Cause::RVersion));
    }

    #[test]
    fn an_edit_explains_more_than_a_new_package() {
        let subjects = vec![Subject::Package("MASS".into()), Subject::File(FileName("data.csv".into()))];
        assert_eq!(cause(subjects, true), Some(Cause::Edited("`data.csv`".into())));
    }
}
