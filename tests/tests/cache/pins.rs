//! `pin` and `unpin`.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::study::{place_of, study};

#[test]
fn a_pin_keeps_a_result_and_is_named_while_it_is_out_of_date() {
    let sandbox = study();
    let place = place_of(&sandbox, "d <- ");
    sandbox.run(&["pin", "paper.Rnw:d"]).exits(0).says(&place);
    sandbox.build().started_r(0);

    let status =
        sandbox.file("data.txt", "20\n").run(&["status", "-v"]).prints("Pinned, and out of date").prints(&place);
    assert!(!status.stdout.contains("fit <-"), "{}", status.stdout);
    sandbox.run(&["build", "--weave-only"]).exits(0).ran([]).says("a pinned result is out of date").says(&place);
    sandbox.run(&["build", "--weave-only"]).started_r(0).says("a pinned result is out of date");
    sandbox.run(&["status", "--check"]).exits(0).prints("Pinned, and out of date");
    assert!(sandbox.read("paper.tex").contains("[1] 27"));
    sandbox.run(&["verify", "--weave-only"]).exits(1).prints("pin").prints(&place);
    sandbox.run(&["cache", "rm", "paper.Rnw:d"]).exits(0).says("it is pinned");

    sandbox.run(&["unpin", "paper.Rnw:d"]).exits(0).says(&place);
    let status = sandbox.run(&["status"]).prints("`data.txt` changed");
    assert!(!status.stdout.contains("Pinned"), "{}", status.stdout);
    sandbox.build().ran(["d", "fit"]).matches_clean_run();
}

#[test]
fn a_pin_does_not_follow_an_edit_of_its_code() {
    let sandbox = study();
    sandbox.run(&["pin", "paper.Rnw:fit"]).exits(0);
    sandbox.revise("'data.txt'))", "'data.txt')) + 1").build().ran(["d"]);
    sandbox.revise("d * 2", "d * 3").run(&["build", "--weave-only"]).ran(["fit"]).says("no longer in the document");
    sandbox.run(&["unpin", "./paper.Rnw"]).exits(0).says("d * 2");
    sandbox.run(&["unpin", "paper.Rnw"]).exits(0).says("Nothing is pinned");
}

#[test]
fn what_is_not_stored_cannot_be_pinned() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk("link <- textConnection('a')\nx <- 1"));
    sandbox.config("steps: [{name: note, run: 'true'}]");
    sandbox.run(&["pin", "paper.Rnw:x"]).exits(2).says("has not been built");
    sandbox.build();
    sandbox.run(&["pin", "paper.Rnw:link"]).exits(2).says("cannot be pinned");
    sandbox.run(&["pin", "note"]).exits(2).says("only R expressions");
    sandbox.run(&["pin", "paper.Rnw"]).exits(0).says("cannot be pinned").says("Pinned");
}
