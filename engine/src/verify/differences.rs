//! Lists every value, printed output and file that differs between two builds. Fingerprints settle nearly all; R
//! looks at the rest, in one batch for each stage.

use std::collections::BTreeSet;

use orchestrate_store::Fingerprint;

use super::evidence::{self, Bytes};
use super::meaning::Rules;
use super::snapshot::{Build, Run};
use super::{Difference, Place, dated};
use crate::model::{Caller, FileName, Halt, Result, SEED, Subject, Trace, Value, is_hidden};
use crate::r::values::{Answer, Likeness, Reader, Request, Scope, Stored};
use crate::source::{self, Workspace};

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    /// With the cells of it that changed.
    Variable(Vec<String>),
    Output,
    File(FileName),
}

#[derive(Clone)]
pub struct Change {
    /// The expression that made it, in the new build.
    pub node: Option<usize>,
    pub item: Item,
    /// Only a path, a temporary name, an address or a timing differs.
    pub is_incidental: bool,
    pub difference: Difference,
}

struct Stage<'a> {
    builds: [&'a Build; 2],
    old: &'a Run,
    new: &'a Run,
    rules: &'a Rules,
    changes: Vec<Change>,
    /// What R must look at, with the change that it is unless R finds none.
    doubts: Vec<(Change, [Stored; 2])>,
}

/// The changes of each of the new build's stages.
pub fn between(old: &Build, new: &Build, workspace: &Workspace, caller: &Caller) -> Result<Vec<Vec<Change>>, Halt> {
    let rules = Rules::new(workspace, [old, new].iter().filter_map(|build| build.replica.as_deref()));
    let mut all = vec![Vec::new(); new.runs.len()];
    for (at, run) in new.runs.iter().enumerate() {
        let Some(twin) = old.run(&run.id) else { continue };
        let (changes, doubts) = (Vec::new(), Vec::new());
        let mut stage = Stage { builds: [old, new], old: twin, new: run, rules: &rules, changes, doubts };
        stage.expressions();
        stage.files();
        let libraries = run.record.libraries.iter().map(|name| workspace.root.join(name.path())).collect();
        stage.settle_doubts(&Reader::new(libraries, caller.cancel.clone()))?;
        if caller.is_cancelled() {
            return Err(Halt::Cancelled);
        }
        all[at] = stage.changes;
    }
    Ok(all)
}

/// A transient value is known only by its origin, and one unseeded generator is as good as another.
fn differs(name: &str, old: &Value, new: &Value) -> bool {
    let is_result = !is_hidden(name) || (name.starts_with("<cell ") && !name.starts_with("<cell <"));
    is_result && old.object.is_some() && new.object.is_some() && old.fingerprint != new.fingerprint
}

pub fn written<'a>(trace: &'a Trace, name: &str) -> Option<&'a Value> {
    trace.writes.iter().find(|(written, _)| written == name)?.1.as_deref()
}

