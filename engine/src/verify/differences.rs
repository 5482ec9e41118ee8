//! Lists every value, printed output and file that differs between two builds. Fingerprints settle nearly all; R
//! looks at the rest, in one batch for each stage.

use std::collections::BTreeSet;

use orchestrate_store::Fingerprint;

use super::evidence::{self, Bytes};
use super::meaning::Rules;
use super::snapshot::{Build, Run};
use super::{Difference, Place, dated};
use crate::model::{Caller, FileName, Halt, Result, SEED, State, Subject, Trace, Value, is_hidden};
use crate::r::values::{Answer, Likeness, Reader, Request, Scope, Stored};
use crate::source::Workspace;

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    /// With the cells of it that changed.
    Variable(Vec<String>),
    Output,
    File(FileName),
}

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
    let mut all = Vec::new();
    for run in &new.runs {
        let Some(twin) = old.run(&run.id) else {
            all.push(Vec::new());
            continue;
        };
        let (changes, doubts) = (Vec::new(), Vec::new());
        let mut stage = Stage { builds: [old, new], old: twin, new: run, rules: &rules, changes, doubts };
        stage.expressions();
        stage.files();
        let libraries = run.record.libraries.iter().map(|name| workspace.root.join(name.path())).collect();
        stage.settle_doubts(&Reader::new(libraries, caller.cancel.clone()))?;
        if caller.is_cancelled() {
            return Err(Halt::Cancelled);
        }
        all.push(stage.changes);
    }
    Ok(all)
}

/// A transient value is known only by its origin, and one unseeded generator is as good as another.
fn differs(name: &str, old: &Value, new: &Value) -> bool {
    let is_result = !is_hidden(name) || (name.starts_with("<cell ") && !name.starts_with("<cell <"));
    is_result && old.object.is_some() && new.object.is_some() && old.fingerprint != new.fingerprint
}

fn written<'a>(trace: &'a Trace, name: &str) -> Option<&'a Value> {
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

    fn variables(&mut self, node: usize, traces: [&Trace; 2], scopes: &[Scope; 2]) {
        let names: BTreeSet<&str> = traces.iter().flat_map(|trace| trace.variables_written()).collect();
        let mut cells = Vec::new();
        let mut changed = BTreeSet::new();
        for name in names {
            match scopes.each_ref().map(|scope| scope.variable(name)) {
                [Some(old), Some(new)] if differs(name, &old.value, &new.value) => {
                    if is_hidden(name) {
                        cells.push(name)
                    } else {
                        _ = changed.insert(name)
                    }
                }
                [old, new] if old.is_some() != new.is_some() && !is_hidden(name) && name != SEED => {
                    let mut change = self.change(Some(node), Item::Variable(vec![name.into()]), format!("`{name}`"));
                    let state = |is_set| if is_set { "(set)" } else { "(not set)" };
                    evidence::show_texts(&mut change.difference, state(old.is_some()), state(new.is_some()));
                    self.changes.push(change);
                }
                _ => {}
            }
        }
        // A cell is shown as a variable that holds it, at best one that the expression set.
        for cell in &cells {
            let holds = |name: &&str| scopes[1].variable(name).is_some_and(|stored| stored.holds(cell));
            let set =
                traces[1].variables_written().filter(|name| !is_hidden(name) && written(traces[1], name).is_some());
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
        let change = |stage: &Self| stage.change(Some(node), Item::Output, "the printed output".into());
        match [scopes[0].output(traces[0]), scopes[1].output(traces[1])] {
            [Some(old), Some(new)] if differs("", &old.value, &new.value) => {
                self.doubts.push((change(self), [old, new]))
            }
            [old, new] if old.is_some() != new.is_some() => {
                let (mut change, state) = (change(self), |shows| if shows { "(some output)" } else { "(no output)" });
                evidence::show_texts(&mut change.difference, state(old.is_some()), state(new.is_some()));
                self.changes.push(change);
            }
            _ => {}
        }
        // A script prints to the terminal. What a document sends there is no part of it.
        if self.new.is_script && traces[0].console != traces[1].console {
            let [old, new] = self.bytes(traces.map(|trace| trace.console)).map(|bytes| bytes.text());
            self.add_text(change(self), &old, &new);
        }
    }

    fn add_text(&mut self, mut change: Change, old: &str, new: &str) {
        let likeness = self.rules.printed(old, new);
        if likeness != Likeness::Same {
            change.is_incidental = likeness == Likeness::Incidental;
            evidence::show_texts(&mut change.difference, old, new);
            self.changes.push(change);
        }
    }

    fn bytes(&self, objects: [Option<Fingerprint>; 2]) -> [Bytes; 2] {
        [0, 1].map(|side| Bytes::of(&self.builds[side].store, objects[side]))
    }

    fn files(&mut self) {
        let runs = [self.old, self.new];
        let names: BTreeSet<&FileName> =
            runs.iter().flat_map(|run| &run.record.outputs).map(|file| &file.name).collect();
        for name in names {
            let objects = runs.map(|run| run.record.output(name).and_then(|output| output.state.object()));
            if objects[0] == objects[1] {
                continue;
            }
            let mut change = self.change(self.writer(name), Item::File(name.clone()), name.to_string());
            if let ([Some(old), Some(new)], true) = (objects, name.has_extension(&["rds"])) {
                self.doubts.push((change, [old, new].map(|object| Stored::of_rds(name.to_string(), object))));
                continue;
            }
            let bytes = self.bytes(objects);
            if let [Bytes::Held(old), Bytes::Held(new)] = &bytes
                && (self.rules.same_file(old, new) || self.is_only_dated(name, old, new))
            {
                continue;
            }
            evidence::show_files(&mut change.difference, name, bytes);
            self.changes.push(change);
        }
    }

    fn is_only_dated(&self, name: &FileName, old: &[u8], new: &[u8]) -> bool {
        let is_typeset =
            self.new.id.stage == crate::source::Stage::Typeset.name() && self.new.record.principal.contains(name);
        is_typeset
            && dated::typeset_as_of(old, new, self.builds[1], &self.new.id.unit)
                .is_some_and(|again| self.rules.same_file(old, &again))
    }

    /// The first expression that left the file otherwise than before, or the one that drew it.
    fn writer(&self, name: &FileName) -> Option<usize> {
        let left = |trace: &Trace| trace.files.iter().find(|effect| effect.name == *name).map(|effect| effect.state);
        let is_first = |(node, trace): &(&usize, &Trace)| {
            let before: Option<State> = self.new.twin(**node, self.old).and_then(|(_, twin)| left(twin));
            left(trace) != before
        };
        let drawn_by = || {
            let figure =
                self.new.graph.nodes.iter().rposition(|node| node.body.content.is_some() && node.body.file == *name)?;
            Some(self.new.edges_into(figure).first()?.source as usize)
        };
        self.new.traces.iter().find(is_first).map(|(node, _)| *node).or_else(drawn_by)
    }

    fn settle_doubts(&mut self, reader: &Reader) -> Result<()> {
        let doubts = std::mem::take(&mut self.doubts);
        if doubts.is_empty() {
            return Ok(());
        }
        let [old, new] = self.builds.map(|build| &*build.store);
        let requests =
            doubts.iter().map(|(_, pair)| Request::Compare([(old, &pair[0]), (new, &pair[1])], &self.rules.leeway));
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
