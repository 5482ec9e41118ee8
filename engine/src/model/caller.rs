//! Whoever asked for a build: they hear its events, and may stop it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Diagnostic, Event};

/// The caller's side of a build.
#[derive(Clone)]
pub struct Caller {
    pub events: Arc<dyn Fn(Event) + Send + Sync>,
    /// Once set, the build stops as soon as it can.
    pub cancel: Arc<AtomicBool>,
}

impl Caller {
    pub fn silent() -> Self {
        Self { events: Arc::new(|_| ()), cancel: Arc::default() }
    }

    pub fn send(&self, event: Event) {
        (self.events)(event);
    }

    pub fn notice(&self, unit: Option<&str>, diagnostic: Diagnostic) {
        self.send(Event::Notice { unit: unit.map(str::to_owned), diagnostic });
    }

    /// Passes on what a stage wrote to the terminal.
    pub(crate) fn show_output(&self, unit: &str, text: String) {
        if !text.trim().is_empty() {
            self.send(Event::Output { unit: unit.to_owned(), text });
        }
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }
}

/// Why a stage ended early.
#[derive(Debug)]
pub enum Halt {
    Failed(Diagnostic),
    Cancelled,
}

impl<E: Into<Diagnostic>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}
