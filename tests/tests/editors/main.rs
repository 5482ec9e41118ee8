//! End-to-end tests of what editors and viewers rely on, and of the hint about scripts that are no part of the build.

mod kept;
mod makers;
mod messages;
mod synctex;

use orchestrate_tests::Sandbox;

fn project(config: &str, files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.config(config);
    files.iter().for_each(|(name, text)| _ = sandbox.file(name, text));
    sandbox
}

/// A document whose body starts on line 3.
fn article(body: &str) -> String {
    format!("\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n")
}

/// What a program prints in the workspace. It must succeed.
#[track_caller]
fn output_of(sandbox: &Sandbox, program: &str, arguments: &[&str]) -> String {
    let output = sandbox.program(program).args(arguments).output().unwrap();
    assert!(output.status.success(), "{program}: {output:?}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}
