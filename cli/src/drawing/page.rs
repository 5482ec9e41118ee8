//! The graph as one HTML page that needs no other file. `page.js` draws it from the data put in here.

use orchestrate_engine::build::Roster;
use orchestrate_engine::inspect::map::{Map, Node};
use serde_json::{Value, json};

use super::thumbnail;

/// Thumbnails stop once they take this many bytes.
const IMAGE_BUDGET: usize = 24 << 20;

/// `overview` has the units and files, and `detail` what is inside them.
pub fn html(roster: &Roster, overview: &Map, detail: &Map) -> String {
    let mut spent = 0;
    let image = |node: &Node| {
        let content = node.content.filter(|_| spent < IMAGE_BUDGET)?;
        let address = thumbnail::address(&node.label, roster.context().store.get(content).ok()??)?;
        spent += address.len();
        Some((node.id.clone(), Value::String(address)))
    };
    let images: serde_json::Map<_, _> = detail.nodes.iter().filter_map(image).collect();
    let title = roster.context().disk.root().file_name().unwrap_or_default().to_string_lossy();
    let data = json!({ "title": title, "overview": overview, "detail": detail, "images": images });
    format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        script = include_str!("page.js"),
        // With no `<` in it, nothing in the data can end its element.
        data = data.to_string().replace('<', "\\u003c"),
    )
}
