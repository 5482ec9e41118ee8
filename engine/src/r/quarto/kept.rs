//! What is kept of one call of Quarto's: a trace of all that it read and wrote, with its answer and its graph.

use std::collections::{BTreeMap, BTreeSet};

use orchestrate_store::{Digest, Edge, Fingerprint, Graph, Node};
use serde::{Deserialize, Serialize};

use crate::disk::Visited;
use crate::model::{
    Detail, FileName, Origin, Read, Reason, Result, Reuse, Rule, Subject, TEMPORARY, Tally, Trace, kind, policy, trace,
};
use crate::r::weave::{INFO, Job, Splicing, Woven};
use crate::render::quarto::Environment;
use crate::reuse::Lessons;

/// No more of a page's earlier results than this are tried.
const MOST_TRIED: usize = 8;

pub(super) struct Question<'a> {
    pub key: Fingerprint,
    /// The page or script, and the files that it includes.
    pub source: FileName,
    pub parts: Vec<FileName>,
    pub request: Fingerprint,
    pub environment: &'a Environment,
}

pub(super) struct Kept {
    pub trace: Trace,
    pub page: Page,
}

/// The fields of a [`Node`].
type StoredNode = (String, String, Option<u32>, Option<Fingerprint>, Detail);

/// It is stored as an array of its fields, in place of its trace's console.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Page {
    /// The text that Quarto handed over, and what it got back.
    pub text: String,
    pub answer: String,
    /// The temporary files that the answer names, with what they held.
    pub attachments: Vec<(String, String)>,
    pub takes_prose: bool,
    by_author: BTreeSet<FileName>,
    /// As they were then, and whether code looked at each.
    pub sources: Vec<(FileName, String, bool)>,
    pub libraries: Vec<FileName>,
    pub lessons: Lessons,
    pub expires: Option<f64>,
    pub variables: BTreeMap<String, Fingerprint>,
    /// The pins that it was made under.
    pins: Vec<Fingerprint>,
    nodes: Vec<StoredNode>,
    edges: Vec<(u32, u32, String)>,
}

impl Page {
    pub fn of(woven: Woven, job: &Job) -> Self {
        let text = |(name, bytes, seen): (_, Vec<u8>, _)| (name, String::from_utf8_lossy(&bytes).into_owned(), seen);
        let mut page = Self {
            takes_prose: woven.splicing == Splicing::Any,
            sources: woven.sources.into_iter().map(text).collect(),
            libraries: woven.libraries.iter().map(|path| job.disk.name(path)).collect(),
            lessons: woven.habits,
            expires: woven.expires,
            variables: woven.variables,
            ..Self::default()
        };
        page.set_graph(woven.graph);
        page
    }

    pub fn set_graph(&mut self, graph: Graph<Detail>) {
        self.nodes = graph.nodes.into_iter().map(|it| (it.kind, it.name, it.parent, it.trace, it.body)).collect();
        self.edges = graph.edges.into_iter().map(|it| (it.source, it.target, it.name)).collect();
    }

    pub fn graph(&self) -> Graph<Detail> {
        let nodes = self.nodes.iter().cloned().map(|(kind, name, parent, trace, body)| Node {
            kind,
            name,
            parent,
            trace,
            body,
        });
        let edges = self.edges.iter().cloned().map(|(source, target, name)| Edge { source, target, name });
        Graph { nodes: nodes.collect(), edges: edges.collect() }
    }

    fn has_any(&self, keys: &BTreeSet<Fingerprint>) -> bool {
        self.nodes.iter().any(|(.., detail)| keys.contains(&detail.key))
    }

    fn pins(&self, job: &Job) -> Vec<Fingerprint> {
        let own = job.pins.iter().filter(|pin| self.has_any(&BTreeSet::from([pin.key])));
        own.map(|pin| pin.trace).collect()
    }
}

