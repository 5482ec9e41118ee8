//! The shared cache, between two checkouts at different paths and with different homes.

mod steps;

use std::fs;
use std::path::{Path, PathBuf};

use orchestrate_tests::{Flavour, Paper, Run, Sandbox};

fn cache<'a>(sandbox: &'a Sandbox, command: &str) -> Run<'a> {
    sandbox.run(&["cache", command])
}

fn checkout(paper: &Paper, remote: &Path) -> Sandbox {
    let sandbox = Sandbox::with(paper);
    fs::create_dir(sandbox.outside("home")).unwrap();
    sandbox.env("HOME", sandbox.outside("home").to_str().unwrap());
    sandbox.config(&format!("cache: {{ remote: '{}' }}", remote.display())).file("data.csv", "x\n1\n2\n");
    sandbox
}

/// Two checkouts of one paper, and the folder that they share.
struct Lab {
    first: Sandbox,
    second: Sandbox,
    remote: tempfile::TempDir,
}

impl Lab {
    fn new(paper: &Paper) -> Self {
        let remote = tempfile::tempdir().unwrap();
        let (first, second) = (checkout(paper, remote.path()), checkout(paper, remote.path()));
        second.move_to("somewhere else");
        Self { first, second, remote }
    }

    fn pushed(paper: &Paper) -> Self {
        let lab = Self::new(paper);
        lab.first.build();
        cache(&lab.first, "push").exits(0);
        lab
    }
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn large_files(folder: &Path) -> Vec<PathBuf> {
    files(folder).into_iter().filter(|path| path.metadata().unwrap().len() > 500_000).collect()
}

fn large_value() -> Paper {
    Paper::new(Flavour::Sweave)
        .chunk("set.seed(1)\nbig <- slow('big', runif(1e5))\nm <- slow('mean', mean(big))")
        .chunk("m + 1")
}

#[test]
fn a_second_checkout_runs_no_slow_work() {
    for flavour in [Flavour::Sweave, Flavour::Knitr] {
        let paper = Paper::new(flavour)
            .chunk("d <- slow('read', read.csv('data.csv'))\nwrite.csv(slow('write', d * 2), 'twice.csv')")
            .chunk("writeLines(slow('long', as.character(1:30000)), 'long.txt')")
            .figure("plot(slow('plot', d$x))");
        let Lab { first, second, remote: _remote } = Lab::pushed(&paper);
        cache(&first, "push").exits(0).prints("Pushed 0 results");
        cache(&second, "pull").exits(0);
        cache(&second, "pull").exits(0).prints("Pulled 0 results");
        second.build().ran([]).matches_clean_run();
        cache(&second, "push").exits(0);
        second.file("data.csv", "x\n1\n3\n").build().ran(["plot", "read", "write"]);
    }
}

#[test]
fn a_large_value_is_fetched_only_when_read() {
    let lab = Lab::pushed(&large_value());
    let (second, objects) = (&lab.second, lab.second.path(".orchestrate/objects"));
    cache(second, "pull").exits(0).prints("1 large value");
    second.build().ran([]);
    assert!(large_files(&objects).is_empty());
    second.revise("m + 1", "max(big)").build().ran([]).matches_clean_run();
    assert_eq!(large_files(&objects).len(), 1);
}

#[test]
fn a_value_that_is_damaged_or_out_of_reach_is_computed_again() {
    for is_damaged in [true, false] {
        let lab = Lab::pushed(&large_value());
        cache(&lab.second, "pull").exits(0);
        if is_damaged {
            let piece = large_files(lab.remote.path()).pop().unwrap();
            let mut bytes = fs::read(&piece).unwrap();
            bytes[1000] ^= 1;
            fs::write(piece, bytes).unwrap();
        } else {
            fs::remove_dir_all(lab.remote.path()).unwrap();
        }
        let run = lab.second.revise("m + 1", "max(big)").build();
        run.ran(["big"]).prints("cannot be had from the shared cache").matches_clean_run();
    }
}

#[test]
fn damaged_traces_are_passed_over() {
    let lab = Lab::pushed(&large_value());
    files(&lab.remote.path().join("format-1/traces")).iter().for_each(|path| fs::write(path, "junk").unwrap());
    cache(&lab.second, "pull").exits(0).says("damaged").prints("Pulled 0 results");
}

#[test]
fn an_unreachable_remote_is_a_warning_and_an_unset_one_an_error() {
    let sandbox = Sandbox::with(&large_value());
    for command in ["push", "pull"] {
        cache(sandbox.config("cache: { remote: ../unmounted/cache }"), command).exits(0).says("warning");
        cache(sandbox.config(""), command).exits(2).says("no shared cache is set");
    }
    assert!(!sandbox.outside("unmounted").exists());
}

#[test]
fn values_of_environment_variables_stay_at_home() {
    let code = "Sys.setenv(COPY = Sys.getenv('TOKEN'))\nn <- slow('n', nchar(Sys.getenv('COPY')))\nn";
    let lab = Lab::new(&Paper::new(Flavour::Sweave).chunk(code));
    lab.first.env("TOKEN", "opensesame").build();
    cache(&lab.first, "push").exits(0);
    for path in files(lab.remote.path()) {
        assert!(!String::from_utf8_lossy(&fs::read(&path).unwrap()).contains("opensesame"), "{}", path.display());
    }
    cache(&lab.second, "pull").exits(0);
    lab.second.env("TOKEN", "opensesame").build().ran([]).matches_clean_run();
    lab.second.env("TOKEN", "other").build().ran(["n"]);
}

#[test]
fn nothing_is_restored_outside_the_workspace() {
    let code = "writeLines(slow('up', 'a'), '../up.txt')\nwriteLines(slow('out', 'b'), 'out/b.txt')";
    let lab = Lab::new(&Paper::new(Flavour::Sweave).chunk(code));
    lab.first.file("out/keep", "").build();
    cache(&lab.first, "push").exits(0).says("1 result not shared").says("up.txt");
    std::os::unix::fs::symlink(lab.second.outside("home"), lab.second.path("out")).unwrap();
    cache(&lab.second, "pull").exits(0).says("1 result refused").says("out/b.txt");
    lab.second.build().ran(["out", "up"]);
}

#[test]
fn another_version_of_a_package_is_a_miss() {
    let lab = Lab::new(&Paper::new(Flavour::Sweave).chunk("slow('own', 1)\nslow('theirs', tiny::one())"));
    let install = |sandbox: &Sandbox, version: &str| {
        let (source, library) = (sandbox.outside("tiny"), lab.remote.path().join("library"));
        [&source.join("R"), &library].iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
        fs::write(source.join("DESCRIPTION"), format!("Package: tiny\nVersion: {version}\n")).unwrap();
        fs::write(source.join("NAMESPACE"), "export(one)\n").unwrap();
        fs::write(source.join("R/one.R"), "one <- function() 1\n").unwrap();
        let mut command = sandbox.env("R_LIBS", library.to_str().unwrap()).program("R");
        assert!(command.args(["CMD", "INSTALL", "--no-test-load"]).arg(source).output().unwrap().status.success());
    };
    install(&lab.first, "1.0");
    lab.first.build();
    cache(&lab.first, "push").exits(0);
    install(&lab.second, "1.1");
    cache(&lab.second, "pull").exits(0);
    lab.second.build().ran(["theirs"]);
}

#[test]
fn two_checkouts_push_at_once() {
    let lab = Lab::new(&large_value());
    let third = checkout(&large_value(), lab.remote.path());
    let writers = [&lab.first, &third];
    writers.iter().for_each(|sandbox| _ = sandbox.build());
    std::thread::scope(|scope| {
        for sandbox in writers {
            scope.spawn(|| assert_eq!(cache(sandbox, "push").exits(0).stderr, ""));
        }
    });
    assert_eq!(cache(&lab.second, "pull").exits(0).stderr, "");
    lab.second.revise("m + 1", "max(big)").build().ran([]).matches_clean_run();
}
