use std::sync::Arc;

use orchestrate_store::Graph;

use super::*;
use crate::model::{FileName, Mark, Setting, Subject};
use crate::reuse::Device;
use crate::reuse::tests::{Weave, read, stored, write};

/// The step `y <- f(x)`, whose trace is valid and slow.
#[derive(Default)]
struct Case {
    weave: Weave,
    trace: Trace,
    attempts: Attempts,
    lessons: Lessons,
    distrusted: BTreeSet<Fingerprint>,
    pins: Vec<Pin>,
}

type Change = fn(&mut Case);

const KEY: Fingerprint = Fingerprint::ABSENT;

impl Case {
    fn with(change: Change) -> Self {
        let (reads, writes) = (vec![read("x", "1")], vec![write("y", stored("2"))]);
        let trace = Trace { reads, writes, seconds: 60.0, reuse: Reuse::UnlessTrivial, ..Trace::default() };
        let mut case = Self { trace, ..Self::default() };
        case.weave.set("x", stored("1"));
        change(&mut case);
        case.weave.step.traces.push(Arc::new(case.trace.clone()));
        case
    }

    fn ask<T>(&self, ask: impl FnOnce(&Question) -> T) -> T {
        let graph = Graph::default();
        let history = &History::of(&graph);
        let orders = Orders { pins: &self.pins, distrusted: &self.distrusted, lessons: &self.lessons, history };
        ask(&Question { scene: self.weave.scene(), orders, attempts: &self.attempts, step: &self.weave.step })
    }

    /// In the words of `why`.
    fn outcome(&self) -> String {
        match self.ask(|question| question.decide().unwrap()) {
            (Decision::Run(reason, _), _) => reason.to_string(),
            (Decision::Reuse(_), None) => "reused".into(),
            (Decision::Reuse(_), Some(reason)) => format!("pinned, although {reason}"),
        }
    }

    fn quick(&mut self) -> &mut Trace {
        self.trace.seconds = 0.001;
        &mut self.trace
    }

    fn pin(&mut self) {
        let (unit, file, line, code) = Default::default();
        self.pins.push(Pin { unit, key: KEY, trace: self.trace.id, file, line, code });
        self.weave.set("x", stored("other"));
    }

    fn draws(&mut self, device: Device) {
        self.trace.writes.push(write(CHUNK_DEVICE, Value::default()));
        self.weave.chunk.device = Some(device);
    }
}

#[test]
fn a_step_runs_for_the_first_read_that_changed_or_for_its_policy() {
    let cases: [(Change, &str); 10] = [
        (|_| (), "reused"),
        (|case| case.weave.set("unrelated", stored("1")), "reused"),
        (|case| case.weave.set("x", stored("other")), "`x` changed"),
        (|case| case.trace.reads.push(read("z", "1")), "`z` is gone"),
        (
            |case| case.trace.reads.push(Read::new(Subject::File(FileName("a.csv".into())), Fingerprint::of("a"))),
            "`a.csv` is gone",
        ),
        (
            |case| case.weave.course.mirror.remember("locale:LC_TIME".into(), Fingerprint::of("C")),
            "the locale (LC_TIME) changed",
        ),
        (|case| case.weave.step.policy.always = true, "it is to run in every build"),
        (|case| case.weave.step.policy.never = true, "it is not to be cached"),
        (|case| case.weave.step.policy.max_age = Some(1), "its result is too old"),
        (Case::pin, "pinned, although `x` changed"),
    ];
    for (change, expected) in cases {
        assert_eq!(Case::with(change).outcome(), expected);
    }
}

#[test]
fn a_skipped_variable_does_not_count() {
    let change: Change = |case| {
        case.weave.set("x", stored("other"));
        case.weave.step.policy.skip.insert("x".into());
    };
    assert_eq!(Case::with(change).outcome(), "reused");
}

