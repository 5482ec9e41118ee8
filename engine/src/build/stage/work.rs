//! One stage of one task, as each layer of reuse finds it.

use std::sync::Arc;

use super::{Task, note_name};
use crate::build::{Context, Record};
use crate::disk::{Earlier, Output, SharedLedger};
use crate::model::{Diagnostic, FileName, Result};
use crate::source::Stage;

#[derive(Clone, Copy)]
pub(super) struct Work<'a> {
    pub context: &'a Context,
    pub task: &'a Task,
    pub stage: Stage,
}

impl<'a> Work<'a> {
    pub fn previous(&self) -> Option<&'a Arc<Record>> {
        self.task.records.get(&self.task.unit.stage_name(self.stage))
    }

    pub fn name(&self) -> String {
        note_name(&self.task.unit.name, &self.task.unit.stage_name(self.stage))
    }

    pub fn is_unlisted(&self, name: &FileName) -> bool {
        self.task.downstream.contains(name) || self.task.records.values().any(|record| record.output(name).is_some())
    }

    pub fn notify(&self, notices: impl IntoIterator<Item = Diagnostic>) {
        notices.into_iter().for_each(|notice| self.context.caller.notice(Some(&self.task.unit.name), notice));
    }

    pub fn open_ledger(&self, earlier: Earlier) -> Result<SharedLedger> {
        let ledger = SharedLedger::new(self.context.disk.clone(), self.context.store.clone(), &self.name(), earlier)?;
        ledger.lock().join(self.task.turn.clone(), self.task.inherited.keys().cloned().collect());
        Ok(ledger)
    }

    /// LaTeX reads what the weave wrote. A weave finds nothing of any other stage of its unit.
    pub fn siblings(&self) -> impl Iterator<Item = &'a Output> + use<'a> {
        let (own, is_weave) = (self.task.unit.stage_name(self.stage), self.stage != Stage::Typeset);
        let others = self.task.records.iter().filter(move |(stage, _)| is_weave && **stage != own);
        others.flat_map(|(_, record)| &record.outputs)
    }

    pub fn earlier(&self) -> Earlier {
        let inherit = |output: &Output| Output {
            before: self.task.inherited.get(&output.name).copied().unwrap_or(output.before),
            ..output.clone()
        };
        Earlier {
            outputs: self.previous().into_iter().flat_map(|record| &record.outputs).map(inherit).collect(),
            leftovers: self.task.leftovers.values().chain(self.siblings()).cloned().collect(),
            principal: self.task.records.values().flat_map(|record| record.principal.clone()).collect(),
        }
    }

    /// When a step that ran at `made` must run again by the config's rules.
    pub fn expiry(&self, made: f64) -> Option<f64> {
        let rules = self.task.unit.rules.iter();
        rules.filter_map(|rule| if rule.policy.never { Some(0.0) } else { rule.policy.expiry(made) }).reduce(f64::min)
    }
}
