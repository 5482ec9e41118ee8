//! Decides whether a save reaches the expression that is running. Nothing here touches the disk or needs R.

use std::collections::{BTreeMap, BTreeSet};

use similar::{Algorithm, DiffTag, capture_diff_slices};

use crate::model::{FileName, Place, Subject, Trace};
use crate::source::Expression;
use crate::source::expressions::split;

/// An expression that has run, was reused, or is running.
pub struct Step {
    file: FileName,
    line: usize,
    code: String,
    pub reads: BTreeSet<Subject>,
    writes: BTreeSet<Subject>,
}

impl Step {
    fn new(place: &Place, code: &str, reads: BTreeSet<Subject>, writes: BTreeSet<Subject>) -> Self {
        Self { file: FileName(place.file.clone()), line: place.line, code: code.to_owned(), reads, writes }
    }

    pub fn done(place: &Place, code: &str, trace: &Trace) -> Self {
        let reads = trace.reads.iter().chain(&trace.ambient).filter_map(|read| match &read.subject {
            Subject::Source(name) | Subject::Part(name, _) => Some(Subject::Variable(name.clone())),
            subject @ (Subject::Variable(_) | Subject::File(_) | Subject::Setting(_)) => Some(subject.clone()),
            _ => None,
        });
        let reads = reads.chain(trace.footprint.packages.iter().cloned().map(Subject::Package));
        let writes = (trace.variables_written().map(|name| Subject::Variable(name.to_owned())))
            .chain(trace.files.iter().map(|effect| Subject::File(effect.name.clone())))
            .chain(trace.settings.iter().map(|setting| Subject::Setting(setting.name.clone())))
            .chain(trace.attaches.iter().cloned().map(Subject::Package));
        Self::new(place, code, reads.collect(), writes.collect())
    }

    pub fn running(place: &Place, code: &str, uses: &[String]) -> Self {
        Self::new(place, code, uses.iter().cloned().map(Subject::Variable).collect(), BTreeSet::new())
    }
}

/// How the code of one source has changed.
pub struct Edit {
    /// Each old expression, and its position among the new ones.
    old: Vec<(Expression, Option<usize>)>,
    new: Vec<Expression>,
    /// The positions of those that are new or have moved.
    inserted: BTreeSet<usize>,
}

/// What has become of a step's code.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// Its source is unchanged, or does not show it.
    Unknown,
    At(usize),
    Gone,
}

impl Edit {
    pub fn between(old: &[Expression], new: Vec<Expression>) -> Self {
        let tokens = |all: &[Expression]| all.iter().map(|one| one.tokens.join(" ")).collect::<Vec<_>>();
        let (before, after) = (tokens(old), tokens(&new));
        let (mut positions, mut inserted) = (vec![None; old.len()], BTreeSet::from_iter(0..new.len()));
        for operation in capture_diff_slices(Algorithm::Myers, &before, &after) {
            let (tag, from, to) = operation.as_tag_tuple();
            for (old_at, new_at) in from.zip(to).filter(|_| tag == DiffTag::Equal) {
                positions[old_at] = inserted.take(&new_at);
            }
        }
        for (code, position) in before.iter().zip(&mut positions) {
            *position = position.or_else(|| inserted.iter().copied().find(|moved| after[*moved] == *code));
        }
        Self { old: old.iter().cloned().zip(positions).collect(), new, inserted }
    }

    pub fn changes_code(&self) -> bool {
        !self.inserted.is_empty() || self.old.len() != self.new.len()
    }

    /// Expressions that share a line come as one step.
    fn fate(&self, step: &Step) -> Fate {
        let mut fate = Fate::Unknown;
        // A chunk in another language is one expression.
        let whole = self.old.iter().find(|(old, _)| old.text == step.code);
        let whole = whole.map(|(old, _)| vec![Expression { line: step.line, ..old.clone() }]);
        for part in whole.unwrap_or_else(|| split(&step.code, step.line)) {
            let alike = self.old.iter().filter(|(old, _)| old.tokens == part.tokens);
            match alike.min_by_key(|(old, _)| old.line.abs_diff(part.line)) {
                Some((_, None)) => return Fate::Gone,
                Some((_, Some(position))) => fate = Fate::At(*position),
                None => {}
            }
        }
        fate
    }
}

/// Whether the `running` expression, which comes after those that are `done`, would run again after these `edits` to
/// sources and with these files `changed`. In doubt it would not: letting it finish loses no work.
pub fn is_stale(done: &[Step], running: &Step, edits: &BTreeMap<FileName, Edit>, changed: &BTreeSet<FileName>) -> bool {
    let steps: Vec<&Step> = done.iter().chain([running]).collect();
    let fate = |step: &Step| edits.get(&step.file).map_or(Fate::Unknown, |edit| edit.fate(step));
    let fates: Vec<Fate> = steps.iter().copied().map(fate).collect();
    let insertions = insertions(&steps, &fates, edits);
    let visible: BTreeSet<Subject> = split(&running.code, 1).into_iter().flat_map(|part| part.reads).collect();
    let (mut queue, mut seen) = (vec![done.len()], BTreeSet::new());
    while let Some(reader) = queue.pop() {
        if fates[reader] == Fate::Gone {
            return true;
        }
        for subject in steps[reader].reads.iter().chain(visible.iter().filter(|_| reader == done.len())) {
            let writer = steps[..reader].iter().rposition(|step| step.writes.contains(subject));
            let comes_between = |(before, writes): &(usize, BTreeSet<Subject>)| {
                *before <= reader && writer.is_none_or(|writer| writer < *before) && writes.contains(subject)
            };
            let has_moved_behind = |writer: usize| {
                steps[writer].file == steps[reader].file
                    && matches!((fates[writer], fates[reader]), (Fate::At(one), Fate::At(other)) if one > other)
            };
            if subject.file().is_some_and(|name| changed.contains(name))
                || insertions.iter().any(comes_between)
                || writer.is_some_and(has_moved_behind)
            {
                return true;
            }
            queue.extend(writer.filter(|writer| seen.insert(*writer)));
        }
    }
    false
}

