//! Puts the pages of a render together, as if they had been one weave.

use std::collections::BTreeMap;

use orchestrate_store::{Edge, Node};

use super::kept::Kept;
use crate::model::{Detail, FileName, Read, Subject, kind};
use crate::r::weave::{Job, Splicing, Woven};
use crate::render::quarto::Rendered;
use crate::reuse::Overrides;

#[derive(Default)]
pub(super) struct Sum {
    woven: Woven,
    /// Each source as it was last woven, and whether code has looked at it.
    sources: BTreeMap<FileName, (String, bool)>,
    /// Some page needs R after an edit of its prose.
    refuses_prose: bool,
}

impl Sum {
    pub fn add(&mut self, job: &Job, kept: Kept, was_reused: bool) {
        self.add_graph(job, &kept, was_reused);
        self.woven.tally.reused += kept.expressions();
        let (Kept { trace, page }, woven) = (kept, &mut self.woven);
        woven.seconds += trace.seconds;
        woven.marks.extend(trace.marks);
        woven.expires = woven.expires.into_iter().chain(page.expires).reduce(f64::min);
        woven.variables.extend(page.variables);
        self.refuses_prose |= !page.takes_prose && !page.text.is_empty();
        for (name, text, is_inspected) in page.sources {
            let was_inspected = self.sources.get(&name).is_some_and(|(_, was)| *was);
            self.sources.insert(name, (text, is_inspected || was_inspected));
        }
        let libraries = Vec::from_iter(page.libraries.iter().map(|name| job.disk.path(name)));
        if woven.libraries.is_empty() {
            woven.libraries = libraries;
        } else if libraries != woven.libraries {
            // A record has one list of libraries, so the packages of a page with another count by their files.
            let packages = trace
                .reads
                .iter()
                .filter_map(|it| if let Subject::Package(name) = &it.subject { Some(name) } else { None });
            let places = packages.flat_map(|name| libraries.iter().map(move |it| it.join(name).join("DESCRIPTION")));
            let reads = places.map(|path| Read::new(Subject::File(job.disk.name(&path)), job.disk.content(&path)));
            job.ledger.lock().note_inputs(&Vec::from_iter(reads));
        }
    }

    /// A page is a whole: it has one node before its steps, and one with its trace after them.
    fn add_graph(&mut self, job: &Job, kept: &Kept, was_reused: bool) {
        let (graph, own, source) = (&mut self.woven.graph, kept.page.graph(), &kept.trace.origin.file);
        let (opening, inner) = (graph.nodes.len() as u32, own.nodes.len() as u32);
        let moved = |node: u32| node + opening + 1;
        let name = if *source == job.source { String::new() } else { source.to_string() };
        let place = Detail { file: source.clone(), line: 1, ..Detail::default() };
        let render = |name, parent, trace, body| Node { kind: kind::RENDER.to_owned(), name, parent, trace, body };
        graph.nodes.push(render(name, None, None, place.clone()));
        for mut node in own.nodes {
            (node.parent, node.body.was_stale) = (node.parent.map(moved), node.body.was_stale && !was_reused);
            graph.nodes.push(node);
        }
        let body = Detail { key: kept.trace.key, inner, was_stale: !was_reused, ..place };
        graph.nodes.push(render(String::new(), Some(opening), Some(kept.trace.id), body));
        graph.edges.extend(own.edges.into_iter().map(|it| Edge {
            source: moved(it.source),
            target: moved(it.target),
            ..it
        }));
    }

    pub fn conclude(
        self,
        job: &Job,
        Rendered { principal, documents }: Rendered,
    ) -> (Woven, BTreeMap<FileName, String>) {
        let Self { mut woven, sources, refuses_prose } = self;
        let unused = Overrides::new(job.unit, &[]).unused(job.pins, &woven.graph);
        unused.into_iter().for_each(|notice| job.caller.notice(Some(job.unit), notice));
        // Quarto may read a document for its title alone. Outside a project, that makes it no part of this one.
        let source = job.disk.path(&job.source);
        let parts = crate::source::quarto::parts(&source, source.parent().unwrap_or(&source));
        let is_project = crate::source::quarto::is_config(&source);
        let documents = documents.into_iter().filter(|name| is_project || parts.contains(&job.disk.path(name)));
        let mut names: std::collections::BTreeSet<_> = documents.chain(sources.keys().cloned()).collect();
        names.remove(&job.source);
        for name in [job.source.clone()].into_iter().chain(names) {
            let Ok(bytes) = std::fs::read(job.disk.path(&name)) else { continue };
            let is_inspected = sources.get(&name).is_some_and(|(_, is_inspected)| *is_inspected);
            woven.sources.push((name, bytes, is_inspected));
        }
        (woven.principal, woven.splicing) = (principal, if refuses_prose { Splicing::None } else { Splicing::Any });
        (woven, sources.into_iter().map(|(name, (text, _))| (name, text)).collect())
    }
}
