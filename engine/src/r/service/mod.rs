//! Answers the R package: `cache()`, `value()` and `restore()`. `r/R/api-service.R` is the other end.
//!
//! A request is a list with a `verb`. Values travel in files that it names. In a build it comes through the runtime's
//! channel, and at the console through the binary; [`Host`] is what differs between the two.

mod accesses;
mod entries;
pub mod package;
mod stored;

use std::path::Path;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use crate::disk::{Access, Disk};
use crate::language::{FromR, Node, Reply};
use crate::model::protocol::Service;
use crate::model::{Diagnostic, Effect, Origin, Read, Result, Subject};

/// The `unit` in the origin of each entry that `cache()` stores.
pub const UNIT: &str = "cache()";

/// Where R runs.
pub trait Host {
    fn disk(&self) -> &Arc<Disk>;

    /// Whether the store may be written now.
    fn may_write(&self) -> bool;

    /// Whether a path is the author's, and so can be an input or an output.
    fn tracks(&self, path: &Path) -> bool;

    /// The fingerprint that the running code would find.
    fn current(&mut self, subject: &Subject) -> Result<Fingerprint> {
        Ok(self.disk().fingerprint(subject, &[]).unwrap_or_default())
    }

    /// The code around the call depends on `reads`, and has had `effects`. `false` if that cannot be arranged.
    fn adopt(&mut self, _reads: &[Read], _effects: &[Effect]) -> Result<bool> {
        Ok(true)
    }

    /// The accesses of the call that has just ended.
    fn accesses(&mut self, request: &Node) -> Vec<Access>;

    /// Where the call stands.
    fn origin(&self) -> Origin {
        Origin::default()
    }

    /// Whether the author asked for everything here to run again.
    fn is_forced(&self) -> bool {
        false
    }

    /// Whether the random generator is known to have no seed behind it.
    fn is_unseeded(&self) -> bool {
        false
    }
}

/// A problem is an answer too: R signals it as a condition.
pub fn answer(host: &mut dyn Host, request: &Node) -> Reply {
    parse(request).and_then(|parsed| serve(host, parsed)).unwrap_or_else(|problem| refusal(&problem))
}

pub(crate) fn parse<T: FromR>(request: &Node) -> Result<T> {
    T::from_r(request).map_err(|error| {
        Diagnostic::new(format!("this orchestrate cannot follow the R package: {error}"))
            .hint("run `orchestrate r-package install` again")
    })
}

fn serve(host: &mut dyn Host, request: Service) -> Result<Reply> {
    match request {
        Service::Find(request) => entries::find(host, &request),
        Service::Keep(request) => entries::keep(host, &request),
        Service::Scope(request) => stored::scope(host, request),
        Service::Object(request) => stored::object(host, request),
        Service::Install { r, library } => package::provide(&r, &library),
        // Only a build has a use for these, and its host has seen to them.
        Service::Begin { .. } | Service::Expire { .. } => Ok(Reply::Null),
    }
}

pub(crate) fn refusal(problem: &Diagnostic) -> Reply {
    let lines = [&problem.message].into_iter().chain(&problem.notes).chain(&problem.hint);
    Reply::named([("problem", Reply::strings(lines))])
}
