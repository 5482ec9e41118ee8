//! The graph of one weave: its chunks, expressions, data files and figures, and the variables and files between them.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use orchestrate_store::{Edge, Fingerprint, Graph, Node};

use super::inside::WORTHWHILE;
use super::{Step, Variables};
use crate::model::protocol::{ChunkKind, Opening};
use crate::model::{CHUNK_DEVICE, Detail, FileName, Place, Reason, State, Subject, Trace, VALUE, is_hidden, kind};

/// The expressions of the last weave, by key.
pub(crate) struct History<'a> {
    by_key: HashMap<Fingerprint, &'a Node<Detail>>,
    by_place: HashMap<(PathBuf, usize), f64>,
    /// What they all take to run.
    pub seconds: f64,
    graph: &'a Graph<Detail>,
    /// The position of each node with others inside it, by its trace.
    wholes: HashMap<Fingerprint, usize>,
    /// The expression that each trace of a step was used in, which may be that step itself.
    owners: HashMap<Fingerprint, &'a Node<Detail>>,
    /// The traces of assignments, by the key of their value.
    values: HashMap<Fingerprint, Vec<Fingerprint>>,
}

impl<'a> History<'a> {
    pub fn of(graph: &'a Graph<Detail>) -> Self {
        let expressions = || graph.nodes.iter().filter(|node| node.kind == kind::EXPRESSION);
        let place = |detail: &Detail| (detail.file.path().to_owned(), detail.line as usize);
        let wholes =
            graph.nodes.iter().enumerate().filter(|(_, node)| node.body.inner > 0 || node.kind == kind::RENDER);
        let (mut owners, mut values, mut owner) = (HashMap::new(), HashMap::<_, Vec<_>>::new(), None);
        for node in graph.nodes.iter().rev().filter(|node| kind::is_step(&node.kind)) {
            let owner = *owner.insert(owner.filter(|_| node.kind == kind::STATEMENT).unwrap_or(node));
            owners.extend(node.trace.iter().chain(&node.body.more_traces).map(|trace| (*trace, owner)));
            node.body
                .value
                .into_iter()
                .zip(node.trace)
                .for_each(|(key, trace)| values.entry(key).or_default().push(trace));
        }
        Self {
            graph,
            owners,
            values,
            wholes: wholes.filter_map(|(at, node)| Some((node.trace?, at))).collect(),
            seconds: expressions().map(|node| node.body.seconds).sum(),
            by_key: graph
                .nodes
                .iter()
                .filter(|node| kind::is_step(&node.kind))
                .map(|node| (node.body.key, node))
                .collect(),
            by_place: expressions().map(|node| (place(&node.body), node.body.seconds)).collect(),
        }
    }

    pub fn trace_of(&self, key: Fingerprint) -> Option<Fingerprint> {
        self.by_key.get(&key)?.trace
    }

    /// The key and the code of the expression in which a trace was used.
    pub fn owner_of(&self, trace: Fingerprint) -> Option<(Fingerprint, &str)> {
        self.owners.get(&trace).map(|node| (node.body.key, node.body.code.as_str()))
    }

    /// The traces of the assignments whose value has this key, the first first.
    pub fn assignments(&self, value: Fingerprint) -> impl Iterator<Item = Fingerprint> {
        self.values.get(&value).into_iter().flatten().rev().copied()
    }

    /// The keys of the sites inside the step that has this trace.
    pub fn sites_in(&self, trace: Fingerprint) -> impl Iterator<Item = Fingerprint> {
        let inside =
            |end: &usize| &self.graph.nodes[end.saturating_sub(self.graph.nodes[*end].body.inner as usize)..*end];
        self.wholes.get(&trace).into_iter().flat_map(inside).map(|node| node.body.key)
    }

    /// Whether it is known which steps lie inside the whole that has this trace.
    pub fn has_whole(&self, trace: Fingerprint) -> bool {
        self.wholes.contains_key(&trace)
    }

