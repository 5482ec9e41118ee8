//! Where the kernel's tracer is refused, or may not look.
#![cfg(target_os = "linux")]

use orchestrate_tests::{Flavour, Paper, Run, Sandbox, binary};

/// Anyone but root is shut out of such a process, as of a program that they may run and not read.
const CLOSED: &str = "import ctypes\nctypes.CDLL(None).prctl(4, 0, 0, 0, 0)\nprint(open('w%d' % 1).read())";

fn build_without_privilege(sandbox: &Sandbox) -> Run<'_> {
    let mut command = sandbox.program("setpriv");
    if rustix::process::geteuid().is_root() {
        command.args(["--bounding-set=-sys_ptrace", "--inh-caps=-sys_ptrace"]);
    }
    Run::of(sandbox, command.arg(binary()).args(["build", "--weave-only"]).output().unwrap()).exits(0)
}

#[test]
fn a_step_with_a_closed_program_runs_in_every_build() {
    let sandbox = Sandbox::new();
    sandbox.config("steps:\n  - name: s\n    run: python3 closed.py > out").file("closed.py", CLOSED);
    for text in ["old", "new"] {
        build_without_privilege(sandbox.file("w1", text)).says("`python3` cannot be looked into");
        assert_eq!(sandbox.read("out").trim(), text);
    }
}

#[test]
fn of_a_document_only_the_expression_with_the_closed_program_runs_again() {
    let code = "a <- slow('a', system('python3 closed.py', intern = TRUE))\nb <- slow('b', 1)\nc <- slow('c', a)\nc";
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk(code));
    build_without_privilege(sandbox.file("closed.py", CLOSED).file("w1", "old"));
    build_without_privilege(&sandbox).ran(["a"]);
    build_without_privilege(sandbox.file("w1", "new")).ran(["a", "c"]).matches_clean_run();
}

#[test]
fn the_portable_tracer_says_once_that_it_takes_over_and_is_not_trusted_later() {
    let inner = Sandbox::with(&Paper::new(Flavour::Sweave).chunk("a <- slow('a', 1)\n'one'"));
    // The kernel allows a process one supervisor, so a build inside a step must do without.
    let build_in_a_step = || {
        let outer = Sandbox::new();
        let command = format!("{} -C {} build --weave-only 2> said", binary().display(), inner.root().display());
        outer.config(&format!("steps:\n  - name: s\n    run: {command}")).build();
        outer.read("said")
    };
    assert!(build_in_a_step().contains("the portable file tracer takes over"));
    inner.revise("'one'", "'two'");
    assert!(!build_in_a_step().contains("takes over"));
    inner.run(&["status", "--weave-only"]).prints("a file tracer that sees less");
    inner.build().ran(["a"]);
    inner.env("ORCHESTRATE_TRACER", "portable").build().started_r(0);
}
