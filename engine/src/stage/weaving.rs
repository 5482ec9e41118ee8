//! Has R weave a document or run a script, and makes the stage's record of that.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Record, Source, Update, conversion, legacy};
use crate::diagnostic::{Diagnostic, Result};
use crate::files::{FileName, SharedLedger};
use crate::site::Halt;
use crate::unit::Scan;
use crate::weave::{self, Flavour, Splicing};

impl Update<'_> {
    pub(super) fn weave(&mut self, flavour: Flavour, ledger: &SharedLedger) -> Result<Record, Halt> {
        let (site, unit) = (self.site, &self.task.unit);
        let (id, source) = (unit.stage_id(self.stage), unit.source().cloned().unwrap_or_default());
        if unit.scan.content == orchestrate_store::Fingerprint::ABSENT {
            ledger.lock().note(crate::tracer::Access::Read(site.disk.path(&source)))?;
            Scan::of(&source, &site.disk)?;
        }
        let witness = (flavour == Flavour::Render).then(|| Arc::new(conversion::Witness::new(site)));
        ledger.lock().witness = witness.clone().map(|witness| witness as _);
        let habits = self.previous().map(|record| record.habits.clone()).unwrap_or_default();
        let (previous, parameters) = (&site.store.graph(&id)?, &unit.parameters);
        let distrusted: BTreeSet<_> = site.store.notes(weave::DISTRUSTED)?.into_iter().map(|(_, key)| key).collect();
        let job = weave::Job {
            site,
            ledger,
            unit: &unit.name,
            source,
            flavour,
            parameters,
            always: self.task.always || self.previous().is_some_and(|record| legacy::has_unsound_traces(record)),
            previous,
            habits: &habits,
            gate: self.gate.as_deref(),
            forced: &unit.forced,
            rules: &unit.rules,
            pins: &unit.pins,
            distrusted: &distrusted,
        };
        let woven = weave::weave(&job, &mut self.outcome.tally)?;
        site.store.put_graph(&id, &woven.graph)?;
        site.store.put_note(crate::files::VARIABLES, &unit.name, &woven.variables)?;
        let outdated_pins = woven.graph.nodes.iter().filter_map(|node| {
            let (detail, reason) = (&node.body, node.body.outdated_pin.as_ref()?);
            let warning = Diagnostic::new(format!("a pinned result is out of date: {reason}")).at(
                detail.file.path(),
                detail.line as usize,
                &detail.code,
            );
            Some(warning.hint(format!("`orchestrate unpin {}:{}` lets it run again", detail.file, detail.line)))
        });
        let outdated_pins = outdated_pins.collect();
        let mut sources = Vec::new();
        for (name, bytes, inspected) in &woven.sources {
            let content = site.store.put(bytes)?;
            sources.push(Source { name: name.clone(), content, woven_content: content, inspected: *inspected });
        }
        let conversion = witness.map(|witness| witness.conclude(&woven)).transpose()?.flatten();
        Ok(Record {
            sources,
            libraries: woven.libraries.iter().map(|path| site.disk.name(path)).collect(),
            r_share: Some(FileName(woven.r_share)),
            splicing: if flavour.woven_extension().is_some() || conversion.is_some() {
                woven.splicing
            } else {
                Splicing::None
            },
            conversion,
            principal: woven.principal,
            habits: woven.habits,
            work: woven.seconds,
            expressions: woven.tally.ran + woven.tally.repeated + woven.tally.reused,
            marks: woven.marks,
            // Something that it depends on is out of our sight, so no build may take it for fresh.
            expires: woven
                .graph
                .nodes
                .iter()
                .any(|node| distrusted.contains(&node.body.key))
                .then_some(0.0)
                .or(woven.expires),
            outdated_pins,
            ..Record::default()
        })
    }
}