    /// Whether nothing came after that whole.
    pub fn ends_with(&self, trace: Fingerprint) -> bool {
        let is_last = |at: &usize| self.graph.nodes[*at..].iter().all(|node| node.kind == kind::RENDER);
        self.wholes.get(&trace).is_some_and(is_last)
    }

    /// How long the expression took that stood where this edited one does.
    pub fn seconds_near(&self, step: &Step) -> Option<f64> {
        self.by_place.get(&(step.place.file.clone(), step.place.line)).copied()
    }
}

#[derive(Default)]
pub(crate) struct Outline {
    graph: Graph<Detail>,
    /// The latest node of each file.
    files: HashMap<FileName, u32>,
    chunks: u32,
    last_closed: Option<u32>,
    /// The expression that drew last.
    last_drawing: Option<u32>,
}

impl Outline {
    pub fn chunks(&self) -> u32 {
        self.chunks
    }

    fn add(&mut self, kind: &str, name: String, parent: Option<u32>, trace: Option<Fingerprint>, body: Detail) -> u32 {
        self.graph.nodes.push(Node { kind: kind.to_owned(), name, parent, trace, body });
        self.graph.nodes.len() as u32 - 1
    }

    fn link(&mut self, source: u32, target: u32, name: &str) {
        self.graph.edges.push(Edge { source, target, name: name.to_owned() });
    }

    pub fn add_chunk(&mut self, opening: &Opening, place: &Place, code: String, rows: Option<Fingerprint>) -> u32 {
        self.chunks += 1;
        let kind = match opening.kind {
            ChunkKind::Inline => kind::INLINE,
            ChunkKind::Render | ChunkKind::Knit => kind::RENDER,
            _ => kind::CHUNK,
        };
        let name = if opening.kind == ChunkKind::Knit { String::new() } else { opening.label.clone() };
        self.add(kind, name, None, rows, code_at(place, code))
    }

    pub fn move_lines(&mut self, file: &FileName, moved: impl Fn(usize) -> usize) {
        let nodes = self.graph.nodes.iter_mut().filter(|node| node.body.file == *file);
        nodes.for_each(|node| node.body.line = moved(node.body.line as usize) as u32);
    }

    pub fn name(&self, node: u32) -> &str {
        &self.graph.nodes[node as usize].name
    }

    /// The position that the next node will have.
    pub fn position(&self) -> u32 {
        self.graph.nodes.len() as u32
    }

    /// Adds the nodes that lay inside a whole in the last weave, and returns them.
    pub fn copy_inside(&mut self, history: &History, trace: Fingerprint) -> &[Node<Detail>] {
        let Some(end) = history.wholes.get(&trace).map(|at| *at as u32) else { return &[] };
        let (old, first) = (end.saturating_sub(history.graph.nodes[end as usize].body.inner)..end, self.position());
        let moved = |node: u32| old.contains(&node).then(|| node - old.start + first);
        for node in &history.graph.nodes[old.start as usize..old.end as usize] {
            let body = Detail { was_stale: false, ..node.body.clone() };
            let added = self.add(&node.kind, node.name.clone(), node.parent.and_then(moved), node.trace, body);
            if matches!(node.kind.as_str(), kind::FILE | kind::FIGURE) {
                self.files.insert(node.body.file.clone(), added);
            }
        }
        for edge in history.graph.edges.iter().filter(|edge| old.contains(&edge.target)) {
            let source = &history.graph.nodes[edge.source as usize];
            let is_twin = |node: &Node<Detail>| {
                (&node.kind, &node.name, node.body.key) == (&source.kind, &source.name, source.body.key)
            };
            let earlier = || self.graph.nodes[..first as usize].iter().rposition(is_twin).map(|at| at as u32);
            if let Some((source, target)) = moved(edge.source).or_else(earlier).zip(moved(edge.target)) {
                self.link(source, target, &edge.name);
            }
        }
        &self.graph.nodes[first as usize..]
    }

