//! Scripts and Makefile rules that make what a document reads: told of once, and listed by `init`.

use orchestrate_tests::{Run, Sandbox};

use crate::{article, project};

const CLEAN: &str = "d <- readLines('data/raw.txt')\nwriteLines(toupper(d), 'data/clean.txt')\n";

fn study(files: &[(&str, &str)]) -> Sandbox {
    let text = article("\\Sexpr{readLines('data/clean.txt')}");
    let sandbox =
        project("", &[&[("p.Rnw", &*text), ("data/raw.txt", "new\n"), ("data/clean.txt", "OLD\n")], files].concat());
    sandbox.remove("orchestrate.yaml");
    sandbox
}

#[track_caller]
fn weave<'a>(sandbox: &'a Sandbox, more: &[&str]) -> Run<'a> {
    sandbox.run(&[&["build", "--weave-only"], more].concat()).exits(0)
}

fn entries(sandbox: &Sandbox) -> Vec<String> {
    sandbox.read("orchestrate.yaml").lines().filter_map(|line| line.strip_prefix("  - ")).map(str::to_owned).collect()
}

#[test]
fn a_script_is_named_once_and_init_lists_it() {
    let sandbox = study(&[("R/clean.R", CLEAN), ("R/clean_old.R", CLEAN), ("R/look.R", "readLines('data/clean.txt')")]);
    assert_eq!(weave(&sandbox, &["-q"]).stderr, "");
    let run = weave(&sandbox, &["-B"]).says("R/clean.R seems to make data/clean.txt").says("R/clean.R:2");
    assert_eq!(run.says("orchestrate init").stderr.matches("seems to make").count(), 1);
    assert!(!weave(&sandbox, &["-B"]).stderr.contains("seems") && sandbox.read("p.tex").contains("OLD"));
    assert!(!weave(sandbox.file("R/clean.R", format!("# Tidier\n{CLEAN}")), &["-B"]).stderr.contains("seems"));
    sandbox.run(&["init"]).exits(0).says("R/clean.R seems to make");
    assert_eq!(entries(&sandbox), ["R/clean.R"]);
    weave(&sandbox, &[]);
    assert!(sandbox.read("p.tex").contains("NEW"));
}

#[test]
fn init_follows_a_makefile_back_to_the_raw_data_and_runs_none_of_it() {
    let makefile = "DATA := data\nNOW := $(shell touch ran)\n\np.tex: p.Rnw $(DATA)/clean.txt\n\tR CMD Sweave $<\n\n\
                    $(DATA)/clean.txt: code/shout.R $(DATA)/both.txt\n\tcd code && Rscript shout.R both\n\n\
                    $(DATA)/both.txt: $(DATA)/raw.low\n\t@echo joining\n\tsed 's/$$/er/' $< > $@\n\n\
                    %.low: %.txt\n\tcp $(firstword $^) $@\n\nclean:\n\trm $(DATA)/clean.txt\n";
    let shout = "writeLines(toupper(readLines(sprintf('../data/%s.txt', commandArgs(TRUE)))), '../data/clean.txt')";
    let sandbox = study(&[("Makefile", makefile), ("code/shout.R", shout)]);
    sandbox.run(&["init"]).exits(0).says("in Makefile seems to make data/both.txt");
    assert!(!sandbox.has("ran") && !sandbox.has(".orchestrate"));
    let expected = [
        "{ path: code/shout.R, folder: code, args: [both] }",
        "{ name: raw, run: 'make -B -o data/raw.txt data/raw.low', outputs: [data/raw.low] }",
        "{ name: both, run: 'sed ''s/$/er/'' data/raw.low > data/both.txt', outputs: [data/both.txt] }",
    ];
    assert_eq!(entries(&sandbox), expected);
    sandbox.config(&sandbox.read("orchestrate.yaml"));
    assert!(!weave(&sandbox, &[]).stderr.contains("seems") && sandbox.read("p.tex").contains("NEWER"));
    weave(sandbox.file("data/raw.txt", "fresh\n"), &[]);
    assert!(sandbox.read("p.tex").contains("FRESHER"));
}

#[test]
fn with_a_config_the_hint_gives_the_entry_even_if_the_build_fails() {
    let sandbox = study(&[("fetch.py", "open('data/clean.txt', 'w').write('x')\n")]);
    let entry = "add `- { name: clean, run: 'python3 fetch.py', outputs: [data/clean.txt] }` under `steps`";
    sandbox.config("").remove("data/clean.txt").run(&["build"]).exits(1).says(entry);
    sandbox.run(&["init"]).exits(2).says(entry);
}

#[test]
fn init_sees_the_figures_that_the_prose_shows() {
    let sandbox = study(&[("draw.R", "pdf('figures/map.pdf')\nplot(1)\n")]);
    sandbox.edit("p.Rnw", "\\Sexpr", "\\includegraphics[width=5cm]{figures/map}\\Sexpr").run(&["init"]).exits(0);
    assert_eq!(entries(&sandbox), ["draw.R"]);
}

#[test]
fn a_script_that_the_build_runs_gets_no_hint() {
    let sandbox = study(&[("clean.R", CLEAN), ("Makefile", "data/clean.txt: clean.R\n\tRscript clean.R\n")]);
    sandbox.edit("p.Rnw", "\\Sexpr", "<<>>=\nsource('clean.R')\n@\n\\Sexpr");
    assert!(!weave(&sandbox, &[]).stderr.contains("seems"));
}
