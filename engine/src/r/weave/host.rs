//! Serves the R package inside a build, where the step around a call must come to depend on what the call does.

use std::path::Path;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::Job;
use super::account::Account;
use super::chunks::Running;
use crate::disk::{Access, Disk};
use crate::language::{Node, Reply};
use crate::model::protocol::Service;
use crate::model::{Effect, Origin, Read, Result, SEED, State, Subject};
use crate::r::service::{self, Host};
use crate::reuse::Variables;

pub(super) struct InBuild<'a> {
    pub job: &'a Job<'a>,
    pub running: Option<&'a mut Running>,
    pub variables: &'a Variables,
    pub origin: Origin,
}

impl InBuild<'_> {
    pub fn answer(mut self, request: &Node, account: &mut Account) -> Reply {
        match service::parse(request) {
            Ok(Service::Begin { .. }) => self.job.ledger.lock().captures.push(Vec::new()),
            // A trace has no age limit of its own. So the step gets a read that never holds: it runs in each weave,
            // and `cache()` decides.
            Ok(Service::Expire { time, .. }) => {
                account.expire_at(Some(time));
                self.note_read(Read::new(Subject::Extra, Fingerprint::of("max_age")));
            }
            _ => {}
        }
        service::answer(&mut self, request)
    }

    fn note_read(&mut self, read: Read) {
        if let Some(running) = self.running.as_mut().filter(|running| !running.service_reads.contains(&read)) {
            running.service_reads.push(read);
        }
    }
}

impl Host for InBuild<'_> {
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
            let Some(path) = read.subject.file().map(|name| disk.path(name)) else {
                ledger.lock().note_inputs([read]);
                self.note_read(read.clone());
                continue;
            };
            ledger.lock().note(match read.subject {
                Subject::File(_) => Access::Read(path),
                Subject::Listing(..) => Access::List(path),
                _ => Access::Probe(path),
            })?;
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
        self.origin.clone()
    }

    fn is_forced(&self) -> bool {
        self.job.always || self.running.as_ref().is_some_and(|running| running.step.is_forced)
    }

    fn is_unseeded(&self) -> bool {
        self.variables.get(SEED).is_none_or(|seed| seed.value.generator.is_some_and(|(_, seeded)| !seeded))
    }
}
