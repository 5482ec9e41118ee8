//! The three layers of reuse, in each flavour of document.

use orchestrate_tests::{Flavour, Paper, Sandbox};

#[test]
fn each_flavour_gives_the_bytes_of_its_own_tool_after_every_kind_of_edit() {
    for flavour in Flavour::ALL {
        let paper = Paper::new(flavour)
            .chunk("fit <- slow('fit', lm(dist ~ speed, cars))\nslope <- coef(fit)[[2]]")
            .prose("Each mile per hour adds {{round(slope, 1)}} feet.")
            .figure("plot(cars)\nabline(fit, col = 'red')")
            .prose("That is all.");
        let sandbox = Sandbox::with(&paper);
        sandbox.build().ran(["fit"]).matches_clean_run();
        sandbox.build().started_r(0);
        sandbox.revise("That is all", "No more is known").revise("feet", "ft").build().started_r(0).matches_clean_run();
        sandbox.revise("'red'", "'blue'").build().ran([]).started_r(1).matches_clean_run();
    }
}
