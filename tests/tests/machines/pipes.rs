//! The pipes to R do not rest on `poll`.

// Elsewhere the C library's `poll` is `ppoll` too, and other programs need that.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

use orchestrate_tests::{Flavour, Paper, Run, Sandbox, binary};

use crate::compile;

#[test]
fn large_values_and_forks_get_through_though_poll_sees_nothing() {
    let forked = "unlist(parallel::mclapply(1:2, function(i) x[i], mc.cores = 2))";
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk("x <- slow('x', sqrt(1:1e6))\nmean(x)"));
    let blind = compile(sandbox.config("tracer: portable"), "blind", include_str!("blind.c"), &[]);
    let build = || {
        let mut command = sandbox.program(&blind);
        command.args(["timeout", "120"]).arg(binary()).args(["build", "--weave-only"]);
        Run::of(&sandbox, command.output().unwrap()).exits(0)
    };
    build().ran(["x"]);
    sandbox.revise("mean(x)", &format!("{forked}\nmax(x)"));
    build().ran([]).matches_clean_run();
}
