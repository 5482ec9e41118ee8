//! Runs one stage in this process, under a ledger, and settles its files whether it succeeds or fails.

use std::sync::Arc;
use std::time::Instant;

use super::{Record, Update, command, typeset};
use crate::disk::{Earlier, SharedLedger, WOVEN, unfinished_outputs};
use crate::model::caller::Halt;
use crate::model::diagnostic::Result;
use crate::model::subject::{Read, Sight, Subject};
use crate::r::weave::Splicing;
use crate::source::unit::{Kind, Stage};

impl Update<'_> {
    pub(super) fn open_ledger(&self, earlier: Earlier) -> Result<SharedLedger> {
        SharedLedger::new(self.context.disk.clone(), self.context.store.clone(), &self.name(), earlier)
    }

    pub(super) fn earlier(&self) -> Earlier {
        // LaTeX reads what the weave wrote. A weave finds nothing of any other stage of its unit.
        let is_sibling = |stage: &str| self.stage != Stage::Typeset && stage != self.stage.name();
        let siblings =
            self.task.records.iter().filter(|(stage, _)| is_sibling(stage)).flat_map(|(_, record)| &record.outputs);
        Earlier {
            outputs: self.previous().map(|record| record.outputs.clone()).unwrap_or_default(),
            leftovers: self.task.leftovers.values().chain(siblings).cloned().collect(),
            principal: self.task.records.values().flat_map(|record| record.principal.clone()).collect(),
        }
    }

    pub(super) fn run_afresh(&mut self, since: Instant) -> Result<Record, Halt> {
        if self.gate.is_some() && !unfinished_outputs(&self.context.store, &self.context.disk, &self.name()).is_empty()
        {
            return Err(Halt::Cancelled); // They would have to be moved aside at once.
        }
        let (disk, ledger) = (&self.context.disk, self.open_ledger(self.earlier())?);
        ledger.lock().gate = self.gate.clone().map(|gate| gate as _);
        ledger.lock().trees.downstream.clone_from(&self.task.downstream);
        let result = match (self.stage, &self.task.unit.kind) {
            (Stage::Weave(flavour), _) => self.weave(flavour, &ledger),
            (_, Kind::Step(step)) => command::run(self.context, &ledger, step).map(|record| {
                let made = crate::model::policy::now();
                Record { expires: self.expiry(made), made, ..record }
            }),
            _ => typeset::run(
                self.context,
                &ledger,
                &self.task.unit.name,
                self.task.records.get("weave").map(Arc::as_ref),
            ),
        };
        let mut record = result.map_err(|halt| self.roll_back(&ledger, halt))?;
        let mut ledger = ledger.lock();
        self.outcome.touched.extend(ledger.touched());
        let settlement = ledger.settle(&|name| self.is_unlisted(name))?;
        self.notify(settlement.notices);
        self.outcome.unwritten.extend(settlement.unwritten);
        let libraries: Vec<_> = record.libraries.iter().map(|name| disk.path(name)).collect();
        let others = ledger.packages.iter().map(|name| Subject::Package(name.clone())).chain([Subject::Root]);
        let others = others.filter_map(|subject| disk.read(subject, &libraries));
        let sight = if ledger.portable { Sight::Portable } else { Sight::Kernel };
        record.reads = settlement.reads.into_iter().chain(others).chain([sight.read()]).collect();
        record.outputs = settlement.outputs;
        record.expires = ledger.is_doubted.then_some(0.0).or(record.expires);
        self.note_woven(&record, sight)?;
        // A source that was saved again meanwhile is not the one that was woven.
        if !record
            .sources
            .iter()
            .all(|source| record.reads.contains(&Read::new(Subject::File(source.name.clone()), source.content)))
        {
            record.splicing = Splicing::None;
        }
        record.overhead = (since.elapsed().as_secs_f64() - (record.work - self.outcome.tally.saved).max(0.0)).max(0.0);
        Ok(record)
    }

    /// Lets other units tell this one's documents and figures from data, where they depend on whole folders.
    fn note_woven(&self, record: &Record, sight: Sight) -> Result<()> {
        let woven = record.outputs.iter().filter(|output| !output.by_author && self.stage != Stage::Command);
        let (store, names) = (&self.context.store, Vec::from_iter(woven.map(|output| &output.name)));
        Ok(match sight {
            Sight::Portable => store.put_note(WOVEN, &self.name(), &names),
            Sight::Kernel => store.remove_note(WOVEN, &self.name()),
        }?)
    }

    /// Brings back the last good outputs, and says what the failure may have to do with files.
    pub(super) fn roll_back(&mut self, ledger: &SharedLedger, halt: Halt) -> Halt {
        self.outcome.touched.extend(ledger.lock().touched());
        match ledger.lock().roll_back() {
            Ok(settlement) => self.failed = settlement,
            Err(problem) => self.notify([problem]),
        }
        let notices = std::mem::take(&mut self.failed.notices);
        self.notify(notices);
        let Halt::Failed(mut diagnostic) = halt else { return halt };
        if self.stage == Stage::Typeset {
            // LaTeX looks for each of its own files in the folder first.
            self.failed.looked_for.retain(|name| {
                name.path().file_stem().is_some_and(|stem| diagnostic.message.contains(&*stem.to_string_lossy()))
            });
        } else if let Some(name) = self.failed.missed.iter().find(|name| {
            self.failed.looked_for.contains(name)
                && !self.task.records.values().any(|record| record.principal.contains(name))
        }) {
            diagnostic = diagnostic
                .note(format!("{name} is left from an earlier build, and nothing before this point writes it, so a clean run would not find it"))
                .hint("write it before it is read, or copy it to another name to keep it as data");
        } else if let [name] = self.failed.looked_for.as_slice()
            && diagnostic.span.is_some()
            && !diagnostic.message.contains(&name.to_string())
        {
            diagnostic = diagnostic.note(format!("it looked for {name}, which does not exist"));
        }
        Halt::Failed(diagnostic)
    }
}
