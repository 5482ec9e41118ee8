//! The wheel and the archive that `scripts/dist` has built.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use orchestrate_tests::Sandbox;
use regex::Regex;

use crate::{as_newcomer, builds_example, builds_the_examples, output_of};

/// As docs/install.md promises.
const OLDEST_GLIBC: u32 = 17;

fn given(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect("run this through scripts/dist").into()
}

fn product(ending: &str) -> PathBuf {
    let mut files = fs::read_dir(given("ORCHESTRATE_DIST")).unwrap().map(|entry| entry.unwrap().path());
    files.find(|path| path.to_str().unwrap().ends_with(ending)).unwrap()
}

fn python() -> PathBuf {
    output_of(Command::new("python3").args(["-c", "import sys; print(sys.executable)"])).trim().into()
}

#[track_caller]
fn assert_is_this_version(program: &Path) {
    let version = output_of(Command::new(program).arg("--version"));
    assert_eq!(version.trim(), concat!("orchestrate ", env!("CARGO_PKG_VERSION")));
}

/// Unpacks the archive as the manual says, and returns the prefix.
fn unpack(sandbox: &Sandbox) -> PathBuf {
    let prefix = sandbox.outside("local");
    fs::create_dir(&prefix).unwrap();
    output_of(
        Command::new("tar").arg("-xf").arg(product(".tar.gz")).arg("--strip-components=1").arg("-C").arg(&prefix),
    );
    prefix
}

#[test]
#[ignore = "needs scripts/dist"]
fn pip_installs_the_wheel_without_rust_and_it_builds_the_examples() {
    let sandbox = Sandbox::new();
    let programs = sandbox.outside("fresh/bin");
    output_of(as_newcomer(&sandbox, python()).args(["-m", "venv"]).arg(sandbox.outside("fresh")));
    output_of(as_newcomer(&sandbox, programs.join("pip")).args(["install", "--no-index"]).arg(product(".whl")));
    assert_is_this_version(&programs.join("orchestrate"));
    builds_the_examples(&programs.join("orchestrate"));
}

#[test]
#[ignore = "needs scripts/dist"]
fn uv_installs_the_wheel_as_a_tool() {
    let sandbox = Sandbox::new();
    let mut uv = as_newcomer(&sandbox, given("ORCHESTRATE_UV"));
    output_of(uv.args(["tool", "install", "--offline", "--python"]).arg(python()).arg(product(".whl")));
    builds_example(&sandbox.outside("home/.local/bin/orchestrate"), "report", &["report.html"]);
}

#[test]
#[ignore = "needs scripts/dist"]
fn the_archive_has_the_program_with_its_completions_and_man_pages() {
    let sandbox = Sandbox::new();
    let prefix = unpack(&sandbox);
    assert_is_this_version(&prefix.join("bin/orchestrate"));
    let complete = "source share/bash-completion/completions/orchestrate; COMP_WORDS=(orchestrate ver); COMP_CWORD=1
        _orchestrate orchestrate ver orchestrate; echo $COMPREPLY";
    assert_eq!(output_of(Command::new("bash").args(["-c", complete]).current_dir(&prefix)), "verify\n");
    for shell in ["zsh/site-functions/_orchestrate", "fish/vendor_completions.d/orchestrate.fish"] {
        assert!(fs::read_to_string(prefix.join("share").join(shell)).unwrap().contains("cache-dir"));
    }
    let page = output_of(Command::new("man").arg("-M").arg(prefix.join("share/man")).arg("orchestrate-build"));
    assert!(page.contains("--weave-only"), "{page}");
    output_of(Command::new("sha256sum").args(["--check", "SHA256SUMS"]).current_dir(given("ORCHESTRATE_DIST")));
}

#[test]
#[ignore = "needs scripts/dist"]
fn the_program_needs_only_an_old_glibc() {
    let sandbox = Sandbox::new();
    let headers = output_of(Command::new("objdump").arg("-p").arg(unpack(&sandbox).join("bin/orchestrate")));
    let all = |pattern: &str| -> Vec<String> {
        Regex::new(pattern).unwrap().captures_iter(&headers).map(|found| found[1].to_owned()).collect()
    };
    let newest = all(r"GLIBC_2\.(\d+)").iter().map(|minor| minor.parse::<u32>().unwrap()).max().unwrap();
    assert!(newest <= OLDEST_GLIBC, "it needs glibc 2.{newest}");
    let of_glibc = Regex::new(r"^(lib(c|m|dl|pthread|rt|util)\.so|ld-linux)").unwrap();
    assert!(all(r"NEEDED +(\S+)").iter().all(|library| of_glibc.is_match(library)), "{headers}");
    assert!(product(".whl").to_str().unwrap().contains(&format!("manylinux_2_{OLDEST_GLIBC}_")));
}
