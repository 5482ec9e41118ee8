//! `%<-%` and `%->%`.

use orchestrate_tests::Sandbox;

use crate::installed::{console, script};

#[test]
fn a_variable_is_recomputed_or_fetched_when_read() {
    let sandbox = Sandbox::new();
    let code = "n <- 1; x %<-% ran(n, n * 2); (x + 1) %->% y; unread %<-% ran('unread')
        cat(x, x, y, ''); n <- 2; cat(y, ''); n <- 1; cat(x, ''); x <- 7; cat(y)
        z %<-% (z + 1); tryCatch(z, orchestrate_cycle = function(condition) cat(' cycle'))";
    console(&sandbox, code).ran(["1", "2"]).prints("2 2 3 5 2 8 cycle");
    console(&sandbox, code).ran([]).prints("2 2 3 5 2 8 cycle");
}

#[test]
fn readers_in_a_build_are_independent_of_each_other() {
    let sandbox = script(
        "n <- 1
         x %<-% ran('x', n * 2)
         a <- ran('a', c(x, 10, Sys.sleep(0.3)))
         b <- ran('b', c(x, 20, Sys.sleep(0.3)))
         writeLines(paste(a[1], b[1]), 'out.txt')",
    );
    sandbox.build().ran(["x", "a", "b"]);
    sandbox.edit("main.R", "10", "11").build().ran(["a"]);
    sandbox.edit("main.R", "n <- 1", "n <- 2").build().ran(["x", "a", "b"]);
    sandbox.edit("main.R", "n * 2", "n * 3").build().ran(["x", "a", "b"]);
    assert_eq!(sandbox.read("out.txt"), "6 6\n");
}
