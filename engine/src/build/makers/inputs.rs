//! The files that a workspace's units read and make: as was seen, or for a unit that has not run, as its text suggests.

use std::collections::BTreeSet;

use lazy_regex::regex;

use super::{Entry, Maker, read_text, within};
use crate::build::{Roster, links};
use crate::model::{FileName, Subject};
use crate::source::Unit;

/// What LaTeX adds to a name that has none.
const IMPLIED: [&str; 5] = ["tex", "pdf", "png", "jpg", "eps"];

#[derive(Default)]
pub(super) struct Used {
    /// Those that no unit makes.
    pub inputs: BTreeSet<FileName>,
    made: BTreeSet<FileName>,
    sources: BTreeSet<FileName>,
    commands: BTreeSet<String>,
}

impl Used {
    pub fn by(roster: &Roster) -> Self {
        let mut used = Self::default();
        for unit in &roster.units {
            used.made.extend(roster.outputs_of(unit).map(|output| &output.name).chain(&unit.scan.written).cloned());
            used.made.extend(unit.likely_documents());
            used.sources.extend(unit.source().into_iter().chain(&unit.scan.includes).cloned());
            used.commands.extend(unit.command().map(|step| step.run.clone()));
            let reads = roster.records_of(unit).flat_map(|record| &record.reads);
            used.inputs.extend(reads.filter_map(|read| match &read.subject {
                Subject::File(name) if read.fingerprint != Default::default() => Some(name.clone()),
                _ => None,
            }));
            if !links::is_current(roster, unit) || roster.records_of(unit).count() < unit.stages().len() {
                used.inputs.extend(unit.scan.named.iter().cloned().chain(shown_by(unit, roster)));
            }
        }
        used.inputs.retain(|name| name.is_in_workspace() && !used.made.contains(name) && !used.sources.contains(name));
        used
    }

    pub fn is_made(&self, name: &FileName) -> bool {
        self.made.contains(name)
    }

    /// Whether a build runs this script or Makefile already, as a unit or from one.
    pub fn is_run(&self, name: &FileName) -> bool {
        self.sources.contains(name) || self.inputs.contains(name)
    }

    /// Whether it does what a unit does, as a rule that knits a document would.
    pub fn is_unit(&self, maker: &Maker) -> bool {
        match &maker.entry {
            Entry::Script(script) => script.args.is_empty() && self.is_run(&FileName(script.path.clone())),
            Entry::Step(step) => {
                let is_woven = |name: &FileName| {
                    self.sources.contains(name)
                        && step.run.contains(&*name.path().file_name().unwrap_or_default().to_string_lossy())
                };
                self.commands.contains(&step.run) || maker.needs.iter().any(is_woven)
            }
        }
    }
}

/// The figures and tables that the prose of a document takes in.
fn shown_by(unit: &Unit, roster: &Roster) -> Vec<FileName> {
    let shown = regex!(r"\\(?:includegraphics|input|include)\*?(?:\[[^\]]*\])?\{([^}]+)\}|!\[[^\]]*\]\(([^)\s]+)");
    let sources = unit.source().into_iter().chain(&unit.scan.includes).filter(|_| unit.kind.describe().is_document);
    let mut names = Vec::new();
    for text in sources.filter_map(|source| read_text(&roster.disk().path(source))) {
        for name in shown.captures_iter(&text).map(|found| within(&unit.folder(), found.extract::<1>().1[0])) {
            let implied = IMPLIED.iter().filter(|_| name.path().extension().is_none());
            names.extend(implied.map(|extension| FileName(name.path().with_extension(extension))));
            names.push(name);
        }
    }
    names
}
