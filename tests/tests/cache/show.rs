//! `show`

use crate::study::{place_of, study};

#[test]
fn show_prints_and_exports_values_without_running_the_document() {
    let sandbox = study();
    let show = |selector: &str| sandbox.run(&["show", selector]).exits(0).ran([]).stdout;
    assert_eq!(show("paper.Rnw:fit"), "[1] 20\n");
    assert_eq!(show(&place_of(&sandbox, "alone <-")), "[1] 7\n");
    assert_eq!(show("paper.Rnw:model"), "> fit\n[1] 20\n> alone\n[1] 7\n");
    assert_eq!(show("paper.Rnw"), "slow\nd\nfit\nalone\n");
    assert!(show("paper.Rnw:report").contains("27"));

    sandbox.file("data.txt", "20\n").run(&["show", "paper.Rnw:fit", "--rds", "fit.rds"]).exits(0).says("last build");
    let read = sandbox.program("Rscript").args(["-e", "cat(readRDS('fit.rds'))"]).output().unwrap();
    assert_eq!(read.stdout, b"20");
    sandbox.run(&["show", "paper.Rnw:model", "--rds", "both.rds"]).exits(2).says("such as `paper.Rnw:fit`");
    sandbox.run(&["cache", "rm", "paper.Rnw:fit"]).exits(0);
    sandbox.run(&["show", "paper.Rnw:fit"]).exits(2).says("no longer in the store");
}
