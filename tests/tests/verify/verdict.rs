//! Small documents whose lines are easy to count, and what `verify --json` says of them.

use std::collections::BTreeMap;
use std::time::SystemTime;

use orchestrate_tests::Sandbox;
use serde_json::Value;

/// A Sweave document whose code starts on line 3.
pub fn sweave(code: &str) -> String {
    format!("\\documentclass{{article}}\\begin{{document}}\n<<echo=FALSE>>=\n{code}\n@\n\\end{{document}}\n")
}

/// A workspace with that as `paper.Rnw`.
pub fn paper(code: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.file("paper.Rnw", sweave(code));
    sandbox
}

#[track_caller]
pub fn weave(sandbox: &Sandbox) -> &Sandbox {
    sandbox.run(&["build", "--weave-only"]).exits(0);
    sandbox
}

/// Each file's bytes and modification time.
pub fn state(sandbox: &Sandbox) -> BTreeMap<String, (Vec<u8>, SystemTime)> {
    let files = sandbox.files().into_iter().filter(|(name, path)| !name.starts_with(".orchestrate") && path.is_file());
    files
        .map(|(name, path)| (name, (std::fs::read(&path).unwrap(), path.metadata().unwrap().modified().unwrap())))
        .collect()
}

pub struct Verdict(pub Value);

#[track_caller]
pub fn verify(sandbox: &Sandbox) -> Verdict {
    verify_with(sandbox, &["--weave-only"])
}

#[track_caller]
pub fn verify_with(sandbox: &Sandbox, arguments: &[&str]) -> Verdict {
    let run = sandbox.run(&[&["verify", "--json"], arguments].concat());
    let report: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("no report: {}", run.stderr));
    run.exits(if report["success"] == true { 0 } else { 1 });
    Verdict(report)
}

impl Verdict {
    /// The findings are exactly these, each as `file:line cause`.
    #[track_caller]
    pub fn finds(self, expected: &[&str]) -> Self {
        let describe = |finding: &Value| {
            let file = finding["file"].as_str().or(finding["unit"].as_str()).unwrap();
            let line = finding["line"].as_u64().map_or(String::new(), |line| format!(":{line}"));
            format!("{file}{line} {}", finding["cause"].as_str().unwrap())
        };
        let found: Vec<String> = self.0["findings"].as_array().unwrap().iter().map(describe).collect();
        assert_eq!(found, expected, "{:#}\n{:#}", self.0["findings"], self.0["notes"]);
        self
    }

    #[track_caller]
    pub fn passes(self) -> Self {
        self.finds(&[])
    }

    /// The part of the report at a JSON pointer holds `text`.
    #[track_caller]
    pub fn has(self, pointer: &str, text: &str) -> Self {
        let part = self.0.pointer(pointer).map(Value::to_string).unwrap_or_default();
        assert!(part.contains(text), "no {text:?} at {pointer} in {:#}", self.0);
        self
    }
}
