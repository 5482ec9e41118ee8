//! With no records, the outputs that came with the sources stand in for a recorded build.

use super::evidence::Bytes;
use super::snapshot::{Build, Run};
use super::{Difference, Place};
use crate::disk::Disk;
use crate::model::{Detail, Result, State, kind};

/// `built` as it would be had it written the workspace's files, with only the units that have any there.
pub fn build(built: &Build, disk: &Disk) -> Result<Build> {
    let mut runs = Vec::new();
    for run in &built.runs {
        let (mut record, mut has_any) = (run.record.clone(), false);
        for output in record.outputs.iter_mut().filter(|output| output.before == State::Absent) {
            let path = disk.path(&output.name);
            let state = disk.state(&path);
            if output.name.is_in_workspace() && state.object().is_some() {
                (output.state, has_any) = (state.save(&path, &built.store)?, true);
            }
        }
        runs.extend(has_any.then(|| Run::new(run.id.clone(), record)));
    }
    Ok(Build { root: disk.root().to_owned(), replica: None, store: built.store.clone(), runs })
}

/// Guesses, from the first line that differs in a document, the expression or the line of the source that made it.
pub fn locate(build: &Build, run: &Run, difference: &Difference) -> (Option<usize>, Option<Place>) {
    let old: Vec<&str> = difference.old.text.lines().collect();
    let line = difference.new.text.lines().find(|line| !old.contains(line));
    let Some(line) = line.map(plain_text) else { return (None, None) };
    let printed_it = run.traces.iter().filter(|_| line.len() > 2).find(|(_, trace)| {
        let output = Bytes::of(&build.store, trace.output.as_ref().and_then(|output| output.object));
        matches!(output, Bytes::Held(bytes) if memchr::memmem::find(&bytes, line.as_bytes()).is_some())
    });
    if let Some((node, _)) = printed_it {
        return (Some(*node), run.detail(*node).map(Place::of));
    }
    let (mut best, mut place) = (0.3, None);
    for source in &run.record.sources {
        let text = Bytes::of(&build.store, Some(source.content)).text();
        for (number, code) in (1..).zip(text.lines()) {
            let likeness = strsim::sorensen_dice(code, &line);
            if likeness > best {
                best = likeness;
                place = Some(Place { file: source.name.to_string(), line: number, code: code.to_owned() });
            }
        }
    }
    let Some(place) = place else { return (None, None) };
    let is_there = |body: &Detail| body.line as usize == place.line && body.file.to_string() == place.file;
    let inline = run.graph.nodes.iter().position(|node| node.kind == kind::EXPRESSION && is_there(&node.body));
    (inline, Some(place))
}

/// Without the tags and the comment marks that a weaver puts around printed output.
fn plain_text(line: &str) -> String {
    let tags = ["<pre>", "<code>", "</code>", "</pre>", "<p>", "</p>"];
    let text = tags.iter().fold(line.to_owned(), |text, tag| text.replace(tag, ""));
    let text = text.replace("&quot;", "\"").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
    text.trim_start_matches(['#', '>']).trim().to_owned()
}
