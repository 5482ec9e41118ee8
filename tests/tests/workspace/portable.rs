//! What the portable tracer cannot see, it still gets right.

use orchestrate_tests::{Flavour, Paper, Sandbox};

fn portable(flavour: Flavour, code: &str) -> Sandbox {
    let sandbox = Sandbox::with(&Paper::new(flavour).chunk(code).chunk("'the end'"));
    sandbox.env("ORCHESTRATE_TRACER", "portable");
    sandbox
}

/// An edit of the document runs nothing slow, and then nothing is left to do.
#[track_caller]
fn stays_reused(sandbox: &Sandbox) {
    sandbox.revise("the end", "the end, again").build().matches_clean_run().ran([]);
    sandbox.build().started_r(0);
}

#[test]
fn compiled_code_reads_and_writes_by_computed_names() {
    let sandbox = portable(
        Flavour::Sweave,
        "a <- slow('a', data.table::fread(sprintf('raw/w%d.csv', 1)))
         b <- slow('b', data.table::fwrite(a, sprintf('t%d.csv', 1), append = TRUE))
         plain <- slow('plain', 1)",
    );
    sandbox.file("raw/w1.csv", "x\n1\n").build();
    sandbox.file("raw/w1.csv", "x\n2\n").build().matches_clean_run().ran(["a", "b"]);
    stays_reused(sandbox.remove("t1.csv"));
}

#[test]
fn a_program_reads_and_writes_by_names_that_it_computes() {
    let sandbox = portable(Flavour::Sweave, "a <- slow('a', system('python3 s.py'))\nreadLines('out/o1.txt')");
    let script = "import os\nos.mkdir('out')\nopen('out/o%d.txt' % 1, 'a').write(open('w%d.txt' % 1).read())";
    sandbox.file("s.py", script).file("w1.txt", "old\n").build();
    sandbox.file("w1.txt", "new\n").build().matches_clean_run().ran(["a"]);
    stays_reused(sandbox.remove("out"));
}

#[test]
fn computed_names_outside_the_workspace_are_followed() {
    let sandbox = portable(
        Flavour::Sweave,
        "a <- slow('a', data.table::fread(sprintf('%s/one/w%d.csv', strrep('.', 2), 1))$x)
         b <- slow('b', system('python3 s.py', intern = TRUE))\nc(a, b)",
    );
    let write = |folder: &str, text: &str| {
        std::fs::create_dir_all(sandbox.outside(folder)).unwrap();
        std::fs::write(sandbox.outside(folder).join("w1.csv"), text).unwrap();
    };
    write("one", "x\nfirst\n");
    write("two", "second");
    sandbox.file("s.py", "print(open('../two/w%d.csv' % 1).read())").build();
    write("one", "x\nthird\n");
    sandbox.build().ran(["a"]);
    write("two", "fourth");
    sandbox.build().ran(["b"]);
    assert!(["third", "fourth"].iter().all(|word| sandbox.read("paper.tex").contains(word)));
}

#[test]
fn temporary_files_pass_between_r_and_programs() {
    let sandbox = portable(
        Flavour::Sweave,
        "from <- tempfile(); to <- tempfile()\nwriteLines(c('b', 'a'), from)
         a <- slow('a', system(paste('sort', from, '>', to)))\nreadLines(to)",
    );
    sandbox.build();
    sandbox.revise("'b', 'a'", "'b', 'c'").build().matches_clean_run().ran(["a"]);
    stays_reused(&sandbox);
}

#[test]
fn forked_workers_append_as_in_a_clean_run() {
    let sandbox = portable(
        Flavour::Sweave,
        "work <- function(i) cat(readLines(paste0('w', i)), file = paste0('o', i), append = TRUE)
         a <- slow('a', parallel::mclapply(1:2, work, mc.cores = 2))",
    );
    sandbox.file("w1", "1\n").file("w2", "2\n").build();
    sandbox.file("w2", "3\n").build().matches_clean_run().ran(["a"]);
    stays_reused(sandbox.remove("o1"));
}