impl Question<'_> {
    /// Whether the rule is about the page, a part of it, or the whole unit.
    pub fn is_named_by(&self, rule: &Rule, job: &Job) -> bool {
        let mut files = [&self.source].into_iter().chain(&self.parts);
        rule.part_of(job.unit).is_some() || files.any(|name| rule.part_of(&name.to_string()).is_some())
    }

    /// The earlier results, from the one that the last build used.
    pub fn earlier(&self, job: &Job) -> Result<Vec<Kept>> {
        let (store, mut found) = (&job.disk.store, Vec::new());
        let mut traces: Vec<Trace> = store.traces(self.key)?;
        traces.sort_by_cached_key(|trace| !job.previous.nodes.iter().any(|node| node.trace == Some(trace.id)));
        for trace in traces.into_iter().take(MOST_TRIED) {
            let page = trace.console.map(|object| store.body(object)).transpose()?.flatten();
            found.extend(page.map(|page| Kept { trace, page }));
        }
        Ok(found)
    }

    pub fn fingerprint(&self, job: &Job, subject: &Subject, libraries: &[FileName]) -> Result<Fingerprint> {
        Ok(match subject {
            Subject::Recipe => self.request,
            Subject::Environment(name) => self.environment.fingerprint(name),
            Subject::File(name) if name.is_temporary() => {
                self.environment.info.as_ref().map(Fingerprint::of).unwrap_or_default()
            }
            _ if subject.file().is_some() => job.ledger.lock().current(subject)?,
            _ => {
                let libraries = Vec::from_iter(libraries.iter().map(|name| job.disk.path(name)));
                job.disk.fingerprint(subject, &libraries).unwrap_or_default()
            }
        })
    }

    /// Why `kept` cannot answer it, whatever its text is.
    pub fn objections(&self, job: &Job, Kept { trace, page }: &Kept) -> Result<Vec<Reason>> {
        let rules = [
            (job.always || job.forced.contains(&self.key) || page.has_any(job.forced), Reason::Forced),
            (page.has_any(job.distrusted), Reason::Distrusted),
            (page.expires == Some(0.0), Reason::Always),
            (page.expires.is_some_and(|expiry| expiry <= policy::now()), Reason::Expired),
            (trace.reuse == Reuse::Never || page.pins != page.pins(job), Reason::Unrestorable),
        ];
        let mut reasons = Vec::from_iter(rules.into_iter().find(|(applies, _)| *applies).map(|(_, reason)| reason));
        for read in &trace.reads {
            reasons.extend(read.against(self.fingerprint(job, &read.subject, &page.libraries)?));
        }
        Ok(reasons)
    }

    /// Stores what a visit has come to. `more` is what else it depends on.
    pub fn keep(&self, job: &Job, visited: Visited, more: &[Subject], mut kept: Kept) -> Result<Kept> {
        let Visited { files, by_author, is_doubted } = visited;
        let info = FileName(TEMPORARY.into()).join(INFO);
        let is_lasting = |read: &Read| match read.subject.file() {
            Some(name) if name.is_temporary() => read.subject == Subject::File(info.clone()),
            _ => !matches!(read.subject, Subject::Environment(_)),
        };
        let (mut reads, others): (Vec<_>, Vec<_>) = files.reads.into_iter().partition(is_lasting);
        let traced = reads.len();
        let variables = others.into_iter().map(|read| read.subject).filter(|it| matches!(it, Subject::Environment(_)));
        let packages = files.packages.into_iter().map(Subject::Package);
        for subject in
            BTreeSet::from_iter(variables.chain(packages).chain(more.iter().cloned()).chain([Subject::Recipe]))
        {
            reads.push(Read { fingerprint: self.fingerprint(job, &subject, &kept.page.libraries)?, subject });
        }
        job.ledger.lock().note_inputs(&reads[traced..]);
        (kept.page.by_author, kept.page.pins) = (by_author, kept.page.pins(job));
        let digest = Digest::new("page").part(self.key).text(&kept.page.text).parts(kept.page.pins.iter().copied());
        kept.trace = Trace {
            id: reads
                .iter()
                .fold(digest, |all, read| all.text(format!("{:?}", read.subject)).part(read.fingerprint))
                .finish(),
            key: self.key,
            reads,
            files: files.effects,
            reuse: if is_doubted { Reuse::Never } else { kept.trace.reuse },
            made: policy::now(),
            origin: Origin { unit: job.unit.to_owned(), file: self.source.clone(), line: 1, code: String::new() },
            edition: trace::EDITION,
            is_whole: true,
            ..kept.trace
        };
        Ok(kept)
    }
}

impl Kept {
    pub fn store(&mut self, job: &Job) -> Result<()> {
        let store = &job.disk.store;
        self.trace.console = Some(store.put_body(&self.page)?);
        store.put_trace(self.trace.id, self.trace.key, &self.trace)?;
        Ok(store.commit()?)
    }

    /// Does again what it did to files. Returns `false`, having done nothing, if the store has lost one.
    pub fn replay(&self, job: &Job) -> Result<bool> {
        for object in self.trace.files.iter().filter_map(|effect| effect.state.object()) {
            if !job.disk.store.has(object)? {
                return Ok(false);
            }
        }
        let mut ledger = job.ledger.lock();
        ledger.note_inputs(&self.trace.reads);
        for effect in &self.trace.files {
            if !ledger.apply(effect, self.page.by_author.contains(&effect.name))? {
                ledger.rewind()?;
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn expressions(&self) -> u32 {
        self.page.nodes.iter().filter(|(what, ..)| what == kind::EXPRESSION).count() as u32
    }

    /// What reusing it comes to.
    pub fn saving(&self) -> Tally {
        Tally { reused: self.expressions(), saved: self.trace.seconds, ..Tally::default() }
    }

    /// Its own, and those of its steps.
    pub fn traces(&self) -> Vec<Fingerprint> {
        let inner = self.page.nodes.iter().flat_map(|(.., trace, detail)| trace.iter().chain(&detail.more_traces));
        inner.copied().chain([self.trace.id]).collect()
    }
}
