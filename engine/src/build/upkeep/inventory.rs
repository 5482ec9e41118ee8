//! Every trace in the store, who uses it, and the objects that it holds on to.

use std::collections::{HashMap, HashSet};

use orchestrate_store::{Fingerprint, StageId};

use crate::build::Roster;
use crate::model::{Detail, Place, Result, Trace, is_hidden, kind};

/// The unit in the origin of a trace that the R function `cache()` made.
const CALL: &str = "cache()";

pub(crate) struct Item<'a> {
    pub trace: Trace,
    /// When it was last used, in seconds since 1970, and its order among those of that second.
    pub recency: (i64, i64),
    /// The size of the trace itself.
    pub bytes: u64,
    /// The stages whose last run used it.
    pub users: Vec<&'a StageId>,
    /// Where the first of those found its expression.
    pub place: Option<Place>,
    pub is_pinned: bool,
    /// It is a call to `cache()` from the time when a current expression ran.
    is_inner: bool,
}

impl Item<'_> {
    /// Figures and the like are parts of an expression's result, and no entries of their own.
    pub fn is_entry(&self) -> bool {
        !self.trace.origin.code.is_empty() || self.is_call()
    }

    pub fn is_call(&self) -> bool {
        self.trace.origin.unit == CALL
    }

    pub fn is_current(&self) -> bool {
        !self.users.is_empty() || self.is_pinned || self.is_inner
    }

    /// The author's variables that it set.
    pub fn variables(&self) -> Vec<&str> {
        let set = self.trace.writes.iter().filter(|(_, value)| value.is_some()).map(|(name, _)| name.as_str());
        set.filter(|name| !is_hidden(name) && !name.starts_with(".Random")).collect()
    }
}

pub(crate) struct Inventory<'a> {
    pub roster: &'a Roster,
    pub items: Vec<Item<'a>>,
    /// Traces that cannot be read.
    pub damaged: Vec<Fingerprint>,
    /// The stages that used each trace that is not in `items`.
    pub lacking: HashMap<Fingerprint, Vec<&'a StageId>>,
}

impl<'a> Inventory<'a> {
    pub fn of(roster: &'a Roster) -> Result<Self> {
        let store = &roster.context().store;
        let (mut users, mut places) = (HashMap::<_, Vec<_>>::new(), HashMap::new());
        for id in roster.records.keys() {
            for node in store.graph::<Detail>(id)?.nodes {
                for trace in node.trace.iter().chain(&node.body.more_traces) {
                    users.entry(*trace).or_default().push(id);
                }
                let Detail { file, line, more_traces, .. } = &node.body;
                for trace in node.trace.iter().chain(more_traces).filter(|_| kind::is_step(&node.kind)) {
                    places.entry(*trace).or_insert_with(|| Place { file: file.0.clone(), line: *line as usize });
                }
            }
        }
        let pinned: HashSet<_> = roster.context().pins.iter().map(|pin| pin.trace).collect();
        let (mut items, mut damaged) = (Vec::new(), Vec::new());
        for row in store.traces_after::<Trace>(0)? {
            match row.body {
                Some(trace) => items.push(Item {
                    trace: Trace { id: row.id, ..trace },
                    recency: (row.used, row.order),
                    bytes: row.bytes,
                    users: users.remove(&row.id).unwrap_or_default(),
                    place: places.remove(&row.id),
                    is_pinned: pinned.contains(&row.id),
                    is_inner: false,
                }),
                None => damaged.push(row.id),
            }
        }
        find_inner_calls(&mut items);
        Ok(Self { roster, items, damaged, lacking: users })
    }

    /// These objects and their pieces, each once.
    pub fn with_pieces(&self, objects: impl Iterator<Item = Fingerprint>) -> HashSet<Fingerprint> {
        let mut all: HashSet<_> = objects.collect();
        let pieces: Vec<_> = all.iter().flat_map(|id| self.roster.context().store.pieces(*id)).collect();
        all.extend(pieces);
        all
    }

    /// The objects that are needed whatever traces there are: sources, outputs and leftovers.
    pub fn roots(&self) -> impl Iterator<Item = Fingerprint> {
        let leftovers = self.roster.leftovers.values().flat_map(|it| [it.state.object(), it.before.object()]);
        self.roster.records.values().flat_map(|record| record.objects()).chain(leftovers.flatten())
    }

    /// Removes traces from the store, and returns how many were entries. Their objects wait for [`Self::sweep`].
    pub fn remove(&mut self, doomed: &HashSet<Fingerprint>) -> Result<usize> {
        doomed.iter().try_for_each(|id| self.roster.context().store.remove_trace(*id))?;
        let gone = self.items.extract_if(.., |item| doomed.contains(&item.trace.id));
        Ok(gone.filter(Item::is_entry).count())
    }

    /// Removes the objects that nothing refers to.
    pub fn sweep(&self) -> Result<()> {
        let store = &self.roster.context().store;
        // Files go at once, so the traces that named them must be gone for good.
        store.commit()?;
        let needed = self.with_pieces(self.items.iter().flat_map(|item| item.trace.objects()).chain(self.roots()));
        let mut orphans = store.object_sizes()?.into_keys().filter(|id| !needed.contains(id));
        orphans.try_for_each(|id| store.remove_object(id))?;
        Ok(store.commit()?)
    }
}

/// No graph names the calls to `cache()`, so time has to tell which ones the current build made or used.
fn find_inner_calls(items: &mut [Item]) {
    let callers = items.iter().filter(|item| !item.users.is_empty() && item.is_entry());
    let span = |trace: &Trace| trace.made - trace.seconds - 1.0..=trace.made + 1.0;
    let spans: Vec<_> = callers.map(|item| span(&item.trace)).collect();
    for item in items.iter_mut().filter(|item| item.is_call()) {
        item.is_inner = spans.iter().any(|it| it.contains(&item.trace.made) || it.contains(&(item.recency.0 as f64)));
    }
}