/// For each new expression that would have run by now: the step that it comes before, and what it changes.
fn insertions(steps: &[&Step], fates: &[Fate], edits: &BTreeMap<FileName, Edit>) -> Vec<(usize, BTreeSet<Subject>)> {
    let mut insertions = Vec::new();
    for (file, edit) in edits {
        let own = || (0..steps.len()).filter(|index| steps[*index].file == *file);
        // A child that has been woven to its end.
        let end = own().next_back().filter(|_| steps[0].file != *file).map(|last| last + 1);
        for position in &edit.inserted {
            let next = own().find(|index| matches!(fates[*index], Fate::At(at) if at > *position));
            let mut writes = edit.new[*position].writes.clone();
            // A step that has only moved does not come between itself and its readers.
            if let Some(moved) = own().find(|index| fates[*index] == Fate::At(*position)) {
                let others = || steps[..moved].iter().chain(&steps[moved + 1..]);
                writes.retain(|subject| others().any(|step| step.writes.contains(subject)));
            }
            insertions.extend(next.or(end).map(|before| (before, writes)));
        }
    }
    insertions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::expressions::expressions;

    const PAPER: &str = "Prose.\n<<>>=\nset.seed(1)\nn <- 10\nother <- 5\nx <- read(n)\n@\n\
                         <<>>=\nfit <- slow(x, runif(1))\nlater <- fit\n@\n";

    /// `fit` is running when `old` is replaced by `new`, and the `changed` files are saved.
    fn reaches(old: &str, new: &str, changed: &[&str]) -> bool {
        let name = FileName("paper.Rnw".into());
        let subjects = |names: &[&str]| {
            let subject = |name: &&str| match name.ends_with(".csv") {
                true => Subject::File(FileName(name.into())),
                false => Subject::Variable((*name).into()),
            };
            names.iter().map(subject).collect()
        };
        let step = |line: usize, reads: &[&str], writes: &[&str]| {
            let place = Place { file: name.0.clone(), line };
            Step::new(&place, PAPER.lines().nth(line - 1).unwrap(), subjects(reads), subjects(writes))
        };
        let done = [
            step(3, &[], &[".Random.seed"]),
            step(4, &[], &["n"]),
            step(5, &["other.csv"], &["other"]),
            step(6, &["n", "x.csv"], &["x"]),
        ];
        assert!(PAPER.contains(old));
        let (before, after) = (expressions(&name, PAPER.as_bytes()), PAPER.replacen(old, new, 1));
        let edits = BTreeMap::from([(name.clone(), Edit::between(&before, expressions(&name, after.as_bytes())))]);
        let changed = changed.iter().map(|name| FileName(name.into())).collect();
        is_stale(&done, &step(9, &["x", "own.csv"], &[]), &edits, &changed)
    }

    #[test]
    fn prose_comments_and_layout_reach_nothing() {
        assert!(!reaches("Prose.", "More\n\nprose.", &[]));
        assert!(!reaches("n <- 10", "# How many\nn<-\n  10 # of them", &[]));
        assert!(!reaches("slow(x, ", "slow(\n  x, # the data\n", &[]));
        assert!(!reaches("<<>>=", "<<echo=FALSE>>=", &[]));
    }

    #[test]
    fn its_own_code_and_that_of_its_ancestors_reach_it() {
        assert!(reaches("slow(x", "slow(2 * x", &[]));
        assert!(reaches("read(n)", "read(n + 1)", &[]));
        assert!(reaches("n <- 10", "n <- 11", &[]));
        assert!(reaches("n <- 10\n", "", &[]));
        assert!(reaches("set.seed(1)", "set.seed(2)", &[]));
        assert!(reaches("<<>>=", "<<eval=FALSE>>=", &[]));
    }

    #[test]
    fn unrelated_and_later_code_does_not() {
        assert!(!reaches("other <- 5", "other <- 6", &[]));
        assert!(!reaches("later <- fit", "x <- 0", &[]));
    }

    #[test]
    fn new_code_reaches_it_only_between_a_writer_and_its_reader() {
        assert!(reaches("fit <-", "x[1] <- 0\nfit <-", &[]));
        assert!(reaches("other <- 5", "other <- n <- 5", &[]));
        assert!(reaches("fit <-", "rnorm(1)\nfit <-", &[]));
        assert!(!reaches("fit <-", "n <- 0\nprint(x)\nfit <-", &[]));
        assert!(!reaches("n <- 10", "n <- 0\nn <- 10", &[]));
    }

    #[test]
    fn a_move_reaches_it_only_if_it_changes_what_is_read() {
        assert!(!reaches("n <- 10\nother <- 5", "other <- 5\nn <- 10", &[]));
        assert!(reaches("n <- 10\nother <- 5\nx <- read(n)", "other <- 5\nx <- read(n)\nn <- 10", &[]));
    }

    #[test]
    fn a_file_reaches_it_if_it_or_an_ancestor_read_that() {
        assert!(reaches("", "", &["own.csv"]));
        assert!(reaches("", "", &["x.csv"]));
        assert!(!reaches("", "", &["other.csv"]));
    }
}
