//! Answers the R package: `cache()`, `value()` and `restore()`. `r/R/api-service.R` is the other end.
//!
//! A request is a list with a `verb`. Values travel in files that it names. In a build it comes through the runtime's
//! channel, and at the console through the binary; [`Host`] is what differs between the two.

mod accesses;
mod entries;
pub mod package;
mod stored;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use crate::disk::Disk;
use crate::disk::file_tracer::Access;
use crate::language::rds::{Node, Reply};
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::file::Effect;
use crate::model::subject::{Read, Subject};
use crate::model::trace::Origin;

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
    let reply = match request.get("verb").string().as_str() {
        "find" => entries::find(host, request),
        "keep" => entries::keep(host, request),
        "scope" => stored::scope(host, request),
        "object" => stored::object(host, request),
        "install" => package::provide(request),
        other => Err(Diagnostic::new(format!("the R package asked for `{other}`, which this orchestrate lacks"))
            .hint("run `orchestrate r-package install` again")),
    };
    reply.unwrap_or_else(|problem| refusal(&problem))
}

pub(crate) fn refusal(problem: &Diagnostic) -> Reply {
    let lines = [&problem.message].into_iter().chain(&problem.notes).chain(&problem.hint);
    Reply::named([("problem", Reply::strings(lines))])
}

fn path_in(request: &Node, field: &str) -> Result<PathBuf> {
    request.get(field).path().ok_or_else(|| Diagnostic::new(format!("the R package's request has no `{field}`")))
}

fn number(value: f64) -> Reply {
    Reply::string(&value.to_string())
}
