use super::*;
use crate::language::statements::{Fate, Statement};
use crate::model::protocol::SearchEntry;
use crate::model::{FileName, LAST_PLOT, Setting, state_of};
use crate::reuse::course::SINK;
use crate::reuse::tests::{Weave, read, stored};

/// The step `y <- f(x)`, which has just run.
#[derive(Default)]
struct Case {
    weave: Weave,
    forecast: Forecast,
    report: Report,
    files: FileUse,
}

type Change = fn(&mut Case);

fn sent(name: &str, value: Value) -> Sent {
    Sent { name: name.into(), value, ..Sent::default() }
}

fn trace_with(change: Change) -> Trace {
    let mut case = Case::default();
    case.weave.set("x", Value { size: 1 << 20, ..stored("1") });
    case.report.summary.reads.push("x".into());
    case.report.values.push(sent("y", stored("2")));
    change(&mut case);
    let Case { weave, forecast, mut report, files } = case;
    let (step, read) = (&weave.step, report.variables_read(&weave.course.mirror.variables));
    let ended =
        Ended { step, forecast: &forecast, valid: None, read, files, console: b"", seconds: 0.0, is_shown_by_r: false };
    record(weave.scene(), ended, &mut report).unwrap().trace
}

impl Case {
    fn flag(&mut self, flag: Flag) -> &mut Self {
        self.report.summary.flags.push(flag);
        self
    }

    fn code(&mut self, code: &str) -> &mut Self {
        self.weave.step.code.add_script(code);
        self
    }

    /// The step is `configure(1)`, from a package with compiled code.
    fn configures(&mut self, package: &str) {
        self.weave.attach(package, "configure", true);
        let (functions, names) = (["configure".to_owned()].into(), Default::default());
        let statement = Statement { functions, names, has_locals: false, fate: Fate::Last };
        self.code("configure(1)").weave.step.code.statements.push(statement);
        self.report = Report::default();
    }
}

#[test]
fn a_trace_has_what_was_read_as_it_was_and_what_was_written() {
    let trace = trace_with(|case| {
        case.files.reads.push(Read::new(Subject::File(FileName("a.csv".into())), Fingerprint::of("a")));
        case.report.summary.gone.push("z".into());
    });
    assert!(trace.reads.contains(&read("x", "1")) && trace.reads[0].fingerprint == Fingerprint::of("a"));
    let writes: Vec<_> = trace.writes.iter().map(|(name, value)| (name.as_str(), value.is_some())).collect();
    assert_eq!(writes, [("y", true), ("z", false)]);
    assert_ne!(trace.id, trace_with(|_| ()).id);
}

#[test]
fn code_depends_on_what_it_could_have_asked_for() {
    let cases: [(Change, Subject); 7] = [
        (|case| case.report.summary.environment.push("TOKEN".into()), Subject::Environment("TOKEN".into())),
        (|case| case.report.summary.context.push("current:dev".into()), Subject::Context("current:dev".into())),
        (|case| _ = case.code("Sys.Date()"), Subject::Day),
        (|case| _ = case.flag(Flag::ListsNames), Subject::Names),
        (|case| _ = case.flag(Flag::SeededFirst), Subject::GeneratorKind),
        (|case| case.report.values[0].contents.names_root = true, Subject::Root),
        (|case| case.code("fit()").weave.attach("study", "fit", false), Subject::Package("study".into())),
    ];
    for (change, subject) in cases {
        let has = |trace: Trace| trace.reads.iter().any(|read| read.subject == subject);
        assert!(has(trace_with(change)) && !has(trace_with(|_| ())), "{subject}");
    }
}

