//! The shared cache: traces and objects go to and come from the folder that `cache.remote` names.
//!
//! Records stay at home. So another checkout weaves each document once, and decides by its own files, R and packages
//! which of the traces hold. A step has only a record, so `steps` makes a trace of that.

mod pull;
mod push;
mod steps;
mod trespass;

use std::sync::atomic::{AtomicBool, Ordering};

pub use orchestrate_store::Remote;
use orchestrate_store::Store;
pub use pull::pull;
pub use push::push;
pub(crate) use steps::key as step_key;
pub(crate) use trespass::trespass;

use crate::model::{Caller, Diagnostic, Result};
use crate::source::Workspace;

/// What a push or a pull did.
#[derive(Debug, Default)]
pub struct Exchange {
    /// The traces that were copied, and those that the other side had already.
    pub traces: usize,
    pub known: usize,
    pub bytes: u64,
    /// Large objects that stay in the remote until they are read.
    pub deferred: usize,
    /// The remote could not be reached, or failed on the way.
    pub is_cut_short: bool,
    pub warnings: Vec<Diagnostic>,
}

fn configured(workspace: &Workspace) -> Option<Remote> {
    workspace.config.cache.remote.as_ref().map(|folder| Remote::at(workspace.root.join(folder)))
}

/// The workspace's remote, for a command that means nothing without one.
pub fn required(workspace: &Workspace) -> Result<Remote> {
    configured(workspace).ok_or_else(|| {
        Diagnostic::new("no shared cache is set")
            .hint("name a shared folder in orchestrate.yaml, as in `cache: { remote: ../lab-cache }`")
    })
}

/// Lets the store fetch what a pull has left in the remote. Only the first failure is reported.
pub(crate) fn connect(store: &Store, workspace: &Workspace, caller: &Caller) {
    let (caller, has_warned) = (caller.clone(), AtomicBool::new(false));
    store.draw_on(configured(workspace), move |error| {
        if !has_warned.swap(true, Ordering::Relaxed) {
            let warning = Diagnostic::new("a value cannot be had from the shared cache, and is computed again");
            caller.notice(None, warning.note(error.to_string()));
        }
    });
}

impl Exchange {
    fn cut_short(&mut self, error: &orchestrate_store::Error) {
        self.is_cut_short = true;
        let warning = Diagnostic::new("the shared cache is not available").note(error.to_string());
        self.warnings.push(warning.hint("builds work without it; try again once it is mounted and open to you"));
    }

    /// One warning for all the results that were left out for one kind of reason.
    fn left_out(&mut self, why: &str, mut cases: Vec<String>) {
        const SHOWN: usize = 5;
        if !cases.is_empty() {
            let count = if cases.len() == 1 { "1 result".into() } else { format!("{} results", cases.len()) };
            cases.sort();
            cases.dedup();
            cases.truncate(SHOWN);
            self.warnings.push(Diagnostic { notes: cases, ..Diagnostic::new(format!("{count} {why}")) });
        }
    }
}
