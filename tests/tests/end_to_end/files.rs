//! Files, whoever reads or writes them. What the portable tracer can see is tested with both tracers.

use orchestrate_tests::{Flavour, Sandbox};

use crate::case::{Case, paper, sweave};

#[track_caller]
fn with_each_tracer(flavour: Flavour, text: &str, files: &[(&str, &str)], steps: impl Fn(Case) -> Case) {
    for tracer in ["auto", "portable"] {
        println!("with the {tracer} tracer");
        let prepare = |sandbox: &Sandbox| {
            sandbox.config(&format!("tracer: {tracer}"));
            files.iter().for_each(|(name, text)| _ = sandbox.file(name, text));
        };
        steps(Case::prepared(flavour, text, prepare)).settles();
    }
}

#[test]
fn readers_in_r_in_compiled_code_and_in_other_programs_are_seen() {
    let paper = "a <- slow('a', read.csv(paste0('a', '.csv')))\n b <- slow('b', data.table::fread('b.csv')$x)
                 c <- slow('c', system('wc -l < c.txt', intern = TRUE))\n list(a, b, c)";
    with_each_tracer(Flavour::Sweave, paper, &[("a.csv", "x\n1\n"), ("b.csv", "x\n2\n"), ("c.txt", "3\n")], |case| {
        case.after(|sandbox| sandbox.file("a.csv", "x\n1\n").file("b.csv", "x\n2\n"), [])
            .after(|sandbox| sandbox.file("a.csv", "x\n7\n").file("b.csv", "x\n3\n"), ["a", "b"])
            .after(|sandbox| sandbox.file("b.csv", "x\n8\n").file("c.txt", "3\n4\n"), ["b", "c"])
    });
}

#[test]
fn under_the_kernels_tracer_compiled_code_depends_only_on_what_it_reads() {
    Case::new(Flavour::Sweave, "b <- slow('b', data.table::fread('b.csv')$x)", &[("b.csv", "x\n2\n")])
        .after(|sandbox| sandbox.file("a.csv", "x\n7\n"), []);
}

#[test]
fn absent_files_listings_globs_and_sizes_are_inputs() {
    let paper = "a <- slow('a', file.exists('in/new.csv'))\n b <- slow('b', list.files('in', 'csv$'))
                 c <- slow('c', Sys.glob('in/*.txt'))\n d <- slow('d', file.size('in/old.csv'))\n e <- slow('e', file.exists('in/old.csv'))\n list(a, b, c, d)";
    with_each_tracer(Flavour::Sweave, paper, &[("in/old.csv", "1\n")], |case| {
        case.after(|sandbox| sandbox.file("in/note.txt", ""), ["c"])
            .after(|sandbox| sandbox.file("in/new.csv", "").file("in/old.csv", "123\n"), ["a", "b", "d"])
    });
}

#[test]
fn appends_renames_and_scratch_files_end_as_in_a_clean_run() {
    let paper = "dir.create('out')\n cat('a\\n', file = 'out/log.txt', append = TRUE)
                 done <- slow('more', { writeLines('b', 'scratch'); file.append('out/log.txt', 'scratch'); unlink('scratch') })
                 file.rename('out/log.txt', 'out/final.txt')\n c(readLines('out/final.txt'), 1)";
    with_each_tracer(Flavour::Knitr, paper, &[], |case| {
        case.edit("), 1)", "), 2)", []).after(|sandbox| sandbox.remove("out"), []).edit("cat('a", "cat('z", ["more"])
    });
}

#[test]
fn a_file_written_by_another_program_comes_back() {
    with_each_tracer(
        Flavour::Sweave,
        "done <- slow('sort', system('sort in.txt > out.txt'))\n c(readLines('out.txt'), 1)",
        &[("in.txt", "b\na\n")],
        |case| case.after(|sandbox| sandbox.remove("out.txt").revise("), 1)", "), 2)"), []),
    );
}

#[test]
fn a_rendered_page_follows_its_style_sheet() {
    for tracer in ["auto", "portable"] {
        let paper = paper(Flavour::Render, "x <- slow('x', 1)\n plot(x)")
            .header("output:\n  html_document:\n    theme: null\n    css: page.css");
        let sandbox = Sandbox::with(&paper);
        sandbox.config(&format!("tracer: {tracer}")).file("page.css", "p { color: red }\n").build();
        sandbox.edit("page.css", "red", "blue").build().ran([]).matches_clean_run();
        sandbox.remove("paper.html").build().started_r(0).matches_clean_run();
    }
}

#[test]
fn a_listing_does_not_show_the_documents_own_outputs() {
    sweave("before <- slow('before', list.files(pattern = 'txt'))\n writeLines('a', 'a.txt')\n c(before, list.files(pattern = 'txt'), 1)")
        .edit("), 1)", "), 2)", [])
        .settles();
}

#[test]
fn the_authors_own_cache_file_does_not_go_stale() {
    sweave("k <- 1\n if (!file.exists('fit.rds')) saveRDS(slow('fit', k), 'fit.rds')\n readRDS('fit.rds')")
        .edit("k <- 1", "k <- 2", ["fit"])
        .settles();
}

