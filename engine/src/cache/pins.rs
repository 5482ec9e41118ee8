//! Sets and drops pins. The weave honours them: see `reuse/decide/mod.rs`.

use crate::build::selector::{Part, Selection};
use crate::build::stage::recipe;
use crate::build::{Record, Roster};
use crate::model::{Detail, Diagnostic, PINS, Pin, Result, Reuse, Subject, Trace, kind};
use crate::source::{Stage, Unit};

/// Pins the selected expressions to the results of the last build. Returns the pins, and a warning for each
/// expression that cannot have one; if none can, that is an error.
pub fn pin(roster: &Roster, selection: &Selection) -> Result<(Vec<Pin>, Vec<Diagnostic>)> {
    let (store, unit) = (&roster.context().store, &roster.units[selection.unit]);
    if !matches!(selection.stage, Stage::Weave(_)) {
        return Err(Diagnostic::new("only R expressions can be pinned, and this is made by a command or by LaTeX")
            .hint("pin the expressions that read its files"));
    }
    let (mut pins, mut refusals) = (Vec::new(), Vec::new());
    for node in selection.expressions() {
        let Detail { key, file, line, code, .. } = node.body.clone();
        let trace = node.trace.map(|id| store.trace::<Trace>(id)).transpose()?.flatten();
        let refusal = |why| Diagnostic::new(format!("this cannot be pinned: {why}"));
        let trace = trace.ok_or_else(|| "its result is no longer in the store".to_owned());
        let inner = "it is a statement inside an expression, so pin the expression that sources its file";
        match if node.kind == kind::STATEMENT { Err(inner.to_owned()) } else { trace.and_then(pinnable) } {
            Ok(trace) => pins.push(Pin { unit: unit.name.clone(), key, trace: trace.id, file, line, code }),
            Err(why) => refusals.push(refusal(why).at(file.0, line as usize, code)),
        }
    }
    if pins.is_empty() {
        let unbuilt = Diagnostic::new("there is no result to pin: this code has not been built");
        let unbuilt = unbuilt.hint(format!("run `orchestrate build {}` first", unit.name));
        return Err(refusals.into_iter().next().unwrap_or(unbuilt));
    }
    pins.iter().try_for_each(|pin| store.put_note(PINS, &pin.name(), pin))?;
    keep_fresh(roster, unit, selection.stage)?;
    store.commit()?;
    Ok((pins, refusals))
}

fn pinnable(trace: Trace) -> Result<Trace, String> {
    // A table is stored inside its holder, and a package's state is no result.
    let counts = |name: &str| !name.starts_with("<table ") && !name.starts_with("<state ");
    let mut writes = trace.writes.iter().filter(|(name, _)| counts(name));
    if let Some((name, _)) = writes.find(|(_, value)| value.as_ref().is_some_and(|value| value.object.is_none())) {
        return Err(format!("{} is not stored, and lasts only as long as R runs", Subject::Variable(name.clone())));
    }
    if trace.reuse == Reuse::Never || trace.settings.iter().any(|setting| setting.object.is_none()) {
        return Err("its effect cannot be restored from the store".into());
    }
    Ok(trace)
}

/// Pins are part of a stage's recipe. A new one holds just what the stage last used, so it calls for no weave.
fn keep_fresh(roster: &Roster, unit: &Unit, stage: Stage) -> Result<()> {
    let (store, disk) = (&roster.context().store, &roster.context().disk);
    let pins = store.notes::<Pin>(PINS)?.into_iter().map(|(_, pin)| pin).filter(|pin| pin.unit == unit.name);
    let pinned = Unit { pins: pins.collect(), ..unit.clone() };
    let only_adds = unit.pins.iter().all(|old| pinned.pins.iter().any(|new| new.trace == old.trace));
    let Some(record) = roster.record(unit, stage).filter(|_| only_adds) else { return Ok(()) };
    let mut record = Record::clone(record);
    let old = recipe(unit, stage, disk);
    record.reads.iter_mut().filter(|read| **read == old).for_each(|read| *read = recipe(&pinned, stage, disk));
    Ok(store.put_record(&unit.stage_id(stage), &record)?)
}

/// The pins on the selected expressions. A whole source stands for all of its pins, even if their code is gone.
pub fn selected(roster: &Roster, selection: &Selection) -> Vec<Pin> {
    let is_selected = |pin: &&Pin| match &selection.part {
        Part::Whole => true,
        Part::Child(file) => pin.file == *file,
        _ => selection.expressions().any(|node| node.body.key == pin.key),
    };
    roster.units[selection.unit].pins.iter().filter(is_selected).cloned().collect()
}

pub fn unpin(roster: &Roster, pins: &[Pin]) -> Result<()> {
    pins.iter().try_for_each(|pin| roster.context().store.remove_note(PINS, &pin.name()))?;
    Ok(roster.context().store.commit()?)
}
