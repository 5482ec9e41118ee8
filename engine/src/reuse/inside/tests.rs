use super::*;
use crate::model::{Parts, Policy, Setting};
use crate::reuse::tests::{Weave, read, stored, write};

type Change = fn(&mut Weave, &mut Trace);

fn holding(cell: &str) -> Value {
    Value { refs: vec![cell.to_owned()], ..stored("holder") }
}

/// Whether the slow step `f(x)` can stand in for a run, after `change`.
fn stands_in(change: Change) -> bool {
    let (reads, writes) = (vec![read("x", "1")], vec![write(VALUE, stored("2"))]);
    let (mut weave, mut trace) = (Weave::default(), Trace { reads, writes, seconds: 60.0, ..Trace::default() });
    weave.set("x", stored("1"));
    change(&mut weave, &mut trace);
    can_stand_in(&weave.step, &trace, &weave.course.mirror.variables)
}

#[test]
fn each_refusal_has_its_case() {
    let refused: [Change; 8] = [
        |_, trace| trace.seconds = 0.001,
        |_, trace| trace.reuse = Reuse::Never,
        |_, trace| trace.writes.push(write(CHUNK_DEVICE, Value::default())),
        |weave, _| weave.set("x", Value { content: deferred(), ..Value::default() }),
        |_, trace| trace.in_place = true,
        |weave, trace| {
            weave.set("box", holding("<cell box 1>"));
            weave.set("<cell box 1>", stored("old"));
            trace.writes.push(write("<cell box 1>", stored("new")));
        },
        |_, trace| trace.writes.push(write("con", Value::default())),
        |_, trace| {
            let (name, fingerprint) = ("hook:plot.new".into(), Fingerprint::of("hook"));
            trace.settings.push(Setting { name, fingerprint, object: None, has_function: true });
        },
    ];
    assert_eq!(refused.map(stands_in), [false; 8]);
}

#[test]
fn new_objects_the_state_of_packages_and_quick_calls_are_no_obstacle() {
    let allowed: [Change; 4] = [
        |_, trace| trace.writes.push(write("<cell <value> 1>", stored("new"))),
        |_, trace| trace.writes.push(write("<state pkg>", Value::default())),
        |weave, trace| {
            weave.set("<entry pkg the cache>", holding("<cell cache 1>"));
            weave.set("<cell cache 1>", stored("old"));
            trace.writes.push(write("<cell cache 1>", stored("new")));
        },
        |weave, trace| (weave.step.is_call, trace.seconds) = (true, 0.0),
    ];
    assert_eq!(allowed.map(stands_in), [true; 4]);
}

#[test]
fn a_shelf_offers_the_turns_that_read_what_there_is_now() {
    let turn = |id: &str, i: &str| Trace { id: Fingerprint::of(id), reads: vec![read("i", i)], ..Trace::default() };
    let shelf = Shelf::new(vec![turn("a", "1"), turn("b", "2"), turn("c", "2")], &Policy::default());
    let mut weave = Weave::default();
    weave.set("i", stored("2"));
    let found = |taken: &str| {
        let traces = shelf.find(&weave.course.mirror, |trace| trace.id != Fingerprint::of(taken));
        Vec::from_iter(traces.iter().map(|trace| trace.id))
    };
    assert_eq!(found("a"), ["b", "c"].map(Fingerprint::of));
    assert_eq!(found("b"), [Fingerprint::of("c")]);
}

#[test]
fn an_entry_counts_with_those_that_could_take_its_place() {
    let of = |names: &[&str], wanted: &str| {
        let entries = names.iter().map(|name| (name.to_string(), Fingerprint::of(name))).collect();
        Parts { class: Vec::new(), entries }.fingerprint(wanted)
    };
    assert_eq!(of(&["draws"], "draws"), of(&["drop", "draws", "draws2"], "draws"));
    assert_ne!(of(&["draws"], "dr"), of(&["draws", "drop"], "dr"));
    assert_ne!(of(&["draws"], "n"), of(&["draws", "n"], "n"));
}
