//! Drives headless Chromium through its debugging pipe.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::watcher::eventually;

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --no-proxy-server --remote-debugging-pipe --window-size=1000,700";

pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    calls: u64,
    session: Option<Value>,
    _profile: TempDir,
}

impl Browser {
    /// `None`, with a note, where no Chromium is installed.
    pub fn open(url: &str) -> Option<Self> {
        let folders: Vec<_> = std::env::split_paths(&std::env::var_os("PATH")?).collect();
        let names = ["chromium", "chromium-browser", "google-chrome"];
        let Some(program) =
            names.iter().flat_map(|name| folders.iter().map(move |at| at.join(name))).find(|at| at.is_file())
        else {
            // Ubuntu has Chromium only as a snap, which `scripts/setup test` does not install.
            assert!(std::env::var_os("CI").is_none(), "CI needs Chromium: run scripts/setup ci");
            eprintln!("skipped: there is no Chromium on the PATH");
            return None;
        };
        let profile = tempfile::tempdir().unwrap();
        // It reads calls from descriptor 3 and answers on 4.
        let mut child = (Command::new("sh").args(["-c", r#"exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#, "sh"]))
            .arg(program)
            .args(FLAGS.split_whitespace())
            .args(geteuid().is_root().then_some("--no-sandbox"))
            // R Markdown's pages ask a distant host for MathJax.
            .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .process_group(0)
            .spawn()
            .unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let mut browser = Self { child, replies, calls: 0, session: None, _profile: profile };
        let target = browser.call("Target.createTarget", json!({ "url": url }))["targetId"].take();
        let mut attached = browser.call("Target.attachToTarget", json!({ "targetId": target, "flatten": true }));
        browser.session = Some(attached["sessionId"].take());
        Some(browser)
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": parameters });
        self.session.iter().for_each(|session| call["sessionId"] = session.clone());
        self.child.stdin.as_mut().unwrap().write_all(format!("{call}\0").as_bytes()).unwrap();
        loop {
            let mut bytes = Vec::new();
            self.replies.read_until(0, &mut bytes).unwrap();
            let mut reply: Value =
                serde_json::from_slice(bytes.strip_suffix(&[0]).expect("Chromium has gone")).unwrap();
            if reply["id"] == self.calls {
                return reply["result"].take();
            }
        }
    }

    /// The value of some JavaScript, in which `$` finds an element and `inner` is the window of the document.
    pub fn run(&mut self, script: &str) -> Value {
        let expression = format!(
            "{{ const $ = (selector) => document.querySelector(selector), inner = $('iframe')?.contentWindow; {script} }}"
        );
        self.call("Runtime.evaluate", json!({ "expression": expression, "returnByValue": true }))["result"]["value"]
            .take()
    }

    #[track_caller]
    pub fn wait_until(&mut self, condition: &str) {
        eventually(condition, || self.run(condition) == true);
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.child), Signal::KILL).ok();
        self.child.wait().ok();
    }
}
