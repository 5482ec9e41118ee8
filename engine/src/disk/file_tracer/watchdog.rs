//! A process that outlives us just long enough to kill a child's process group and its daemons, however we end.
//!
//! The kernel's parent-death signal reaches only the direct child, and not the workers that it has forked.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

/// Reads the group's id, then waits for its input to close, which happens only at our death. Then it kills the group,
/// and all that bear the tag. A dying process may still fork, or add a file to the folder, hence the further tries.
const SCRIPT: &str = r#"trap '' HUP INT TERM
read -r group && { read -r _; kill -s KILL -- "-$group"; }
[ -z "$2" ] || for _ in 1 2 3; do
  for found in $(command -p grep -ls "^Max file locks  *$2 " /proc/[0-9]*/limits); do
    found=${found#/proc/}
    kill -s KILL "${found%/limits}"
  done
done
[ -z "$1" ] || command -p rm -rf -- "$1" || { command -p sleep 1; command -p rm -rf -- "$1"; }"#;

/// Dropping it calls the watch off.
pub struct Watchdog(Child);

impl Watchdog {
    /// `folder` is removed after the kill.
    pub fn start(folder: Option<&Path>, tag: Option<u64>) -> io::Result<Self> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", SCRIPT, "orchestrate-watchdog"]).arg(folder.unwrap_or(Path::new("")));
        command.args(tag.map(|tag| tag.to_string())).env_clear().current_dir("/");
        // In a group of its own, so that a kill of ours spares it.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        command.spawn().map(Self)
    }

    pub fn watch(&mut self, group: u32) -> io::Result<()> {
        self.0.stdin.as_mut().map_or(Ok(()), |pipe| pipe.write_all(format!("{group}\n").as_bytes()))
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
