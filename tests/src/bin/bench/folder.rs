//! A scratch folder in which commands are timed.

use std::ffi::OsStr;
use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

pub struct Folder {
    folder: TempDir,
    source: String,
}

fn median(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[seconds.len() / 2]
}

/// The median time of each run. They take turns, so that a machine whose speed drifts favours none.
pub fn in_turns<const N: usize>(rounds: usize, runs: [&dyn Fn() -> f64; N]) -> [f64; N] {
    let rounds: Vec<[f64; N]> = (0..rounds).map(|_| runs.map(|run| run())).collect();
    std::array::from_fn(|run| median(rounds.iter().map(|round| round[run]).collect()))
}

impl Folder {
    pub fn with(source: &str, text: &str) -> Self {
        let folder = Self { folder: tempfile::tempdir().unwrap(), source: source.to_owned() };
        folder.write(source, text);
        folder
    }

    pub fn write(&self, name: &str, text: &str) {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    pub fn time(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> f64 {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(self.folder.path()).env("LC_ALL", "C.UTF-8").stdin(Stdio::null());
        let since = Instant::now();
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
        since.elapsed().as_secs_f64()
    }

    pub fn orchestrate(&self, arguments: &[&str]) -> f64 {
        self.time(std::env::current_exe().unwrap().with_file_name("orchestrate"), arguments)
    }

    pub fn build(&self) -> f64 {
        self.orchestrate(&["build", "--weave-only"])
    }

    /// With an empty store.
    pub fn first_build(&self) -> f64 {
        fs::remove_dir_all(self.folder.path().join(".orchestrate")).ok();
        self.build()
    }

    /// The bytes in the store.
    pub fn stored(&self) -> f64 {
        let usage = Command::new("du").arg("-sb").arg(self.folder.path().join(".orchestrate")).output().unwrap();
        String::from_utf8_lossy(&usage.stdout).split('\t').next().unwrap().parse().unwrap()
    }

    /// With Sweave or knitr.
    pub fn weave(&self) -> f64 {
        let weaver = if self.source.ends_with(".Rnw") { "Sweave" } else { "knitr::knit" };
        self.time("Rscript", &["-e", &format!("{weaver}(commandArgs(TRUE), quiet = TRUE)"), &self.source])
    }

    /// The time of `run` after a new edit. That puts a number after `mark`, which must then be in `output`.
    pub fn after_edit(&self, mark: &str, output: &str, run: impl Fn(&Self) -> f64) -> f64 {
        let text = self.read(&self.source);
        let new = format!("{mark}{}", text.len());
        self.write(&self.source, &text.replace(mark, &new));
        let seconds = run(self);
        let is_pdf = output.ends_with(".pdf");
        is_pdf.then(|| self.time("pdftotext", &[output, "shown.txt"]));
        assert!(self.read(if is_pdf { "shown.txt" } else { output }).contains(&new), "{output} is stale");
        seconds
    }
}
