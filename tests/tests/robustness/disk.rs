//! A full disk and a read-only folder.

use std::os::unix::process::CommandExt;
use std::process::Command;

use orchestrate_tests::{Run, Sandbox, binary};

use crate::sweave;

/// Runs `script` with the binary as `$0`, where it can mount file systems that no one else sees.
fn with_own_mounts<'a>(sandbox: &'a Sandbox, script: &str) -> Option<Run<'a>> {
    let unshare = |script| sandbox.program("unshare").args(["-rm", "sh", "-c", script]).arg(binary()).output();
    let can_mount = unshare("mount -t tmpfs none ../bin").is_ok_and(|output| output.status.success());
    can_mount.then(|| Run::of(sandbox, unshare(script).unwrap()))
}

#[test]
fn a_full_disk_is_named_and_earlier_results_stay_whole() {
    let sandbox = sweave("a <- slow('a', 1)\nb <- slow('b', sqrt(1:2))\nsum(a, b)");
    sandbox.build();
    let before = sandbox.read("paper.tex");
    sandbox.revise("1:2", "1:3e5");
    let on_a_small_disk = r#"mkdir ../small && mount -t tmpfs -o size=512k none ../small && cp -a . ../small &&
        "$0" -C ../small build --weave-only; status=$?; cp -a ../small/. .; exit $status"#;
    match with_own_mounts(&sandbox, on_a_small_disk) {
        Some(run) => run.exits(1).says("o space"),
        None => {
            let limited = r#"trap '' XFSZ; ulimit -f 2000; exec "$0" build --weave-only"#;
            let output = sandbox.program("sh").args(["-c", limited]).arg(binary()).output().unwrap();
            Run::of(&sandbox, output).exits(1).says("too large")
        }
    };
    assert_eq!(sandbox.read("paper.tex"), before);
    sandbox.build().ran(["b"]).matches_clean_run();
}

#[test]
fn a_read_only_workspace_says_that_it_is_up_to_date_or_why_it_cannot_be() {
    const NOBODY: u32 = 65534;
    let sandbox = sweave("1 + 1");
    let chmod = |mode, path| assert!(Command::new("chmod").args(["-R", mode]).arg(path).status().unwrap().success());
    // Where an unprivileged user can reach it.
    let program = sandbox.outside("orchestrate");
    assert!(Command::new("cp").arg(binary()).arg(&program).status().unwrap().success());
    let build = || {
        let mut command = sandbox.program(&program);
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.args(["build", "--weave-only"]).env("HOME", sandbox.outside("home"));
        Run::of(&sandbox, command.output().unwrap())
    };
    let read_only = || {
        chmod("a-w", sandbox.root());
        let run = build();
        chmod("a+w", sandbox.root());
        run
    };
    chmod("a+rwX", sandbox.outside(""));
    read_only().exits(1).says("Permission denied");
    build().exits(0);
    read_only().exits(0).started_r(0);
    let before = sandbox.read("paper.tex");
    sandbox.revise("1 + 1", "1 + 2");
    read_only().exits(1).says("read-only");
    assert_eq!(sandbox.read("paper.tex"), before);
}
