//! Refuses documents that include each other without end, before a weaver runs out of stack on them.
//!
//! Only includes that always happen count: code may include its own document and stop at some depth.

use std::collections::BTreeSet;

use crate::disk::Disk;
use crate::model::{Diagnostic, FileName, Result, normalise};
use crate::source::{Document, Format};

pub const MAX_DEPTH: usize = 64;

pub fn check(source: &FileName, disk: &Disk) -> Result<()> {
    descend(&mut vec![source.clone()], &mut BTreeSet::new(), disk)
}

/// `chain` leads from the main document to the one to look at. `cleared` are known to come to an end.
fn descend(chain: &mut Vec<FileName>, cleared: &mut BTreeSet<FileName>, disk: &Disk) -> Result<()> {
    let Some(outer) = chain.last().cloned() else { return Ok(()) };
    // What is wrong with an included file is the weaver's to report.
    let bytes = super::scan::read(&outer, disk).unwrap_or_default();
    let document = Format::of(outer.path()).and_then(|format| Document::parse(&bytes, format).ok());
    let folder = disk.path(&outer.parent().unwrap_or_default());
    for (line, name) in document.iter().flat_map(Document::certain_includes) {
        let inner = disk.name(&normalise(&folder.join(name)));
        let is_cycle = chain.contains(&inner);
        chain.push(inner.clone());
        if is_cycle || chain.len() > MAX_DEPTH {
            let names: Vec<_> = chain.iter().map(ToString::to_string).collect();
            let what = if is_cycle { "in a cycle".to_owned() } else { format!("more than {MAX_DEPTH} deep") };
            let text = String::from_utf8_lossy(&bytes);
            let problem = Diagnostic::new(format!("documents include each other {what}: {}", names.join(" -> ")));
            return Err(problem.at(outer.path(), line, text.lines().nth(line - 1).unwrap_or_default()));
        }
        if !cleared.contains(&inner) {
            descend(chain, cleared, disk)?;
        }
        chain.pop();
    }
    cleared.insert(outer);
    Ok(())
}
