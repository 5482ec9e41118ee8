//! Every store in `tests/fixtures/stores/` was written by a released format, and must stay readable for good.
//!
//! To write that of the current format: `cargo test -p orchestrate-engine --test old_stores -- --ignored`

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use orchestrate_engine::Store;
use orchestrate_engine::build::{self, Options, Record};
use orchestrate_engine::model::{Caller, Detail, Trace};
use orchestrate_engine::source::Workspace;
use serde::de::IgnoredAny;

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/stores")
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
}

#[test]
fn each_released_format_opens_decodes_and_gives_its_outputs_back() {
    for format in 1..=orchestrate_store::FORMAT {
        let (fixture, folder) = (fixtures().join(format!("format-{format}")), tempfile::tempdir().unwrap());
        copy(&fixture.join("store"), folder.path());
        let store = Store::open(&folder.path().join("store")).unwrap();
        // A body that does not decode is passed over in silence, so the counts must agree.
        let records = store.records::<Record>().unwrap();
        assert_eq!((records.len(), store.records::<IgnoredAny>().unwrap().len()), (1, 1));
        let (id, record) = &records[0];
        assert!(record.objects().all(|object| store.get(object).unwrap().is_some()));

        let graph = store.graph::<Option<Detail>>(id).unwrap();
        assert!(!graph.edges.is_empty() && graph.nodes.iter().all(|node| node.body.is_some()));
        let traces: Vec<_> = graph.nodes.iter().filter_map(|node| node.trace).collect();
        assert!(traces.len() >= 4);
        for id in traces {
            let trace: Trace = store.trace(id).unwrap().expect("a trace decodes");
            let decoded = store.traces::<Trace>(trace.key).unwrap();
            assert_eq!(decoded.len(), store.traces::<IgnoredAny>(trace.key).unwrap().len());
        }

        for output in &record.outputs {
            assert!(output.state.restore(&folder.path().join(output.name.path()), &store).unwrap());
        }
        assert_eq!(fs::read(folder.path().join("paper.tex")).unwrap(), fs::read(fixture.join("paper.tex")).unwrap());
        assert_eq!(fs::read_to_string(folder.path().join("rows.txt")).unwrap(), "row\n".repeat(20_000));
    }
}

#[test]
#[ignore = "rewrites the fixture, which must never happen to a format that has been released"]
fn write_the_current_format() {
    // A store names the home folder and the search path, and the fixture must not show anyone's own.
    const HOME: &str = "/nonexistent";
    if std::env::var_os("HOME").is_none_or(|home| home != HOME) {
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.arg("--ignored").env_clear().env("HOME", HOME).env("PATH", "/usr/local/bin:/usr/bin:/bin");
        return assert!(again.current_dir("/").status().unwrap().success());
    }
    let folder = tempfile::tempdir().unwrap();
    copy(&fixtures().join("paper.Rnw"), folder.path());
    fs::write(folder.path().join("orchestrate.yaml"), "").unwrap();
    let options = Options { weave_only: true, jobs: 1, ..Options::default() };
    assert!(build::build(&Workspace::find(folder.path()).unwrap(), options, Caller::silent()).unwrap().success);

    let fixture = fixtures().join(format!("format-{}", orchestrate_store::FORMAT));
    fs::remove_dir_all(&fixture).ok();
    fs::create_dir_all(fixture.join("store")).unwrap();
    copy(&folder.path().join("paper.tex"), &fixture);
    for name in ["graph.sqlite", "objects"] {
        copy(&folder.path().join(".orchestrate").join(name), &fixture.join("store"));
    }
}
