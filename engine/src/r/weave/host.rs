//! Serves the R package inside a build, where the expression around a call must come to depend on what the call does.

use std::path::Path;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::Flow;
use super::session::{Running, Session};
use crate::disk::Disk;
use crate::disk::file_tracer::Access;
use crate::language::rds::{Node, Reply};
use crate::model::diagnostic::Result;
use crate::model::file::{Effect, State};
use crate::model::subject::{Read, Subject};
use crate::model::trace::Origin;
use crate::model::variable::SEED;
use crate::r::service::{self, Host};

impl Session<'_> {
    pub(super) fn answer_service(&mut self, request: &Node) -> Flow<()> {
        let reply = match request.get("verb").string().as_str() {
            "begin" => {
                self.job.ledger.lock().captures.push(Vec::new());
                Reply::Null
            }
            "expire" => {
                self.expire_at(request.get("time").number());
                Reply::Null
            }
            _ => service::answer(self, request),
        };
        Ok(self.r.pipes.reply(&reply)?)
    }

    /// A trace has no age limit of its own. So the expression gets a read that never holds: it runs in each weave,
    /// and `cache()` decides.
    fn expire_at(&mut self, time: f64) {
        self.expires = Some(self.expires.map_or(time, |earlier| earlier.min(time)));
        self.note_service_read(Read::new(Subject::Extra, Fingerprint::of("max_age")));
    }

    fn note_service_read(&mut self, read: Read) {
        if self.caller().is_some() && !self.service_reads.contains(&read) {
            self.service_reads.push(read);
        }
    }

    fn caller(&self) -> Option<&Running> {
        self.chunks.last()?.running.as_ref()
    }
}

impl Host for Session<'_> {
    fn disk(&self) -> &Arc<Disk> {
        self.job.disk
    }

    fn may_write(&self) -> bool {
        true
    }

    fn tracks(&self, path: &Path) -> bool {
        self.job.ledger.lock().is_ordinary(&self.job.disk.name(path))
    }

    fn current(&mut self, subject: &Subject) -> Result<Fingerprint> {
        match subject.file() {
            Some(_) => self.job.ledger.lock().current(subject),
            None => Ok(self.job.disk.fingerprint(subject, &[]).unwrap_or_default()),
        }
    }

    fn adopt(&mut self, reads: &[Read], effects: &[Effect]) -> Result<bool> {
        let (disk, ledger) = (self.job.disk, self.job.ledger);
        for read in reads {
            let path = read.subject.file().map(|name| disk.path(name));
            match (&read.subject, path) {
                (Subject::File(_), Some(path)) => ledger.lock().note(Access::Read(path))?,
                (Subject::Listing(..), Some(path)) => ledger.lock().note(Access::List(path))?,
                (_, Some(path)) => ledger.lock().note(Access::Probe(path))?,
                (_, None) => {
                    ledger.lock().note_inputs([read]);
                    self.note_service_read(read.clone());
                }
            }
        }
        // The ledger moves an earlier output out of sight when it is claimed, so each is put back.
        for Effect { name, state } in effects {
            let path = disk.path(name);
            ledger.lock().note(match state {
                State::Folder => Access::MakeFolder(path.clone()),
                State::Absent => Access::Remove(path.clone()),
                _ => Access::Write { path: path.clone(), keeps_content: false },
            })?;
            if disk.state(&path) != *state && !state.restore(&path, &disk.store)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn accesses(&mut self, _: &Node) -> Vec<Access> {
        self.job.ledger.lock().captures.pop().unwrap_or_default()
    }

    fn origin(&self) -> Origin {
        Session::origin(self, self.caller().map(|running| &*running.step))
    }

    fn is_forced(&self) -> bool {
        self.job.always || self.caller().is_some_and(|running| running.step.is_forced)
    }

    fn is_unseeded(&self) -> bool {
        self.mirror.variables.get(SEED).is_none_or(|seed| seed.value.generator.is_some_and(|(_, seeded)| !seeded))
    }
}
