//! Foretells what becomes of the statements inside an expression, which may stand in a sourced file.

use orchestrate_store::Node;

use super::forecast::Cause;
use crate::build::Roster;
use crate::model::{Detail, Reason, Trace};
use crate::source::expressions;

/// One that has no line to itself is known as R writes it out.
fn squeezed(code: &str) -> String {
    code.chars()
        .filter(|letter| !letter.is_whitespace())
        .map(|letter| if letter == '\'' { '"' } else { letter })
        .collect()
}

/// The line at which a statement stands now, and its edit if it has had one. It was last seen at `line`.
pub(super) fn find(roster: &Roster, node: &Node<Detail>, line: usize, reasons: &[Reason]) -> (usize, Option<Cause>) {
    let Detail { file, code, .. } = &node.body;
    let has_changed =
        reasons.iter().any(|it| matches!(it, Reason::Changed { subject, .. } if subject.file() == Some(file)));
    let Some(bytes) = has_changed.then(|| std::fs::read(roster.context().disk.path(file)).unwrap_or_default()) else {
        return (line, None);
    };
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<String> = text.lines().map(squeezed).collect();
    let (all, wanted) = (lines.concat(), squeezed(code));
    let ends: Vec<usize> =
        lines.iter().scan(0, |end, line| Some(*end + line.len()).inspect(|next| *end = *next)).collect();
    let found = all.match_indices(&wanted).map(|(start, _)| ends.partition_point(|end| *end <= start) + 1);
    if let Some(now) = found.min_by_key(|now| now.abs_diff(line)) {
        return (now, None);
    }
    let rest = text.lines().skip(line.saturating_sub(1)).take(code.lines().count() + 20).collect::<Vec<_>>().join("\n");
    let successor = expressions::split(&rest, line).into_iter().next();
    (line, Some(successor.map_or(Cause::Removed, |piece| Cause::Edited(piece.text))))
}

/// The traces of its turns, as far as the store has them.
pub(super) fn turns(roster: &Roster, node: &Node<Detail>) -> impl Iterator<Item = Trace> {
    let ids = node.trace.iter().chain(&node.body.more_traces);
    ids.filter_map(|id| roster.context().store.trace(*id).ok().flatten())
}