#[test]
fn each_rule_alone_makes_a_valid_trace_run() {
    let cases: [Change; RUN_ANYWAY.len()] = [
        |case| _ = case.attempts.forced.insert(KEY),
        |case| _ = case.distrusted.insert(KEY),
        |case| case.trace.reuse = Reuse::Never,
        |case| _ = case.lessons.counted.insert(KEY),
        |case| case.weave.chunk.must_run = true,
        |case| {
            let alias = write("alias", Value { is_alias: true, ..stored("2") });
            let made = Trace { reads: vec![read("y", "2")], writes: vec![alias], ..Trace::default() };
            case.weave.course.sharing.enter(&made, true);
            case.trace.in_place = true;
        },
        |case| {
            case.quick().writes = vec![write("y", Value { is_alias: true, ..stored("2") })];
            case.weave.text = "library(data.table)";
        },
        |case| _ = case.weave.course.mirror.variables.pinned.insert("y".into()),
        |case| {
            let name = "hook:plot.new".into();
            case.trace.settings.push(Setting { name, fingerprint: KEY, object: None, has_function: true });
        },
        |case| {
            case.trace.writes.push(write("<native con 1>", Value::default()));
            case.lessons.eager = true;
        },
        |case| {
            case.trace.writes.push(write("con", Value::default()));
            case.attempts.failed = 2;
        },
    ];
    for (index, change) in cases.into_iter().enumerate() {
        let case = Case::with(change);
        let applying =
            |question: &Question| (0..cases.len()).filter(|at| RUN_ANYWAY[*at].0(question, &case.trace)).collect();
        assert_eq!(case.ask::<Vec<_>>(applying), [index]);
        assert_eq!(case.outcome(), RUN_ANYWAY[index].1.to_string());
    }
}

#[test]
fn a_quick_step_runs_unless_it_is_pure_or_would_come_out_otherwise() {
    let cases: [(Change, bool); 9] = [
        (|case| _ = case.quick(), true),
        (|case| case.quick().reuse = Reuse::Always, false),
        (|case| case.quick().seconds = 0.1, false),
        (|case| (case.trace.seconds, case.trace.reuse) = (0.1, Reuse::IfSlow), true),
        (|case| case.trace.reuse = Reuse::IfSlow, false),
        (|case| _ = case.quick().marks.insert(Mark::Unseeded), false),
        (|case| case.draws(Device { reusable: true, ..Device::default() }), false),
        (|case| case.draws(Device::default()), true),
        (|case| case.draws(Device { reusable: true, drawing: Some(Drawing::Done), ..Device::default() }), true),
    ];
    for (index, (change, runs)) in cases.into_iter().enumerate() {
        assert_eq!(
            Case::with(change).outcome(),
            if runs { Reason::Cheap.to_string() } else { "reused".into() },
            "{index}"
        );
    }
}

#[test]
fn everything_runs_once_an_attempt_has_learnt_nothing() {
    let mut attempts = Attempts::default();
    attempts.fail([KEY].into(), false);
    assert!(!attempts.force_all);
    attempts.fail([KEY].into(), false);
    assert!(attempts.force_all);
}

#[test]
fn a_step_between_quick_and_slow_runs_ahead_of_new_code_that_needs_its_pointer() {
    let change: Change = |case| {
        (case.trace.seconds, case.trace.writes) = (0.05, vec![write("y", Value::default())]);
        case.weave.step.text = "y <- f(x)".into();
        let mut before = crate::reuse::Course::default();
        before.enter(&mut Default::default(), &case.weave.step, &case.trace, None, None);
        before.lessons.hindsight.conclude(|| crate::source::expressions::split("y <- f(x); sum(y)", 1));
        (case.lessons, case.weave.text) = (before.lessons, "y <- f(x); max(y)");
    };
    let mut case = Case::with(change);
    assert_eq!(case.outcome(), Reason::Needed.to_string());
    case.weave.text = "y <- f(x); sum(y)";
    assert_eq!(case.outcome(), "reused");
}