    /// Closes a whole that began at the node `first`. A render is no expression of the author's.
    pub fn add_whole(&mut self, chunk: u32, first: u32, step: &Step, trace: &Trace, ran: Option<Reason>) -> u32 {
        let inside = self.graph.nodes[first as usize..].iter().filter(|node| node.kind == kind::EXPRESSION);
        let seconds = (trace.seconds - inside.map(|node| node.body.seconds).sum::<f64>()).max(0.0);
        let (inner, was_stale) = (self.position() - first, ran.is_some());
        let body =
            Detail { key: step.key, seconds, inner, was_stale, reason: ran, ..code_at(&step.place, step.text.clone()) };
        let (kind, names) =
            if step.is_render { (kind::RENDER, String::new()) } else { (kind::EXPRESSION, names_set(trace)) };
        self.add(kind, names, Some(chunk), Some(trace.id), body)
    }

    pub fn add_beside(&mut self, chunk: u32, trace: Fingerprint) {
        self.graph.nodes[chunk as usize].body.more_traces.push(trace);
    }

    pub fn close_chunk(&mut self, node: u32) {
        self.last_closed = Some(node);
    }

    /// Adds a step inside an expression to the `node` of its site, or else to a new one. `seconds` leaves out the steps
    /// that are inside it in turn.
    pub fn add_turn(&mut self, node: u32, trace: &Trace, seconds: f64, ran: Option<&Reason>, variables: &Variables) {
        let Node { trace: first, body, .. } = &mut self.graph.nodes[node as usize];
        body.more_traces.extend(first.is_some().then_some(trace.id));
        first.get_or_insert(trace.id);
        (body.turns, body.seconds) = (body.turns + 1, body.seconds + seconds);
        body.marks.extend(&trace.marks);
        if let Some(reason) = ran.filter(|reason| reason.is_stale() && !body.was_stale) {
            (body.was_stale, body.reason) = (true, Some(reason.clone()));
        }
        self.link_reads(node, trace, variables);
    }

    /// `target` is the variable that its value goes into.
    pub fn add_site(&mut self, chunk: u32, step: &Step, target: &str) -> u32 {
        let value = step.value.as_ref().map(|(key, _)| *key);
        let body = Detail { key: step.key, value, ..code_at(&step.place, step.text.clone()) };
        self.add(kind::STATEMENT, target.to_owned(), Some(chunk), None, body)
    }

    /// The nodes from `first` on lie inside the expression `node`.
    pub fn enclose(&mut self, first: u32, node: u32) {
        self.graph.nodes[node as usize].body.inner = node - first;
        for site in
            (first..node).filter(|at| self.graph.nodes[*at as usize].kind == kind::STATEMENT).collect::<Vec<_>>()
        {
            self.link(site, node, VALUE);
        }
    }

    /// `variables` are as the expression found them.
    pub fn add_expression(
        &mut self,
        chunk: u32,
        step: &Step,
        trace: &Trace,
        ran: Option<Reason>,
        variables: &Variables,
    ) -> u32 {
        let reason = ran.filter(|reason| !matches!(reason, Reason::Cheap | Reason::Unrestorable));
        let body = Detail {
            key: step.key,
            seconds: trace.seconds,
            was_stale: reason.is_some(),
            reason,
            marks: trace.marks.clone(),
            value: step.value.as_ref().map(|(key, _)| *key).filter(|_| trace.seconds >= WORTHWHILE),
            ..code_at(&step.place, step.text.clone())
        };
        let node = self.add(kind::EXPRESSION, names_set(trace), Some(chunk), Some(trace.id), body);
        self.graph.nodes[chunk as usize].body.seconds += trace.seconds;
        self.link_reads(node, trace, variables);
        for effect in trace.files.iter().filter(|effect| is_data(&effect.name) && effect.state.object().is_some()) {
            let kind = if effect.name.is_figure() { kind::FIGURE } else { kind::FILE };
            let file = self.add_file(kind, &effect.name, Some(chunk), effect.state.object());
            self.link(node, file, &effect.name.to_string());
        }
        if trace.sets(CHUNK_DEVICE) {
            self.last_drawing = Some(node);
        }
        node
    }