impl Stage<'_> {
    fn change(&self, node: Option<usize>, item: Item, what: String) -> Change {
        let place = node.and_then(|node| self.new.detail(node)).map(Place::of);
        let difference = Difference { unit: self.new.id.unit.clone(), place, what, ..Difference::default() };
        Change { node, item, is_incidental: false, difference }
    }

    fn expressions(&mut self) {
        let (old, new) = (self.old, self.new);
        let (mut scopes, mut entered) = ([Scope::default(), Scope::default()], 0);
        for (node, trace) in &new.traces {
            scopes[1].enter(trace);
            let Some((twin_node, twin)) = new.twin(*node, old) else { continue };
            old.traces.range(entered.min(twin_node)..=twin_node).for_each(|(_, trace)| scopes[0].enter(trace));
            entered = twin_node + 1;
            self.variables(*node, [twin, trace], &scopes);
            self.output(*node, [twin, trace], &scopes);
        }
    }

    fn variables(&mut self, node: usize, traces @ [_, trace]: [&Trace; 2], scopes: &[Scope; 2]) {
        let names: BTreeSet<&str> = traces.iter().flat_map(|trace| trace.variables_written()).collect();
        let mut cells = Vec::new();
        let mut changed = BTreeSet::new();
        for name in names {
            match scopes.each_ref().map(|scope| scope.variable(name)) {
                [Some(old), Some(new)] if !differs(name, &old.value, &new.value) => {}
                [Some(_), Some(_)] if is_hidden(name) => cells.push(name),
                [Some(_), Some(_)] => _ = changed.insert(name),
                [old, new] if old.is_some() != new.is_some() && !is_hidden(name) && name != SEED => {
                    let change = self.change(Some(node), Item::Variable(vec![name.into()]), format!("`{name}`"));
                    self.add(change, [old, new].map(|side| if side.is_some() { "(set)" } else { "(not set)" }));
                }
                _ => {}
            }
        }
        // A cell is shown as a variable that holds it, at best one that the expression set.
        for cell in &cells {
            let holds = |name: &&str| scopes[1].variable(name).is_some_and(|stored| stored.holds(cell));
            let set = trace.variables_written().filter(|name| !is_hidden(name) && written(trace, name).is_some());
            changed.insert(set.chain(scopes[1].names()).find(holds).unwrap_or(cell));
        }
        for name in changed {
            if let [Some(old), Some(new)] = scopes.each_ref().map(|scope| scope.variable(name)) {
                let names = cells.iter().filter(|cell| new.holds(cell)).chain([&name]).map(|name| name.to_string());
                let what = Subject::Variable(name.to_owned()).to_string();
                self.doubts.push((self.change(Some(node), Item::Variable(names.collect()), what), [old, new]));
            }
        }
    }

    fn output(&mut self, node: usize, traces: [&Trace; 2], scopes: &[Scope; 2]) {
        let change = self.change(Some(node), Item::Output, "the printed output".into());
        match [scopes[0].output(traces[0]), scopes[1].output(traces[1])] {
            [Some(old), Some(new)] if !differs("", &old.value, &new.value) => {}
            [Some(old), Some(new)] => self.doubts.push((change.clone(), [old, new])),
            [Some(_), None] => self.add(change.clone(), ["(some output)", "(no output)"]),
            [None, Some(_)] => self.add(change.clone(), ["(no output)", "(some output)"]),
            [None, None] => {}
        }
        // A script prints to the terminal. What a document sends there is no part of it.
        if self.new.is_script && traces[0].console != traces[1].console {
            let [old, new] = self.bytes(traces.map(|trace| trace.console)).map(|bytes| bytes.text());
            self.add_text(change, &old, &new);
        }
    }

    fn add(&mut self, mut change: Change, [old, new]: [&str; 2]) {
        evidence::show_texts(&mut change.difference, old, new);
        self.changes.push(change);
    }

    fn add_text(&mut self, change: Change, old: &str, new: &str) {
        let likeness = self.rules.printed(old, new);
        if likeness != Likeness::Same {
            self.add(Change { is_incidental: likeness == Likeness::Incidental, ..change }, [old, new]);
        }
    }

    fn bytes(&self, objects: [Option<Fingerprint>; 2]) -> [Bytes; 2] {
        [0, 1].map(|side| Bytes::of(&self.builds[side].store, objects[side]))
    }

    fn files(&mut self) {
        let runs = [self.old, self.new];
        let outputs = runs.iter().flat_map(|run| &run.record.outputs);
        for name in outputs.map(|output| &output.name).collect::<BTreeSet<_>>() {
            let objects = runs.map(|run| run.record.output(name).and_then(|output| output.state.object()));
            if objects[0] == objects[1] || self.new.record.has_kept_from_latex(name) {
                continue;
            }
            let mut change = self.change(self.writer(name), Item::File(name.clone()), name.to_string());
            if let ([Some(old), Some(new)], true) = (objects, name.has_extension(&["rds"])) {
                self.doubts.push((change, [old, new].map(|object| Stored::of_rds(name.to_string(), object))));
                continue;
            }
            let bytes = self.bytes(objects);
            let is_same = |old, new| self.rules.same_file(old, new) || self.is_only_dated(name, old, new);
            if !matches!(&bytes, [Bytes::Held(old), Bytes::Held(new)] if is_same(old, new)) {
                evidence::show_files(&mut change.difference, name, bytes);
                self.changes.push(change);
            }
        }
    }

    fn is_only_dated(&self, name: &FileName, old: &[u8], new: &[u8]) -> bool {
        let Run { id, record, .. } = self.new;
        let is_typeset = id.stage == source::Stage::Typeset.name() && record.principal.contains(name);
        let again = || dated::typeset_as_of(old, new, self.builds[1], &id.unit);
        is_typeset && again().is_some_and(|again| self.rules.same_file(old, &again))
    }

    /// The first expression that left the file otherwise than before, or the one that drew it.
    fn writer(&self, name: &FileName) -> Option<usize> {
        let left = |trace: &Trace| trace.files.iter().find(|effect| effect.name == *name).map(|effect| effect.state);
        let (old, new) = (self.old, self.new);
        let left_before = |node| new.twin(node, old).and_then(|(_, twin)| left(twin));
        let first = new.traces.iter().find(|(node, trace)| left(trace) != left_before(**node));
        let figure = || new.graph.nodes.iter().rposition(|it| it.body.content.is_some() && it.body.file == *name);
        first.map(|(node, _)| *node).or_else(|| Some(new.edges_into(figure()?).first()?.source as usize))
    }

    fn settle_doubts(&mut self, reader: &Reader) -> Result<()> {
        let doubts = std::mem::take(&mut self.doubts);
        if doubts.is_empty() {
            return Ok(());
        }
        let ([old, new], leeway) = (self.builds.map(|build| &*build.store), &self.rules.leeway);
        let requests = doubts.iter().map(|(_, pair)| Request::Compare([(old, &pair[0]), (new, &pair[1])], leeway));
        let answers = reader.ask(&requests.collect::<Vec<_>>())?;
        for ((mut change, _), answer) in doubts.into_iter().zip(answers) {
            // What R cannot look at differs as its fingerprints do.
            let Answer { texts, likeness, first_difference } = answer.unwrap_or_else(|problem| Answer {
                likeness: Likeness::Different,
                first_difference: problem.message,
                ..Answer::default()
            });
            match (texts.as_slice(), likeness) {
                (_, Likeness::Same) => {}
                ([old, new], _) if change.item == Item::Output => self.add_text(change, old, new),
                (texts, _) => {
                    let text = |side: usize| texts.get(side).map_or("", String::as_str);
                    evidence::show_texts(&mut change.difference, text(0), text(1));
                    change.difference.detail = first_difference;
                    change.is_incidental = likeness == Likeness::Incidental;
                    self.changes.push(change);
                }
            }
        }
        Ok(())
    }
}