#[test]
fn each_rule_for_hidden_state_adds_its_variable() {
    let cases: [Change; hidden::RULES.len()] = [
        |case| _ = case.flag(Flag::Classes),
        |case| {
            case.weave.set("x", Value { is_function: true, has_s4: true, ..Value::default() });
            case.report.values.clear();
        },
        |case| _ = case.flag(Flag::Unloaded),
        |case| _ = case.flag(Flag::ChangedR),
        |case| _ = case.code("assign('f', g, asNamespace('stats'))"),
        |case| _ = case.code("icuSetCollate(locale = 'da')"),
        |case| _ = case.flag(Flag::Forked).flag(Flag::HasWorkers),
        |case| case.flag(Flag::Graphical).code("xyplot(x)").weave.attach("lattice", "xyplot", false),
        |case| _ = case.flag(Flag::DrewWithGrid),
        |case| _ = case.flag(Flag::CaughtError),
        |case| _ = case.flag(Flag::InPlace),
    ];
    for (change, (_, name)) in cases.into_iter().zip(hidden::RULES) {
        assert_eq!(Vec::from_iter(trace_with(change).variables_written().filter(|name| is_hidden(name))), [*name]);
    }
    assert!(!trace_with(|case| _ = case.flag(Flag::Graphical)).sets(LAST_PLOT));
}

#[test]
fn each_rule_of_trust_gives_its_verdict() {
    let cases: [Change; trust::RULES.len()] = [
        |case| _ = case.flag(Flag::MustRun),
        |case| _ = case.flag(Flag::CountsDrawing),
        |case| {
            case.report.values.push(sent(SEED, stored("seed")));
            case.report.summary.seed = vec![10203.0, 1.0];
        },
        |case| case.weave.course.mirror.remember(SINK.into(), Fingerprint::of("1")),
        |case| case.report.values.push(sent("<outer x>", stored("x"))),
        |case| _ = case.flag(Flag::ChangedTables),
        |case| _ = case.code("library(stats)"),
        |case| case.report.values[0].is_unstored = true,
        |case| case.report.summary.search = Some(vec![SearchEntry { name: "cars".into(), names: None }]),
        |case| case.report.summary.pinned.push("<cell y 1>".into()),
        |case| _ = case.code("knit_exit()"),
        |case| _ = case.flag(Flag::ChangedR),
        |case| case.weave.step.is_closing = true,
        |case| _ = case.flag(Flag::UsedPointers),
        |case| case.report.values.clear(),
        |case| {
            let (name, fingerprint) = ("option:digits".into(), Fingerprint::of("3"));
            let setting = Setting { name, fingerprint, object: Some(fingerprint), has_function: false };
            case.report.settings.push((setting, Default::default()));
        },
        |case| case.weave.step.code.dynamic = true,
        |case| _ = case.code("sessionInfo()"),
        |case| case.forecast.is_inert = true,
    ];
    assert_eq!(trace_with(|_| ()).reuse, Reuse::UnlessTrivial);
    for (index, (change, (_, reuse))) in cases.into_iter().zip(trust::RULES).enumerate() {
        assert_eq!(trace_with(change).reuse, *reuse, "rule {index}");
    }
}

#[test]
fn an_idle_call_to_compiled_code_may_have_set_something() {
    assert!(trace_with(|case| case.configures("stranger")).sets(&state_of("stranger")));
    assert!(trace_with(|case| case.configures("stranger")).sets(&state_of("stranger generator")));
    assert!(!trace_with(|case| case.configures("terra")).sets(&state_of("terra generator")));
}

#[test]
fn a_connection_is_changed_by_all_but_a_query() {
    fn calls(case: &mut Case, code: &str, has_query: bool) {
        let (refs, classes) = (vec!["<native x 1>".to_owned()], ["SQLiteConnection".to_owned()].into());
        case.weave.set("x", Value { refs, classes, ..Value::default() });
        case.weave.set("<native x 1>", Value::default());
        case.report.values.push(sent("<native x 1>", Value::default()));
        case.code(code).weave.step.code.has_query = has_query;
    }
    let cases: [(Change, bool); 4] = [
        (|case| calls(case, "DBI::dbGetQuery(x)", true), false),
        (|case| calls(case, "DBI::dbGetQuery(x)", false), true),
        (|case| calls(case, "dplyr::collect(x)", false), false),
        (|case| calls(case, "dplyr::rows_insert(x)", false), true),
    ];
    assert_eq!(cases.map(|(change, _)| trace_with(change).sets("<native x 1>")), cases.map(|(_, changes)| changes));
}
