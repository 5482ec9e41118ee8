//! A watch that is left running: it costs nothing, shares the store, and ends cleanly.

use rustix::process::{Pid, Signal, test_kill_process};

use crate::watcher::{Watcher, eventually, steps, sweave};

#[cfg(target_os = "linux")]
fn status_field(status: std::path::PathBuf, field: &str) -> u64 {
    let text = std::fs::read_to_string(status).unwrap_or_default();
    let line = text.lines().find_map(|line| line.strip_prefix(field));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or_default()
}

#[test]
fn a_signal_ends_it_and_all_that_it_started() {
    for signal in [Signal::INT, Signal::TERM] {
        let sandbox = sweave("{ cat(Sys.getpid(), '\\n', file = 'runs.log'); Sys.sleep(600) }");
        let watcher = Watcher::start(&sandbox, &["--weave-only"]);
        eventually("R", || sandbox.has("runs.log") && sandbox.read("runs.log").ends_with('\n'));
        let r = Pid::from_raw(sandbox.read("runs.log").trim().parse().unwrap()).unwrap();
        assert_eq!(watcher.stop(signal), Some(130));
        eventually("the end of R", || test_kill_process(r).is_err());
        assert_eq!(Watcher::ready(&steps(&[("a", "true")]), &["--serve", "0"]).stop(signal), Some(130));
    }
}

#[test]
fn a_build_in_another_terminal_works_while_it_is_idle() {
    let sandbox = steps(&[("copy", "cp in.txt out.txt")]);
    let _watcher = Watcher::ready(sandbox.file("in.txt", "1"), &[]);
    assert!(sandbox.try_build(&["-B"]).exits(0).events("waiting").is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn no_thread_wakes_while_it_is_idle() {
    let sandbox = steps(&[("copy", "cp in.txt out.txt")]);
    let watcher = Watcher::ready(sandbox.file("in.txt", "1"), &["--serve", "0"]);
    let wakings = || -> u64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", watcher.id())).unwrap().flatten();
        threads.map(|thread| status_field(thread.path().join("status"), "voluntary_ctxt_switches:")).sum()
    };
    eventually("a second without a waking", || {
        let before = wakings();
        std::thread::sleep(std::time::Duration::from_secs(1));
        wakings() == before
    });
}

#[cfg(target_os = "linux")]
#[test]
fn memory_stays_flat_over_200_rebuilds() {
    let sandbox = sweave("1");
    let mut watcher = Watcher::ready(&sandbox, &["--weave-only", "--serve", "0"]);
    let mut kilobytes_after = |drafts: std::ops::Range<u32>| {
        for draft in drafts {
            sandbox.revise(&format!("Draft {draft}."), &format!("Draft {}.", draft + 1));
            assert_eq!(watcher.build().exits(0).fields("finished", "how"), ["spliced"]);
        }
        status_field(format!("/proc/{}/status", watcher.id()).into(), "VmRSS:")
    };
    let (warm, late) = (kilobytes_after(0..40), kilobytes_after(40..240));
    assert!(late < warm + 3000, "from {warm} kB to {late} kB");
}
