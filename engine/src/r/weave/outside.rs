//! Takes note of what happens outside expressions: in chunk options, hooks and the weaver itself.

use std::sync::Arc;

use orchestrate_store::Digest;

use super::Flow;
use super::report::Report;
use super::session::Session;
use crate::disk::Scrutiny;
use crate::model::subject::{Read, Subject};
use crate::model::trace::Value;
use crate::model::variable::is_cell;
use crate::reuse::mirror::Binding;

impl Session<'_> {
    pub(super) fn take_outside_report(&mut self) -> Flow<()> {
        let report = self.read_report(None)?;
        self.apply_outside(report)
    }

    /// What happens outside expressions happens in every weave, so it needs no trace.
    pub(super) fn apply_outside(&mut self, mut report: Report) -> Flow<()> {
        self.take_namespaces(&mut report);
        self.settle_generator(&mut report, false);
        self.end_outside_frame(&Scrutiny {
            patterns: report.list("patterns"),
            times: report.flag("option_read_times"),
            ..Scrutiny::default()
        })?;
        if report.flag("option_read_clock") {
            let today = self.job.disk.fingerprint(&Subject::Day, &[]).unwrap_or_default();
            self.job.ledger.lock().note_inputs(&[Read::new(Subject::Day, today)]);
        }
        let variables = &self.mirror.variables;
        self.outside_reads = Digest::new("reads")
            .parts(self.variables_read(&report).iter().map(|name| variables.fingerprint(name)))
            .finish();
        let asked = report.list("environment").into_iter().filter(|name| name != "*");
        let asked: Vec<_> = asked
            .map(|name| Read {
                fingerprint: crate::disk::env_vars::fingerprint(&name),
                subject: Subject::Environment(name),
            })
            .collect();
        self.job.ledger.lock().note_inputs(&asked);
        if !report.values.is_empty() {
            let chunk = ["current:**", "current:code", "hooks:**"].map(|name| self.mirror.context.fingerprint(name));
            let container = self.chunks.iter().filter_map(|open| open.running.as_ref()).map(|running| running.step.key);
            let digest = Digest::new("outside").parts([self.outside, self.outside_reads]).parts(chunk).parts(container);
            self.outside = report.list("code").iter().fold(digest, Digest::text).finish();
        }
        let is_hollowed = self.variables_read(&report).iter().any(|name| self.mirror.variables.is_hollowed(name));
        for sent in &report.values {
            let earlier = self.mirror.variables.get(&sent.name).filter(|_| is_cell(&sent.name));
            let recipe = earlier.map(|binding| binding.recipe.clone()).unwrap_or_default();
            let binding =
                Binding { value: sent.complete(self.outside, self.outside).into(), live: true, recipe, writer: None };
            self.mirror.variables.set(&sent.name, Some(binding));
            if is_hollowed && sent.value.is_hollow {
                self.mirror.variables.set_hollowed(&sent.name);
            }
        }
        report.list("gone").iter().for_each(|name| self.mirror.variables.set(name, None));
        report.settings.iter().for_each(|(setting, _)| self.mirror.change_setting(setting));
        if report.flag("classes") && !self.chunks.is_empty() {
            let value = Value::transient(Digest::new("outside").part(self.locator.fingerprint()).finish()).into();
            self.mirror.variables.set(
                &crate::model::variable::state_of("methods"),
                Some(Binding { value, live: true, recipe: Arc::default(), writer: None }),
            );
        }
        self.take_surroundings(&report);
        self.reply_to_report(&report)
    }

    pub(super) fn end_outside_frame(&mut self, scrutiny: &Scrutiny) -> Flow<()> {
        if self.outline.chunks() > 0 {
            // The weaver reads a source once, so this is a hook or a chunk option.
            let read: Vec<_> =
                self.job.ledger.lock().files_read_now().filter(|name| self.locator.is_source(name)).cloned().collect();
            self.note_inspected(read);
        }
        self.locator.learn_sources(self.job.ledger.lock().files_read());
        let files = self.job.ledger.lock().end_frame(scrutiny)?;
        let contents =
            files.reads.iter().filter(|read| matches!(&read.subject, Subject::File(name) if name.is_in_workspace()));
        let data = contents.filter(|read| read.subject.file().is_some_and(|name| !self.locator.is_source(name)));
        self.outside =
            data.fold(self.outside, |outside, read| Digest::new("outside").parts([outside, read.fingerprint]).finish());
        if self.chunks.iter().any(|open| open.running.is_some()) {
            self.note_inspected(files.reads.iter().filter_map(|read| read.subject.file()).cloned());
        }
        Ok(())
    }
}