    fn link_reads(&mut self, node: u32, trace: &Trace, variables: &Variables) {
        for name in trace.variables_read() {
            if let Some(writer) =
                variables.get(name).and_then(|binding| binding.writer).filter(|writer| *writer != node)
            {
                self.link(writer, node, name);
            }
        }
        for read in &trace.reads {
            if let Subject::File(name) = &read.subject
                && is_data(name)
                && read.fingerprint != Fingerprint::ABSENT
            {
                let known = self.files.get(name).copied();
                let file = known.unwrap_or_else(|| self.add_file(kind::FILE, name, None, Some(read.fingerprint)));
                self.link(file, node, &name.to_string());
            }
        }
    }

    fn add_file(&mut self, kind: &str, name: &FileName, chunk: Option<u32>, content: Option<Fingerprint>) -> u32 {
        let body = Detail { file: name.clone(), content, ..Detail::default() };
        let node = self.add(kind, name.to_string(), chunk, None, body);
        self.files.insert(name.clone(), node);
        node
    }

    pub fn add_figure(&mut self, name: &FileName, trace: Fingerprint, state: State) {
        let figure = self.add_file(kind::FIGURE, name, self.last_closed, state.object());
        self.graph.nodes[figure as usize].trace = Some(trace);
        if let Some(drawing) = self.last_drawing {
            self.link(drawing, figure, &name.to_string());
        }
    }

    /// Carries over why each reused expression last ran, and pairs each edited one with the code that it replaced.
    pub fn finish(mut self, history: &History, outdated_pins: &HashMap<Fingerprint, Reason>) -> Graph<Detail> {
        let mut seen = HashSet::new();
        self.graph.edges.retain(|edge| seen.insert((edge.source, edge.target, edge.name.clone())));
        let keys: HashSet<_> = self.graph.nodes.iter().map(|node| node.body.key).collect();
        let mut vanished: Vec<_> =
            history.by_key.values().copied().filter(|node| !keys.contains(&node.body.key)).collect();
        vanished.sort_by_key(|node| node.body.line);
        let can_pair = vanished.len() <= 200;
        for node in self.graph.nodes.iter_mut().filter(|node| kind::is_step(&node.kind)) {
            node.body.outdated_pin = outdated_pins.get(&node.body.key).cloned();
            match history.by_key.get(&node.body.key) {
                Some(old) if !node.body.was_stale => {
                    (node.body.reason, node.body.code_before) = (old.body.reason.clone(), old.body.code_before.clone());
                }
                None if can_pair => node.body.code_before = likest(&vanished, node).map(|old| old.body.code.clone()),
                _ => {}
            }
        }
        self.graph
    }
}

fn names_set(trace: &Trace) -> String {
    let set = trace.writes.iter().filter(|(_, value)| value.is_some()).map(|(name, _)| name.as_str());
    Vec::from_iter(set.filter(|name| !is_hidden(name) && !name.starts_with(".Random"))).join(", ")
}

fn code_at(place: &Place, code: String) -> Detail {
    Detail { file: FileName(place.file.clone()), line: place.line as u32, code, ..Detail::default() }
}

fn likest<'a>(candidates: &[&'a Node<Detail>], node: &Node<Detail>) -> Option<&'a Node<Detail>> {
    let bonus = |old: &Node<Detail>| if !old.name.is_empty() && old.name == node.name { 0.5 } else { 0.0 };
    let rated = candidates
        .iter()
        .filter(|old| old.kind == node.kind)
        .map(|old| (strsim::sorensen_dice(&old.body.code, &node.body.code) + bonus(old), *old));
    rated.max_by(|one, other| one.0.total_cmp(&other.0)).filter(|(likeness, _)| *likeness >= 0.5).map(|(_, old)| old)
}

/// The author's, as opposed to a program or some program's settings.
fn is_data(name: &FileName) -> bool {
    let is_program = || name.path().parent().is_some_and(|folder| folder.ends_with("bin"));
    !name.is_temporary() && !name.is_hidden() && (name.is_in_workspace() || !is_program())
}
