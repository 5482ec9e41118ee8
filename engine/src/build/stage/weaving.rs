//! Has R weave a document or run a script, and makes the stage's record of that.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::work::Work;
use super::{Source, legacy, splice};
use crate::build::Record;
use crate::disk::{Access, SharedLedger, VARIABLES};
use crate::model::{Diagnostic, FileName, Halt, Reason, Result, Tally};
use crate::r::gate::Gate;
use crate::r::quarto;
use crate::r::weave::{self, Splicing};
use crate::render::pandoc::Witness;
use crate::source::{Flavour, Scan};

pub(super) fn run(
    work: Work,
    flavour: Flavour,
    ledger: &SharedLedger,
    gate: Option<&Gate>,
    cause: &[Reason],
    tally: &mut Tally,
) -> Result<Record, Halt> {
    let (context, unit) = (work.context, &work.task.unit);
    let (id, source) = (unit.stage_id(work.stage), unit.source().cloned().unwrap_or_default());
    if unit.scan.content == Fingerprint::ABSENT {
        ledger.lock().note(Access::Read(context.disk.path(&source)))?;
        Scan::of(&source, &context.disk)?;
    }
    let witness = flavour.weaving().converts_once.then(|| Arc::new(Witness::new(context.disk.clone())));
    ledger.lock().witness = witness.clone().map(|witness| witness as _);
    let lessons = work.previous().map(|record| record.habits.clone()).unwrap_or_default();
    let (previous, parameters) = (&context.store.graph(&id)?, &unit.parameters);
    let distrusted: BTreeSet<_> = context.store.notes(weave::DISTRUSTED)?.into_iter().map(|(_, key)| key).collect();
    let job = weave::Job {
        disk: &context.disk,
        caller: &context.caller,
        ledger,
        unit: &unit.name,
        source,
        flavour,
        parameters,
        invocation: &unit.invocation,
        cause,
        only_prose: work.previous().is_some_and(|record| splice::keeps_code(context, record, cause)),
        always: work.task.always || work.previous().is_some_and(|record| legacy::has_unsound_traces(record)),
        previous,
        lessons: &lessons,
        auxiliaries: work.previous().map_or(&[], |record| &record.auxiliaries),
        gate,
        forced: &unit.forced,
        rules: &unit.rules,
        pins: &unit.pins,
        distrusted: &distrusted,
        hosted: None,
    };
    let (woven, last_woven) = match flavour {
        Flavour::Quarto => quarto::render(&job, tally)?,
        _ => (weave::weave(&job, tally)?, BTreeMap::new()),
    };
    context.store.put_graph(&id, &woven.graph)?;
    context.store.put_note(VARIABLES, &unit.name, &woven.variables)?;
    let outdated_pins = woven.graph.nodes.iter().filter_map(|node| {
        let (detail, reason) = (&node.body, node.body.outdated_pin.as_ref()?);
        let warning = Diagnostic::new(format!("a pinned result is out of date: {reason}"));
        let warning = warning.at(detail.file.path(), detail.line as usize, &detail.code);
        Some(warning.hint(format!("`orchestrate unpin {}:{}` lets it run again", detail.file, detail.line)))
    });
    let outdated_pins = outdated_pins.collect();
    let mut sources = Vec::new();
    for (name, bytes, inspected) in &woven.sources {
        let content = context.store.put(bytes)?;
        let earlier = work.previous().into_iter().flat_map(|it| &it.sources).find(|source| source.name == *name);
        let copied = earlier.filter(|_| woven.copied.contains(name));
        let woven_content = last_woven.get(name).map(|text| context.store.put(text.as_bytes())).transpose()?;
        let woven_content = woven_content.or(copied.map(|earlier| earlier.woven_content)).unwrap_or(content);
        let inspected = *inspected || copied.is_some_and(|earlier| earlier.inspected);
        sources.push(Source { name: name.clone(), content, woven_content, inspected });
    }
    let conclude = |witness: Arc<Witness>| witness.conclude(&woven.format, &woven.principal, &woven.r_temporary);
    let conversion = witness.filter(|_| !woven.changed_environment).map(conclude).transpose()?.flatten();
    let can_splice = flavour.woven_extension().is_some() || conversion.is_some() || flavour == Flavour::Quarto;
    // Something that it depends on is out of our sight, so no build may take it for fresh.
    let is_distrusted = woven.graph.nodes.iter().any(|node| distrusted.contains(&node.body.key));
    Ok(Record {
        sources,
        libraries: woven.libraries.iter().map(|path| context.disk.name(path)).collect(),
        r_share: Some(FileName(woven.r_share)),
        splicing: if can_splice { woven.splicing } else { Splicing::None },
        conversion,
        principal: woven.principal,
        habits: woven.habits,
        work: woven.seconds,
        expressions: woven.tally.ran + woven.tally.repeated + woven.tally.reused,
        marks: woven.marks,
        expires: if is_distrusted { Some(0.0) } else { woven.expires },
        outdated_pins,
        auxiliaries: woven.auxiliaries,
        ..Record::default()
    })
}
