//! The config's `scripts`: globs, folders, arguments and their order.

use crate::{MARKDOWN, project, r, rmd};

#[test]
fn a_glob_runs_in_the_order_of_the_names_and_in_its_folder() {
    let log = |name: &str| format!("cat('{name}\\n', file = paste0('../ord', 'er.txt'), append = TRUE)\n");
    let sandbox = project(
        "scripts:\n  - { path: 'code/0*.R', folder: code }",
        &[("code/01.R", &format!("Sys.sleep(1)\n{}", log("1"))), ("code/02.R", &log("2")), ("code/old.R", "stop()")],
    );
    let native = "cd code; for f in 0*.R; do Rscript $f; done";
    sandbox.try_build(&["-j", "4"]).exits(0).matches(native, "");
    sandbox.build().started_r(0);
    sandbox.file("code/015.R", log("x")).try_build(&["-j", "4"]).exits(0).matches(native, "");
    sandbox.file("code/03.R", log("3")).try_build(&["-j", "4"]).exits(0).started_r(1).matches(native, "");
    sandbox.remove("code/015.R").build().matches(native, "");
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn each_set_of_arguments_is_a_unit() {
    let script = "{slow}\ncommon <- slow('common', 1)\nregion <- commandArgs(TRUE)[1]\n\
        write(slow(make.names(region), common + nchar(region)), paste0(region, '.txt'))";
    let sandbox = project("scripts:\n  - fit.R\n  - { path: fit.R, args: [north, 2] }", &[("fit.R", script)]);
    sandbox.build().ran(["common", "common", "NA.", "north"]);
    sandbox.edit("orchestrate.yaml", "2] }", "2] }\n  - { path: fit.R, args: [far south] }");
    let native = "Rscript fit.R; Rscript fit.R north 2; Rscript fit.R 'far south'";
    sandbox.build().ran(["far.south"]).started_r(1).matches(native, "");
    sandbox.try_build(&["-B", "fit.R north 2"]).exits(0).ran(["common", "north"]);
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn a_later_script_updates_an_earlier_ones_file() {
    let sandbox = project(
        "scripts: ['0*.R']",
        &[
            ("01.R", "{slow}\nwrite(slow('make', 1:3), 'd.txt')"),
            ("02.R", "file.copy('d.txt', 'raw.txt')"),
            ("03.R", "{slow}\nd <- slow('update', scan('d.txt') * 2)\nwrite(d, 'd.txt')"),
            ("a.Rmd", &rmd(MARKDOWN, &["scan('d.txt')"])),
        ],
    );
    let native = format!("for f in 0*.R; do Rscript $f; done; {}", r("rmarkdown::render(\"a.Rmd\")"));
    let run = sandbox.run(&["build"]).exits(0).ran(["make", "update"]).matches(&native, "");
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
    sandbox.build().started_r(0);
    sandbox.run(&["status", "--check"]).exits(0);
    sandbox.edit("03.R", "* 2", "* 3").build().ran(["update"]).started_r(2).matches(&native, "");
    sandbox.edit("01.R", "1:3", "1:4").build().ran(["make", "update"]).matches(&native, "");
    sandbox.edit("02.R", "file.copy", "x <- file.copy").build().started_r(1).matches(&native, "");
    sandbox.remove("d.txt").build().ran([]).matches(&native, "");
    sandbox.run(&["verify"]).exits(0);
    sandbox.run(&["clean"]).exits(0);
    assert!(!sandbox.has("d.txt"));
    sandbox.build().ran([]).matches(&native, "");
    sandbox.file("03.R", "1").build().ran([]).matches(&native, "");
    sandbox.file("03.R", "write(0, 'd.txt')").run(&["build"]).exits(0).says("03.R replaces d.txt").matches(&native, "");
}

#[test]
fn a_slow_call_that_draws_on_the_default_device_is_reused() {
    let script = "{slow}\npar(mfrow = 1:2, cex = 2)\nfit <- slow('fit', { plot(cars, log = 'x'); par(lwd = 3); 1 })\n\
        abline(h = 1)\nseen <- list(par('usr', 'xlog', 'lwd', 'cex', 'mfg'), dev.cur())\nplot(1, main = 'old')\n\
        dput(c(seen, par('mfg')), 'o.txt')\npdf('own.pdf'); plot(2, main = 'own'); dev.off()";
    let sandbox = project("scripts: [s.R]", &[("s.R", script)]);
    sandbox.build().ran(["fit"]).matches("Rscript s.R", "");
    for (old, new) in
        [("'old'", "'new'"), ("h = 1", "h = 2"), ("seen <- list(", "seen <- list(0, "), ("'own'", "'mine'")]
    {
        sandbox.edit("s.R", old, new).build().ran([]).started_r(1).matches("Rscript s.R", "");
    }
}

#[test]
fn plots_on_the_default_device_do_not_depend_on_each_other() {
    let script = "{slow}\nlibrary(ggplot2)\nplot(1:3)\nslow('base', plot(cars))\nprint(ggplot(cars))\n\
        slow('grid', print(ggplot(women)))\nwrite(1, 'o.txt')";
    let sandbox = project("scripts: [s.R]", &[("s.R", script)]);
    sandbox.build().ran(["base", "grid"]);
    sandbox.edit("s.R", "1:3", "1:9").build().ran([]);
    sandbox.edit("s.R", "write(1", "plot(2)\nwrite(2").build().ran([]).matches("Rscript s.R", "");
}

#[test]
fn an_entry_that_cannot_run_is_refused() {
    let cases = [
        ("scripts: ['x/*.R']", "`x/*.R` matches no R script"),
        ("scripts: [{ path: s.R, folder: x }]", "`x`, where `s.R` is to run, is no folder"),
        ("scripts: [{ path: s.R, arg: x }]", "did you mean `args`?"),
        ("scripts: [{ folder: x }]", "orchestrate.yaml:2"),
    ];
    for (config, message) in cases {
        let sandbox = project(config, &[("s.R", "1")]);
        let run = sandbox.command(&["build"]).output().unwrap();
        let said = String::from_utf8_lossy(&run.stderr);
        assert!(!run.status.success() && said.contains(message), "{said}");
    }
}
