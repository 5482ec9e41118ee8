//! What large values and inputs cost, counted in bytes by the kernel.
#![cfg(target_os = "linux")]

use std::fs;
use std::time::Duration;

use orchestrate_tests::{Flavour, Sandbox};

use crate::case::{Case, sweave};

const MB: u64 = 1_000_000;

/// The number after `label` in a file of `/proc`, or in a document that shows one.
fn count(text: &str, label: &str) -> u64 {
    let (_, rest) = text.rsplit_once(label).unwrap_or_else(|| panic!("no {label} in {text}"));
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

fn woven(sandbox: &Sandbox) -> String {
    sandbox.read(Flavour::Sweave.output())
}

/// By a build and all its processes.
fn bytes_read(sandbox: &Sandbox) -> u64 {
    let script = r#""$0" build -q --weave-only && cat /proc/$$/io"#;
    let output = sandbox.program("sh").args(["-c", script]).arg(orchestrate_tests::binary()).output().unwrap();
    count(&String::from_utf8_lossy(&output.stdout), "rchar:")
}

#[test]
fn an_input_that_has_not_changed_is_not_read_again() {
    let text = "head <- slow('head', readBin('huge.bin', 'raw', 2))\n--\nrev(head)";
    let Case(sandbox) = Case::prepared(Flavour::Sweave, text, |sandbox| {
        fs::File::create(sandbox.path("huge.bin")).unwrap().set_len(200 * MB).unwrap();
        // Only a time that is two seconds old vouches for a file.
        std::thread::sleep(Duration::from_millis(2100));
    });
    assert!(bytes_read(&sandbox) < 2 * MB);
    assert!(bytes_read(sandbox.revise("rev(head)", "length(head)")) < 100 * MB);
    fs::File::options().write(true).open(sandbox.path("huge.bin")).unwrap().set_len(201 * MB).unwrap();
    assert!(bytes_read(&sandbox) > 200 * MB);
}

#[test]
fn a_value_that_is_only_read_leaves_r_once() {
    let reads: String = (1..=10).map(|i| format!("part{i} <- sum(x[{i}:20])\n")).collect();
    let Case(sandbox) = sweave(&format!("x <- runif(3e6)\n{reads}--\nwriteLines(readLines('/proc/self/io'))"));
    assert!((24 * MB..40 * MB).contains(&count(&woven(&sandbox), "wchar:")));
}

#[test]
fn an_environment_that_is_only_read_leaves_r_once_and_a_change_to_it_is_seen() {
    let reads: String = (1..=10).map(|i| format!("part{i} <- sum(box$x[{i}:20])\n")).collect();
    let start = "box <- list2env(list(x = seq_len(3e6) + 0.5))";
    let case = sweave(&format!(
        "{start}\n{reads}box$n <- 1\nr <- slow('r', box$n)\n--\nwriteLines(readLines('/proc/self/io'))"
    ));
    // Sending a new cell takes two passes, and the change a third.
    assert!((48 * MB..90 * MB).contains(&count(&woven(&case.0), "wchar:")));
    case.0.revise("n <- 1", "n <- 2").build().ran(["r"]);
}

#[test]
fn a_data_frame_with_one_changed_column_costs_that_column() {
    let changes: String = (1..=10).map(|i| format!("d$V1 <- d$V1 + {i}\n")).collect();
    let Case(sandbox) = sweave(&format!("set.seed(1)\nd <- as.data.frame(replicate(20, rnorm(125000)))\n{changes}"));
    let objects = sandbox.program("du").args(["-sb", ".orchestrate/objects"]).output().unwrap();
    // Twenty columns of a megabyte each, and ten new ones.
    assert!((20 * MB..35 * MB).contains(&count(&format!(":{}", String::from_utf8_lossy(&objects.stdout)), ":")));
}

#[test]
fn saving_and_fetching_a_value_make_no_copy_of_it() {
    let Case(sandbox) = sweave(
        r#"x <- slow('x', { Sys.sleep(3); rnorm(4e7) })
        --
        status <- function(id) read.dcf(file.path('/proc', id, 'status'))[1, ]
        if (length(x) > 1) cat('R:', status('self')[['VmHWM']], 'ours:', status(status('self')[['PPid']])[['VmHWM']])"#,
    );
    let is_frugal = || {
        let [r, ours] = ["R:", "ours:"].map(|label| count(&woven(&sandbox), label) * 1024);
        assert!((320 * MB..450 * MB).contains(&r) && ours < 100 * MB, "R took {r} bytes, and we took {ours}");
    };
    is_frugal();
    sandbox.revise("> 1", "> 2").build().ran([]);
    is_frugal();
}
