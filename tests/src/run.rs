//! What one call of the binary did.

use std::fs;
use std::process::Output;

use serde_json::Value;

use crate::Sandbox;

pub struct Run<'a> {
    sandbox: &'a Sandbox,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    /// The tags that `slow` logged, sorted.
    pub slow: Vec<String>,
    pub starts_of_r: usize,
}

fn take_log(path: &std::path::Path) -> Vec<String> {
    let words = fs::read_to_string(path).unwrap_or_default().split_whitespace().map(str::to_owned).collect();
    fs::remove_file(path).ok();
    words
}

impl<'a> Run<'a> {
    /// Takes the logs of what ran since the last call.
    pub fn of(sandbox: &'a Sandbox, output: Output) -> Self {
        let logs = sandbox.files().into_values().filter(|path| path.ends_with("runs.log"));
        let mut slow: Vec<String> = logs.flat_map(|path| take_log(&path)).collect();
        slow.sort();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let starts_of_r = take_log(&sandbox.outside("starts.log")).len();
        Self {
            sandbox,
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
            slow,
            starts_of_r,
        }
    }

    fn describe(&self) -> String {
        let lines = self
            .stdout
            .lines()
            .filter(|line| !line.contains(r#""event":"running""#) && !line.contains(r#""event":"reused""#));
        format!("in {:?}\n{}\n{}", self.sandbox.flavour, lines.collect::<Vec<_>>().join("\n"), self.stderr)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.describe());
        self
    }

    /// Exactly these slow expressions ran.
    #[track_caller]
    pub fn ran<const N: usize>(self, mut tags: [&str; N]) -> Self {
        tags.sort();
        assert_eq!(self.slow, tags, "{}", self.describe());
        self
    }

    #[track_caller]
    pub fn started_r(self, times: usize) -> Self {
        assert_eq!(self.starts_of_r, times, "starts of R {}", self.describe());
        self
    }

    /// Standard error holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} {}", self.describe());
        self
    }

    /// Standard output holds `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no {text:?} {}", self.describe());
        self
    }

    /// The workspace holds just the files that the paper's own tool leaves in an empty folder.
    #[track_caller]
    pub fn matches_clean_run(self) -> Self {
        if let Some(difference) = self.sandbox.difference_from_clean_run(self.code == Some(0)) {
            panic!("{difference} {}", self.describe());
        }
        self
    }

    /// The files whose names match `pattern` are those that the shell `command` leaves in a clean copy.
    #[track_caller]
    pub fn matches(self, command: &str, pattern: &str) -> Self {
        if let Some(difference) = self.sandbox.difference_from(command, pattern) {
            panic!("{difference} {}", self.describe());
        }
        self
    }

    /// The events of one kind that `--json` printed.
    pub fn events(&self, kind: &str) -> Vec<Value> {
        let events = self.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        events.filter(|event| event["event"] == kind).collect()
    }

    /// One field of each event of a kind.
    pub fn fields(&self, kind: &str, field: &str) -> Vec<String> {
        self.events(kind)
            .iter()
            .map(|event| event[field].as_str().map_or_else(|| event[field].to_string(), str::to_owned))
            .collect()
    }
}
