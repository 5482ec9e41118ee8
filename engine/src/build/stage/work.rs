//! One stage of one task, as each layer of reuse finds it.

use std::sync::Arc;

use super::{Task, note_name};
use crate::build::{Context, Record};
use crate::disk::{Earlier, SharedLedger};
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
        self.task.records.get(self.stage.name())
    }

    pub fn name(&self) -> String {
        note_name(&self.task.unit.name, self.stage.name())
    }

    pub fn is_unlisted(&self, name: &FileName) -> bool {
        self.task.downstream.contains(name) || self.task.records.values().any(|record| record.output(name).is_some())
    }

    pub fn notify(&self, notices: impl IntoIterator<Item = Diagnostic>) {
        notices.into_iter().for_each(|notice| self.context.caller.notice(Some(&self.task.unit.name), notice));
    }

    pub fn open_ledger(&self, earlier: Earlier) -> Result<SharedLedger> {
        SharedLedger::new(self.context.disk.clone(), self.context.store.clone(), &self.name(), earlier)
    }

    pub fn earlier(&self) -> Earlier {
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

    /// When a step that ran at `made` must run again by the config's rules.
    pub fn expiry(&self, made: f64) -> Option<f64> {
        let rules = self.task.unit.rules.iter();
        rules.filter_map(|rule| if rule.policy.never { Some(0.0) } else { rule.policy.expiry(made) }).reduce(f64::min)
    }
}
