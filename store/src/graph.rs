//! The nodes and edges inside each stage.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Fingerprint, Result, StageId, Store, decode, encode};

#[derive(Clone, Debug, PartialEq)]
pub struct Node<T> {
    pub kind: String,
    pub name: String,
    pub parent: Option<u32>,
    pub trace: Option<Fingerprint>,
    pub body: T,
}

/// `target` read `name` from `source`. Both are positions in [`Graph::nodes`].
#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    pub source: u32,
    pub target: u32,
    pub name: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Graph<T> {
    pub nodes: Vec<Node<T>>,
    pub edges: Vec<Edge>,
}

impl Store {
    pub fn put_graph<T: Serialize>(&self, id: &StageId, graph: &Graph<T>) -> Result<()> {
        let mut database = self.database();
        let connection = database.write()?;
        let (unit, stage) = (&id.unit, &id.stage);
        connection.execute("DELETE FROM nodes WHERE unit = ? AND stage = ?", (unit, stage))?;
        connection.execute("DELETE FROM edges WHERE unit = ? AND stage = ?", (unit, stage))?;
        let mut insert = connection.prepare_cached("INSERT INTO nodes VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
        for (position, node) in (0u32..).zip(&graph.nodes) {
            let body = encode(&node.body)?;
            insert.execute((unit, stage, position, &node.kind, &node.name, node.parent, node.trace, body))?;
        }
        let mut insert = connection.prepare_cached("INSERT OR IGNORE INTO edges VALUES (?, ?, ?, ?, ?)")?;
        for edge in &graph.edges {
            insert.execute((unit, stage, edge.source, edge.target, &edge.name))?;
        }
        Ok(())
    }

    pub fn graph<T: DeserializeOwned + Default>(&self, id: &StageId) -> Result<Graph<T>> {
        let database = self.database();
        let stage = (&id.unit, &id.stage);
        let nodes = database
            .read()
            .prepare_cached(
                "SELECT kind, name, parent, trace, body FROM nodes WHERE unit = ? AND stage = ? ORDER BY node",
            )?
            .query_map(stage, |row| {
                let body = decode(row.get_ref(4)?.as_bytes().unwrap_or_default()).unwrap_or_default();
                Ok(Node { kind: row.get(0)?, name: row.get(1)?, parent: row.get(2)?, trace: row.get(3)?, body })
            })?
            .collect::<rusqlite::Result<_>>()?;
        let edges = database
            .read()
            .prepare_cached(
                "SELECT source, target, name FROM edges WHERE unit = ? AND stage = ? ORDER BY target, source",
            )?
            .query_map(stage, |row| Ok(Edge { source: row.get(0)?, target: row.get(1)?, name: row.get(2)? }))?
            .collect::<rusqlite::Result<_>>()?;
        Ok(Graph { nodes, edges })
    }
}
