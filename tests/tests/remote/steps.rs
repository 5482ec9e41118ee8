//! Steps and scripts are shared like documents.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use orchestrate_tests::{SLOW, Sandbox};

use crate::{Lab, cache, files, large_files};

impl Lab {
    /// Both have the step `extract`, which logs each run, and what `more` adds to the config.
    fn with_step(command: &str, more: &str) -> Self {
        let lab = Self { first: Sandbox::new(), second: Sandbox::new(), remote: tempfile::tempdir().unwrap() };
        lab.second.move_to("somewhere else");
        for sandbox in lab.both() {
            let remote = lab.remote.path().display();
            let step = format!("steps:\n- name: extract\n  run: echo extract >> runs.log; {command}");
            sandbox.config(&format!("cache: {{ remote: '{remote}' }}\n{step}\n{more}")).file("raw.txt", "2\n1\n");
            sandbox.env("PATH", &std::env::var("PATH").unwrap());
        }
        lab
    }

    fn both(&self) -> [&Sandbox; 2] {
        [&self.first, &self.second]
    }

    fn share(&self) -> &Sandbox {
        self.first.build();
        cache(&self.first, "push").exits(0);
        cache(&self.second, "pull").exits(0);
        &self.second
    }
}

#[test]
fn a_second_checkout_runs_neither_step_nor_script() {
    let lab = Lab::with_step("mkdir -p out; sort raw.txt > out/sorted.txt; ls > out/all.txt", "scripts: [clean.R]");
    let script = format!("{SLOW}\nsaveRDS(slow('clean', scan('out/sorted.txt') * 2), 'clean.rds')\n");
    lab.both().iter().for_each(|sandbox| _ = sandbox.file("clean.R", &script));
    let second = lab.share();
    second.build().ran([]);
    for name in ["out/sorted.txt", "out/all.txt", "clean.rds"] {
        assert_eq!(fs::read(second.path(name)).unwrap(), fs::read(lab.first.path(name)).unwrap(), "{name}");
    }
    assert!(second.build().events("finished").is_empty());
    for sandbox in lab.both() {
        cache(sandbox, "push").exits(0).prints("Pushed 0 results");
        cache(sandbox, "pull").exits(0).prints("Pulled 0 results");
    }
    second.file("raw.txt", "3\n1\n").build().ran(["clean", "extract"]);
    second.file("raw.txt", "2\n1\n").build().ran([]);
    assert_eq!(second.read("out/sorted.txt"), "1\n2\n");
    second.try_build(&["-B", "extract"]).exits(0).ran(["extract"]);
    cache(second, "gc").exits(0);
    cache(second, "check").exits(0);
    second.remove("out").build().ran([]);
}

#[test]
fn another_command_program_or_variable_is_a_miss_and_no_value_is_shared() {
    let lab = Lab::with_step("./tool > out.txt", "");
    let tool = "#!/bin/sh\necho ${#TOKEN}$TOKEN | cksum\n";
    for sandbox in lab.both() {
        sandbox.file("tool", tool).env("TOKEN", "opensesame");
        fs::set_permissions(sandbox.path("tool"), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let second = lab.share();
    let is_told = |path| String::from_utf8_lossy(&fs::read(path).unwrap()).contains("opensesame");
    assert!(!files(lab.remote.path()).into_iter().any(is_told));
    second.env("TOKEN", "other").build().ran(["extract"]);
    second.env("TOKEN", "opensesame").file("tool", format!("{tool}echo more\n")).build().ran(["extract"]);
    second.file("tool", tool).edit("orchestrate.yaml", "./tool", "./tool -v").build().ran(["extract"]);
    second.edit("orchestrate.yaml", " -v", "").build().ran([]);
    assert_eq!(second.read("out.txt"), lab.first.read("out.txt"));
}

#[test]
fn a_step_runs_where_its_place_or_the_files_around_it_matter() {
    let lab = Lab::with_step("pwd > out.txt", "");
    lab.share().build().ran(["extract"]);
    assert!(lab.second.read("out.txt").contains("somewhere else"));

    let lab = Lab::with_step("cat ../beside.txt > out.txt", "");
    fs::write(lab.first.outside("beside.txt"), "one").unwrap();
    fs::write(lab.second.outside("beside.txt"), "two").unwrap();
    lab.share().build().ran(["extract"]);
    assert_eq!(lab.second.read("out.txt"), "two");

    let lab = Lab::with_step("cat raw.txt >> out.txt", "");
    lab.share().file("out.txt", "mine\n").build().ran(["extract"]);
    assert_eq!(lab.second.read("out.txt"), "mine\n2\n1\n");
}

#[test]
fn a_step_that_must_always_run_or_is_too_old_runs() {
    for rule in ["always: true", "max_age: 0s", "cache: false"] {
        let lab = Lab::with_step("sort raw.txt > out.txt", &format!("rules: {{ extract: {{ {rule} }} }}"));
        lab.share().build().ran(["extract"]);
    }
    Lab::with_step("sort raw.txt > out.txt", "rules: { extract: { max_age: 1d } }").share().build().ran([]);
}

#[test]
fn a_step_restores_nothing_outside_the_workspace() {
    let lab = Lab::with_step("sort raw.txt > ../up.txt", "");
    lab.first.build();
    cache(&lab.first, "push").exits(0).says("1 result not shared").says("up.txt");

    // The link is made only after the pull.
    let lab = Lab::with_step("sort raw.txt > out/a.txt", "");
    lab.first.file("out/keep", "");
    fs::create_dir(lab.share().outside("home")).unwrap();
    symlink("../home", lab.second.path("out")).unwrap();
    lab.second.build().ran(["extract"]);
}

#[test]
fn a_large_output_comes_when_it_is_needed_and_a_damaged_one_is_made_again() {
    for is_damaged in [false, true] {
        let lab = Lab::with_step("sort raw.txt > a.txt; head -c 600000 /dev/urandom > large.bin", "");
        assert!(large_files(&lab.share().path(".orchestrate")).is_empty());
        if is_damaged {
            fs::write(large_files(lab.remote.path()).pop().unwrap(), "Pjunk").unwrap();
            lab.second.build().ran(["extract"]).prints("cannot be had from the shared cache");
        } else {
            lab.second.build().ran([]);
        }
        assert_eq!(lab.second.read("large.bin") != lab.first.read("large.bin"), is_damaged);
        assert_eq!(lab.second.read("a.txt"), "1\n2\n");
    }
}