#[test]
fn a_file_that_nothing_writes_any_more_is_kept_and_not_found() {
    let case = sweave("saveRDS(1, 'n.rds')\n x <- 1").0;
    case.revise("saveRDS(1, 'n.rds')", "y <- 1").build();
    assert!(case.has("n.rds"));
    case.revise("x <- 1", "readRDS('n.rds')")
        .run(&["build", "--weave-only"])
        .exits(1)
        .says("n.rds is left from an earlier build");
    assert!(case.has("n.rds"));
}

#[test]
fn a_sourced_script_counts_function_by_function() {
    let script = "f <- function() 1\ng <- function() 2\n";
    Case::new(Flavour::Sweave, "for (file in list.files('R', full.names = TRUE)) source(file)\n a <- slow('a', f())\n b <- slow('b', g())\n c(a, b)", &[("R/code.R", script)])
        .after(|sandbox| sandbox.edit("R/code.R", "() 2", "() 3").file("R/more.R", "h <- function() 4\n"), ["b"]);
}

#[test]
fn a_chunk_in_another_language_is_reused_too() {
    let paper = "-- engine='bash'\n echo shell >> runs.log; sleep 0.3; sort in.txt | tee out.txt\n --\n c(readLines('out.txt'), 1)";
    Case::new(Flavour::Knitr, paper, &[("in.txt", "b\na\n")])
        .edit("), 1)", "), 2)", [])
        .after(|sandbox| sandbox.file("in.txt", "c\n"), ["shell"]);
}

#[test]
fn a_python_chunk_is_reused_and_follows_its_data() {
    let paper = "-- engine='python', python.reticulate=FALSE, engine.path='python3'
                 import time; time.sleep(0.3); open('runs.log', 'a').write('python'); print(open('in.txt').read())\n --\n 1 + 1";
    Case::new(Flavour::Knitr, paper, &[("in.txt", "a\n")])
        .edit("1 + 1", "1 + 2", [])
        .after(|sandbox| sandbox.file("in.txt", "b\n"), ["python"]);
}

#[test]
fn a_link_is_followed_to_its_new_target() {
    let case = Case::prepared(Flavour::Sweave, "r <- slow('r', readLines('data'))\n r", |sandbox| {
        std::os::unix::fs::symlink("one", sandbox.file("one", "first\n").file("two", "second\n").path("data")).unwrap();
    });
    std::os::unix::fs::symlink("two", case.0.remove("data").path("data")).unwrap();
    case.0.build().ran(["r"]);
    assert!(case.0.read("paper.tex").contains("second"));
}

#[test]
fn a_moved_workspace_keeps_its_results_but_not_its_old_paths() {
    Case::new(
        Flavour::Sweave,
        "path <- slow('path', normalizePath('n.txt'))\n n <- slow('n', readLines('n.txt'))\n c(n, readLines(path))",
        &[("n.txt", "1\n")],
    )
    .after(|sandbox| sandbox.move_to("elsewhere"), ["path"])
    .settles();
}

#[test]
fn an_edit_that_keeps_the_size_and_time_is_seen() {
    let case = Case::new(Flavour::Sweave, "n <- slow('n', readLines('n.txt'))\n n", &[("n.txt", "1\n")]);
    let modified = case.0.path("n.txt").metadata().unwrap().modified().unwrap();
    std::fs::File::options()
        .write(true)
        .open(case.0.file("n.txt", "2\n").path("n.txt"))
        .unwrap()
        .set_modified(modified)
        .unwrap();
    case.after(|sandbox| sandbox, ["n"]);
}

#[test]
fn a_file_that_was_just_written_can_be_given_a_time() {
    let text =
        "{ writeLines('a', 'a.txt'); Sys.setFileTime('a.txt', '2020-06-01') }\n format(file.mtime('a.txt'), '%Y')";
    Sandbox::with(&paper(Flavour::Sweave, text)).build().matches_clean_run();
}

#[test]
fn code_that_resolves_a_link_follows_its_target() {
    let text = "file.symlink('one.txt', 'latest')\n r <- slow('r', basename(normalizePath('latest')))\n r";
    Case::new(Flavour::Sweave, text, &[("one.txt", "same"), ("two.txt", "same")]).edit("one.txt", "two.txt", ["r"]);
}

#[test]
fn a_script_that_a_shell_takes_in_names_its_variables() {
    let text = "r <- slow('r', system('sh main.sh', intern = TRUE))\n r";
    Case::new(Flavour::Sweave, text, &[("main.sh", ". ./settings\n"), ("settings", "echo \"wave $WAVE\"\n")])
        .after(|sandbox| sandbox.env("WAVE", "2"), ["r"]);
}

#[cfg(target_os = "linux")]
#[test]
fn data_in_shared_memory_is_an_input_and_the_programs_own_objects_there_are_not() {
    let data = tempfile::NamedTempFile::new_in("/dev/shm").unwrap();
    std::fs::write(&data, "old\n").unwrap();
    let script = "from multiprocessing import Lock, shared_memory
lock, memory = Lock(), shared_memory.SharedMemory(create=True, size=8)
shared_memory.SharedMemory(memory.name).close()
memory.unlink()";
    let text = format!(
        "a <- slow('a', readLines('{}'))\n b <- slow('b', system('python3 share.py'))\n c(a, b, 1)",
        data.path().display()
    );
    let case = Case::new(Flavour::Sweave, &text, &[("share.py", script)]).settles();
    std::fs::write(&data, "new\n").unwrap();
    case.after(|sandbox| sandbox, ["a"]).settles();
}
