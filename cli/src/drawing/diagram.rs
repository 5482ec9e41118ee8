//! The graph in DOT and in Mermaid. Nodes get made-up names, so a user's text stands only in quoted labels.

use std::collections::{BTreeSet, HashMap};

use orchestrate_engine::inspect::forecast::Standing;
use orchestrate_engine::inspect::map::{Edge, Map, Node};

use crate::output::words;

const LONGEST_CODE: usize = 40;
const LONGEST_NAME: usize = 120;

/// The class, fill and outline of a node.
fn colours(standing: Standing) -> (&'static str, &'static str, &'static str) {
    match standing {
        Standing::Fresh => ("fresh", "#e6f4ea", "#2e7d4f"),
        Standing::MayBeStale => ("maybe", "#fdf3d7", "#a87400"),
        Standing::Stale => ("stale", "#fde4e1", "#c0392b"),
    }
}

fn is_file(node: &Node) -> bool {
    matches!(node.kind, "file" | "figure")
}

fn label(node: &Node) -> String {
    words::excerpt(&node.label, if matches!(node.kind, "expression" | "inline") { LONGEST_CODE } else { LONGEST_NAME })
}

fn edge_label(edge: &Edge) -> String {
    words::excerpt(&words::some(&edge.variables.iter().collect::<Vec<_>>()), LONGEST_NAME)
}

/// What the two languages have in common: nested groups of nodes, then edges.
enum Line<'a> {
    Open(usize, &'a Node),
    Node(usize, &'a Node),
    Close,
    Edge(usize, usize, &'a Edge),
}

/// Each line with its depth.
fn lines(map: &Map) -> Vec<(usize, Line<'_>)> {
    let numbers: HashMap<&str, usize> = map.nodes.iter().enumerate().map(|(at, node)| (node.id.as_str(), at)).collect();
    let linked: BTreeSet<&str> = map.edges.iter().flat_map(|edge| [edge.from.as_str(), &edge.to]).collect();
    let mut held: HashMap<Option<&str>, Vec<usize>> = HashMap::new();
    map.nodes.iter().enumerate().for_each(|(at, node)| held.entry(node.parent.as_deref()).or_default().push(at));
    let within = |parent, depth| held.get(&parent).into_iter().flatten().rev().map(move |at| (depth, Some(*at)));
    let (mut lines, mut stack) = (Vec::new(), within(None, 1).collect::<Vec<_>>());
    while let Some((depth, next)) = stack.pop() {
        match next.map(|at| (at, &map.nodes[at])) {
            None => lines.push((depth, Line::Close)),
            Some((at, node)) if held.contains_key(&Some(&node.id)) => {
                lines.push((depth, Line::Open(at, node)));
                lines.extend(linked.contains(node.id.as_str()).then_some((depth + 1, Line::Node(at, node))));
                stack.push((depth, None));
                stack.extend(within(Some(&node.id), depth + 1));
            }
            Some((at, node)) => lines.push((depth, Line::Node(at, node))),
        }
    }
    let number = |id: &str| numbers.get(id).copied();
    lines.extend(
        map.edges.iter().filter_map(|edge| Some((1, Line::Edge(number(&edge.from)?, number(&edge.to)?, edge)))),
    );
    lines
}

pub fn dot(map: &Map) -> String {
    // Graphviz reads entities and backslash escapes in every label.
    let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    let mut text = String::from(
        "digraph workspace {\n  rankdir=LR;\n  graph [fontname=Helvetica, color=\"#b0b7c0\", style=rounded];\n  \
         node [fontname=Helvetica, fontsize=11];\n  edge [fontname=Helvetica, fontsize=9, color=\"#6b7480\"];\n",
    );
    for (depth, line) in lines(map) {
        let line = match line {
            Line::Open(at, node) => format!("subgraph cluster_{at} {{ label=\"{}\";", escape(&label(node))),
            Line::Close => "}".into(),
            Line::Node(at, node) => {
                let (class, fill, outline) = colours(node.state);
                let time = node.seconds.filter(|seconds| *seconds >= 0.05).map(words::duration);
                let label = escape(&label(node)) + &time.map(|time| format!("\\n{time}")).unwrap_or_default();
                let shape =
                    if is_file(node) { "shape=note, style=filled" } else { "shape=box, style=\"filled,rounded\"" };
                let fill = if is_file(node) && node.state == Standing::Fresh { "#ffffff" } else { fill };
                format!("n{at} [label=\"{label}\", {shape}, class={class}, fillcolor=\"{fill}\", color=\"{outline}\"];")
            }
            Line::Edge(from, to, edge) if edge.variables.is_empty() => format!("n{from} -> n{to};"),
            Line::Edge(from, to, edge) => format!("n{from} -> n{to} [label=\"{}\"];", escape(&edge_label(edge))),
        };
        text += &format!("{}{line}\n", "  ".repeat(depth));
    }
    text + "}"
}

/// Mermaid reads HTML, Markdown and its own syntax even between quotes, so all but plain characters become entities.
fn mermaid_text(text: &str) -> String {
    let escape = |letter: char| match letter.is_alphanumeric() || " ./,-".contains(letter) {
        true => letter.to_string(),
        false => format!("#{};", u32::from(letter)),
    };
    if text.is_empty() { " ".into() } else { text.chars().map(escape).collect() }
}

/// It holds no times, and no colours while all is fresh, so that a copy in a README changes only with the graph.
pub fn mermaid(map: &Map) -> String {
    let mut text = String::from("flowchart LR");
    for (depth, line) in lines(map) {
        let line = match line {
            Line::Open(at, node) => format!("subgraph g{at}[\"{}\"]", mermaid_text(&label(node))),
            Line::Close => "end".into(),
            Line::Node(at, node) => {
                let (open, close) = if is_file(node) { ("[/", "/]") } else { ("(", ")") };
                let class =
                    if node.state == Standing::Fresh { String::new() } else { format!(":::{}", colours(node.state).0) };
                format!("n{at}{open}\"{}\"{close}{class}", mermaid_text(&label(node)))
            }
            Line::Edge(from, to, edge) if edge.variables.is_empty() => format!("n{from} --> n{to}"),
            Line::Edge(from, to, edge) => format!("n{from} -->|\"{}\"| n{to}", mermaid_text(&edge_label(edge))),
        };
        text += &format!("\n{}{line}", "  ".repeat(depth));
    }
    let used =
        [Standing::MayBeStale, Standing::Stale].into_iter().filter(|it| map.nodes.iter().any(|node| node.state == *it));
    for (class, fill, outline) in used.map(colours) {
        text += &format!("\n  classDef {class} fill:{fill},stroke:{outline},color:#1c2430");
    }
    text
}
