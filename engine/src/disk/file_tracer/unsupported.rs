//! Stands in for the seccomp tracer on systems that lack it.

use std::io;
use std::process::Command;
use std::sync::Arc;

use super::Observer;

pub enum Supervisor {}

impl Supervisor {
    pub fn attach(_: &mut Command, _: Arc<dyn Observer>) -> io::Result<Self> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "tracing system calls needs Linux on x86_64 or aarch64"))
    }

    pub fn is_complete(&self) -> bool {
        match *self {}
    }

    pub fn stop(&self) {
        match *self {}
    }
}

pub fn explain(error: io::Error) -> io::Error {
    error
}

/// No open is diverted here, so no one needs to know.
pub fn is_closed(_: &std::path::Path) -> bool {
    true
}
