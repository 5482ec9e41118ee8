//! Runs one stage in this process, under a ledger, and settles its files whether it succeeds or fails.

use std::collections::BTreeSet;
use std::time::Instant;

use lazy_regex::regex;

use super::work::Work;
use super::{Source, Update, command, typeset, weaving};
use crate::build::Record;
use crate::disk::{Output, SharedLedger, WOVEN, unfinished_outputs};
use crate::model::{FileName, Halt, Read, Result, Sight, Subject, policy};
use crate::r::weave::Splicing;
use crate::source::Stage;

impl Update<'_> {
    pub(super) fn run_afresh(&mut self, since: Instant) -> Result<Record, Halt> {
        let work @ Work { context, task, stage } = self.work;
        let disk = &context.disk;
        if self.gate.is_some() && !unfinished_outputs(&context.store, disk, &work.name()).is_empty() {
            return Err(Halt::Cancelled); // They would have to be moved aside at once.
        }
        let ledger = work.open_ledger(work.earlier())?;
        ledger.lock().gate = self.gate.clone().map(|gate| gate as _);
        ledger.lock().trees.downstream.clone_from(&task.downstream);
        let result = match (stage, task.unit.command()) {
            (Stage::Weave(flavour), _) => {
                weaving::run(work, flavour, &ledger, self.gate.as_deref(), &self.cause, &mut self.outcome.tally)
            }
            (_, Some(step)) => command::run(context, &ledger, step).map(|record| {
                let made = policy::now();
                Record { expires: work.expiry(made), made, ..record }
            }),
            _ => typeset::run(work, &ledger, &self.cause),
        };
        let mut record = result.map_err(|halt| self.roll_back(&ledger, halt))?;
        let mut ledger = ledger.lock();
        self.outcome.touched.extend(ledger.touched());
        let settlement = ledger.settle(&|name| self.work.is_unlisted(name))?;
        self.work.notify(settlement.notices);
        // The reports that a script no longer renders are its author's, as its data are.
        let as_authors = |output: Output| Output { by_author: output.by_author || task.unit.is_script(), ..output };
        self.outcome.unwritten.extend(settlement.unwritten.into_iter().map(as_authors));
        let libraries: Vec<_> = record.libraries.iter().map(|name| disk.path(name)).collect();
        let others = ledger.packages.iter().map(|name| Subject::Package(name.clone())).chain([Subject::Root]);
        let others = others.filter_map(|subject| disk.read(subject, &libraries));
        let sight = if ledger.portable { Sight::Portable } else { Sight::Kernel };
        let siblings: BTreeSet<_> = work.siblings().map(|output| &output.name).collect();
        let is_input = |read: &Read| !read.subject.file().is_some_and(|name| siblings.contains(name));
        record.reads = settlement.reads.into_iter().filter(is_input).chain(others).chain([sight.read()]).collect();
        record.outputs = settlement.outputs;
        record.expires = ledger.is_doubted.then_some(0.0).or(record.expires);
        self.note_woven(&record, sight)?;
        // A source that was saved again meanwhile is not the one that was woven.
        let as_woven = |source: &Source| Read::new(Subject::File(source.name.clone()), source.content);
        if !record.sources.iter().all(|source| record.reads.contains(&as_woven(source))) {
            record.splicing = Splicing::None;
        }
        record.overhead = (since.elapsed().as_secs_f64() - (record.work - self.outcome.tally.saved).max(0.0)).max(0.0);
        Ok(record)
    }

    /// Lets other units tell this one's documents and figures from data, where they depend on whole folders.
    fn note_woven(&self, record: &Record, sight: Sight) -> Result<()> {
        let woven = record.outputs.iter().filter(|output| !output.by_author && self.work.stage != Stage::Command);
        let (store, names) = (&self.work.context.store, Vec::from_iter(woven.map(|output| &output.name)));
        Ok(match sight {
            Sight::Portable => store.put_note(WOVEN, &self.work.name(), &names),
            Sight::Kernel => store.remove_note(WOVEN, &self.work.name()),
        }?)
    }

    /// Brings back the last good outputs, and says what the failure may have to do with files.
    pub(super) fn roll_back(&mut self, ledger: &SharedLedger, halt: Halt) -> Halt {
        self.outcome.touched.extend(ledger.lock().touched());
        match ledger.lock().roll_back() {
            Ok(settlement) => self.failed = settlement,
            Err(problem) => self.work.notify([problem]),
        }
        self.work.notify(std::mem::take(&mut self.failed.notices));
        let Halt::Failed(mut diagnostic) = halt else { return halt };
        // Code may ask after a file, and then fail for a reason of its own.
        let (reads, words) = (&self.failed.reads, format!("{} {}", diagnostic.message, diagnostic.notes.join(" ")));
        let is_cause = |name: &FileName| {
            let was_opened = reads.iter().any(|read| matches!(&read.subject, Subject::File(read) if read == name));
            was_opened
                || name.path().file_name().is_some_and(|name| words.contains(&*name.to_string_lossy()))
                || (diagnostic.span.is_some() && regex!(r"\bexists?\b|[Nn]o such").is_match(&words))
        };
        if self.work.stage == Stage::Typeset {
            // LaTeX looks for each of its own files in the folder first.
            self.failed.looked_for.retain(|name| {
                name.path().file_stem().is_some_and(|stem| diagnostic.message.contains(&*stem.to_string_lossy()))
            });
        } else if let Some(name) = self.failed.missed.iter().find(|name| {
            self.failed.looked_for.contains(name)
                && is_cause(name)
                && !self.work.task.records.values().any(|record| record.principal.contains(name))
        }) {
            diagnostic = diagnostic
                .note(format!("{name} is left from an earlier build, and nothing before this point writes it, so a clean run would not find it"))
                .hint("write it before it is read, or copy it to another name to keep it as data");
        } else if let [name] = self.failed.looked_for.as_slice()
            && diagnostic.span.is_some()
            && is_cause(name)
            && !diagnostic.message.contains(&name.to_string())
        {
            diagnostic = diagnostic.note(format!("it looked for {name}, which does not exist"));
        }
        Halt::Failed(diagnostic)
    }
}
