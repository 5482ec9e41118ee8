//! Gives `value()` and `restore()` the variables that a unit left in the store.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use orchestrate_store::{Fingerprint, Graph, Store};
use serde::de::IgnoredAny;

use super::Host;
use crate::language::Reply;
use crate::model::protocol::{Object, Scope};
use crate::model::{Detail, Diagnostic, Read, Result, Subject, Trace, Value, is_hidden, kind, normalise};

/// `false` if the store has lost the object.
pub(super) fn copy(store: &Store, object: Fingerprint, path: &Path) -> Result<bool> {
    let mut file = File::create(path).map_err(|error| Diagnostic::io("write", path, &error))?;
    Ok(store.copy(object, &mut file)?)
}

pub(super) fn object(host: &mut dyn Host, request: Object) -> Result<Reply> {
    let id = request.object.try_into().ok().map(Fingerprint::from_bytes);
    let lost = || Diagnostic::new("the store has lost this value").hint("`orchestrate build -B` makes it again");
    copy(&host.disk().store, id.unwrap_or_default(), &request.file)?.then_some(Reply::Null).ok_or_else(lost)
}

/// A unit that is built in several ways has a graph for each. This is the one that ran code last.
fn latest_graph(store: &Store, unit: &str) -> Result<Graph<Detail>> {
    let mut graphs = Vec::new();
    for (id, _) in store.records::<IgnoredAny>()?.into_iter().filter(|(id, _)| id.unit == unit) {
        let graph: Graph<Detail> = store.graph(&id)?;
        let traces = graph.nodes.iter().filter_map(|node| store.trace::<Trace>(node.trace?).ok()?);
        graphs.extend(traces.map(|trace| trace.made).reduce(f64::max).map(|made| (made, graph)));
    }
    graphs.into_iter().max_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, graph)| graph).ok_or_else(|| {
        Diagnostic::new(format!("nothing is stored for `{unit}`")).hint(format!("run `orchestrate build {unit}`"))
    })
}

fn choices<'a>(what: &str, names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.filter(|name| !name.is_empty()).take(30).collect();
    if names.is_empty() { format!("it has no {what}") } else { format!("its {what} are: {}", names.join(", ")) }
}

/// How many of the graph's nodes lie before the point that is asked for.
fn extent(graph: &Graph<Detail>, unit: &str, request: &Scope) -> Result<usize> {
    let (Some(label), nodes) = (&request.at.0, &graph.nodes) else { return Ok(graph.nodes.len()) };
    let chunk = nodes.iter().position(|node| node.kind == kind::CHUNK && node.name == *label).ok_or_else(|| {
        let labels = nodes.iter().filter(|node| node.kind == kind::CHUNK).map(|node| node.name.as_str());
        Diagnostic::new(format!("`{unit}` has no chunk `{label}`")).note(choices("labels", labels))
    })?;
    let last = nodes.iter().rposition(|node| node.parent == Some(chunk as u32));
    Ok(last.filter(|_| request.after.0).map_or(chunk, |last| last + 1))
}

fn describe(value: &Value) -> Reply {
    let object = value.object.map_or(Reply::Null, |object| Reply::Raw(object.to_bytes().to_vec()));
    Reply::named([("object", object), ("refs", Reply::strings(&value.refs))])
}

/// Lists the variables, cells and packages at one point of a unit. Asking for a `name` makes an edge.
pub(super) fn scope(host: &mut dyn Host, request: Scope) -> Result<Reply> {
    let (store, disk) = (host.disk().store.clone(), host.disk().clone());
    let given = &request.document;
    let near = normalise(&request.folder.join(given));
    let unit = disk.name(&if near.is_file() { near } else { normalise(&disk.root().join(given)) }).to_string();
    if unit == host.origin().unit {
        return Err(Diagnostic::new(format!("`{unit}` asks for a value of its own")).hint("use the variable itself"));
    }
    let name = request.name.0.clone();
    if let Some(name) = &name {
        // Noted even if there is no such value yet: the unit that makes it may be about to run.
        let subject = Subject::Stored(unit.clone(), name.clone());
        let read = Read { fingerprint: host.current(&subject)?, subject };
        host.adopt(&[read], &[])?;
    }
    let graph = latest_graph(&store, &unit)?;
    let mut values: BTreeMap<String, Arc<Value>> = BTreeMap::new();
    let (mut loads, mut attaches) = (Vec::new(), Vec::new());
    for node in graph.nodes.iter().take(extent(&graph, &unit, &request)?) {
        let Some(id) = node.trace.filter(|_| node.kind == kind::EXPRESSION) else { continue };
        let Some(trace) = store.trace::<Trace>(id)? else {
            // An older value must not pass for the one that is lost.
            node.name.split(", ").for_each(|name| _ = values.remove(name));
            continue;
        };
        for (name, value) in trace.writes.into_iter().filter(|(_, value)| !value.as_ref().is_some_and(|it| it.is_local))
        {
            match value {
                Some(value) => values.insert(name, value),
                None => values.remove(&name),
            };
        }
        loads.extend(trace.loads);
        attaches.extend(trace.attaches);
    }
    let variables = || values.keys().map(String::as_str).filter(|name| !is_hidden(name));
    if let Some(name) = name.filter(|name| !values.contains_key(name)) {
        return Err(Diagnostic::new(format!("`{unit}` has no variable `{name}`"))
            .note(choices("variables", variables().filter(|name| !name.starts_with('.')))));
    }
    Ok(Reply::named([
        ("unit", Reply::string(&unit)),
        ("variables", Reply::strings(variables())),
        ("values", Reply::named(values.iter().map(|(name, value)| (name.as_str(), describe(value))))),
        ("loads", Reply::strings(loads)),
        ("attaches", Reply::strings(attaches)),
    ]))
}
