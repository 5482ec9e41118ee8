//! Writes what `sbatch` is given: its arguments and the batch script.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use super::job_files::{OUTPUT, SCRIPT};
use crate::source::config::Resources;

fn replace(text: &OsStr, byte: u8, by: &str) -> Vec<u8> {
    text.as_bytes().split(|found| *found == byte).collect::<Vec<_>>().join(by.as_bytes())
}

fn quoted(text: impl AsRef<OsStr>) -> Vec<u8> {
    [b"'", replace(text.as_ref(), b'\'', r"'\''").as_slice(), b"'"].concat()
}

pub(super) fn job_name(unit: &str) -> String {
    // Commands take lists of names with commas between them.
    format!("orchestrate:{}", unit.chars().take(100).collect::<String>().replace([',', '|', '\n'], "_"))
}

/// The clusters that `sbatch` chooses among, if it is told of any. `squeue` reads `SLURM_CLUSTERS` by itself.
pub(super) fn clusters(resources: &Resources) -> Option<String> {
    let named = |option: &String| {
        ["--clusters=", "--cluster="].iter().find_map(|it| option.strip_prefix(it)).map(str::to_owned)
    };
    resources.options.iter().rev().find_map(named).or_else(|| std::env::var("SBATCH_CLUSTERS").ok())
}

/// The preamble is the author's own shell code. All else is quoted.
pub(super) fn text(preamble: &[String], root: &Path, program: &Path, folder: &Path) -> Vec<u8> {
    // After the first command, `sbatch` looks for no directives.
    let lines = [
        b"#!/usr/bin/env bash\nset -e".to_vec(),
        [b"cd ".to_vec(), quoted(root)].concat(),
        preamble.join("\n").into_bytes(),
        [b"exec ".to_vec(), quoted(program), b" job ".to_vec(), quoted(folder), b"\n".to_vec()].concat(),
    ];
    lines.join(&b'\n')
}

pub(super) fn arguments(unit: &str, resources: &Resources, folder: &Path) -> Vec<OsString> {
    let Resources { partition, account, time, mem, cpus, options, .. } = resources;
    let cpus = &cpus.map(|count| count.to_string());
    let named = [("partition", partition), ("account", account), ("time", time), ("mem", mem), ("cpus-per-task", cpus)];
    let named = named.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value.as_ref()?)));
    let usual = ["--nodes=1", "--ntasks=1", "--export=ALL"].map(str::to_owned);
    // These come last, where they win: we could not follow the job without them.
    let ours = [format!("--job-name={}", job_name(unit)), "--open-mode=append".to_owned()];
    // `%` starts a pattern in this path, unless the path has a backslash, which Slurm takes out.
    let output = folder.join(OUTPUT).into_os_string();
    let output = match output.as_bytes().contains(&b'\\') {
        true => replace(&output, b'\\', r"\\"),
        false => replace(&output, b'%', "%%"),
    };
    let output = OsString::from_vec([b"--output=".as_slice(), &output].concat());
    let texts = usual.into_iter().chain(named).chain(options.iter().cloned()).chain(ours);
    texts.map(OsString::from).chain([output, folder.join(SCRIPT).into()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_reach_the_job_as_they_are() {
        let odd = Path::new("/it's $HOME `a` \"b\"\n*");
        let script = OsString::from_vec(text(&["echo first".into()], Path::new("/"), Path::new("echo"), odd));
        let output = std::process::Command::new("bash").arg("-c").arg(script).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), format!("first\njob {}\n", odd.display()));
    }

    #[test]
    fn each_value_is_one_argument() {
        let resources = Resources { partition: Some("a b; c".into()), ..Resources::default() };
        let arguments = arguments("x,y.R", &resources, Path::new("/100%j"));
        for wanted in ["--partition=a b; c", "--job-name=orchestrate:x_y.R", "--output=/100%%j/output"] {
            assert!(arguments.contains(&wanted.into()), "{wanted} in {arguments:?}");
        }
    }
}