#[test]
fn each_kind_of_compressed_file_comes_back() {
    let sandbox = portable(
        Flavour::Sweave,
        "kinds <- c('gzip', 'bzip2', 'xz', if (exists('zstdfile') && nzchar(extSoftVersion()['zstd'])) 'zstd')
         a <- slow('a', { dir.create('out'); for (kind in kinds) saveRDS(1, file.path('out', kind), compress = kind) })",
    );
    sandbox.build();
    stays_reused(sandbox.remove("out"));
}

#[test]
fn what_r_reads_as_it_starts_is_followed() {
    let sandbox = portable(Flavour::Sweave, "a <- slow('a', Sys.getenv(c('WAVE', 'SITE')))\na");
    sandbox.file(".Renviron", "WAVE=1\n").file(".Rprofile", "source('site.R')\n");
    sandbox.file("site.R", "Sys.setenv(SITE = 'north')\n").build();
    sandbox.edit(".Renviron", "1", "2").build().matches_clean_run();
    sandbox.edit("site.R", "north", "south").build().matches_clean_run();
}

#[test]
fn a_missing_input_that_is_then_supplied_is_found() {
    let sandbox = portable(Flavour::Sweave, "data.table::fread('w.csv')");
    sandbox.try_build(&[]).exits(1);
    sandbox.file("w.csv", "x\n1\n").build().matches_clean_run();
}

#[test]
fn pandocs_indirect_inputs_and_side_files_are_followed() {
    let paper = Paper::new(Flavour::Render).chunk("x <- slow('x', 1)");
    let sandbox = Sandbox::with(&paper.header("output:\n  html_document:\n    theme: null\n    css: a.css"));
    sandbox.config("tracer: portable").file("a.css", "@import url(b.css);").file("b.css", "p { color: red }").build();
    sandbox.edit("b.css", "red", "blue").build().matches_clean_run().ran([]);
    sandbox.revise("theme: null", "self_contained: false").build();
    sandbox.remove("paper_files").build().started_r(0).matches_clean_run();
}

#[test]
fn steps_that_compute_their_names_find_their_order() {
    let sandbox = Sandbox::new();
    let step = |from: &str, to: &str| format!("  - name: {to}\n    run: i=1; cat {from}$i > {to}$i\n");
    sandbox.config(&format!("tracer: portable\nsteps:\n{}{}", step("b", "c"), step("a", "b")));
    for text in ["old", "new"] {
        sandbox.file("a1", text).build();
        assert_eq!(sandbox.read("c1"), text);
    }
    sandbox.remove("b1").remove("c1").build();
    assert_eq!(sandbox.read("c1"), "new");
    assert!(sandbox.build().events("started").is_empty());
}

#[test]
fn a_plain_command_depends_only_on_what_it_names() {
    let sandbox = Sandbox::new();
    sandbox.config("tracer: portable\nsteps:\n  - name: s\n    run: sort in > out").file("in", "a\n").build();
    assert!(sandbox.file("other", "").build().events("started").is_empty());
    sandbox.file("in", "b\n").build();
    assert_eq!(sandbox.read("out"), "b\n");
}

#[test]
fn a_file_that_changes_unseen_is_told_of_and_never_put_back() {
    let sandbox = Sandbox::new();
    sandbox.config("tracer: portable\nsteps:\n  - name: s\n    run: i=1; echo new > d$i").file("d1", "old\n");
    sandbox.build().prints("d1 changed while code ran");
    sandbox.build();
    assert!(sandbox.build().events("started").is_empty());
    assert_eq!(sandbox.read("d1"), "new\n");
}

#[test]
fn a_workspace_too_large_to_survey_runs_its_programs_in_every_build() {
    let sandbox = Sandbox::new();
    sandbox.config("tracer: portable\nsteps:\n  - name: s\n    run: i=1; cat a$i > b").file("a1", "old");
    let folder = tempfile::tempdir().unwrap();
    (0..=50_000).for_each(|number| std::fs::write(folder.path().join(number.to_string()), "").unwrap());
    std::os::unix::fs::symlink(folder.path(), sandbox.path("many")).unwrap();
    for text in ["old", "new"] {
        let output = sandbox.file("a1", text).command(&["build"]).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("holds over 50000 files"));
        assert_eq!(sandbox.read("b"), text);
    }
}
