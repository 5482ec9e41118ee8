//! Serves one request of an R process that is no part of a build.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use orchestrate_store::{Lock, Store};

use super::{Context, Options, store_folder};
use crate::disk::{Access, Disk, temporary_folder};
use crate::language::rds::{self, Input};
use crate::language::{Node, Reply};
use crate::model::protocol::{Keep, Request, Service};
use crate::model::{Caller, Diagnostic, Result, normalise};
use crate::r::service::{self, Host, answer, refusal};
use crate::source::Workspace;

/// How long a result waits for a running build, before it is left to R's memory.
const PATIENCE: Duration = Duration::from_secs(1);

struct Console {
    context: Context,
    lock: Option<Lock>,
}

impl Host for Console {
    fn disk(&self) -> &Arc<Disk> {
        &self.context.disk
    }

    fn may_write(&self) -> bool {
        self.lock.is_some()
    }

    fn tracks(&self, path: &Path) -> bool {
        !self.context.disk.is_untracked(path)
    }

    fn accesses(&mut self, request: &Node) -> Vec<Access> {
        let Ok(Keep { paths, accesses, .. }) = service::parse(request) else { return Vec::new() };
        let paths = paths.into_iter().map(|path| normalise(&path));
        let access = |(kind, path): (String, _)| match kind.as_str() {
            "write" => Access::Write { path, keeps_content: false },
            "probe" => Access::Probe(path),
            "list" => Access::List(path),
            _ => Access::Read(path),
        };
        accesses.into_iter().zip(paths).map(access).collect()
    }
}

fn take_lock(folder: &Path, patience: Duration) -> Result<Option<Lock>> {
    let since = Instant::now();
    loop {
        match Lock::try_take(folder)? {
            Err(_) if since.elapsed() < patience => std::thread::sleep(Duration::from_millis(10)),
            taken => return Ok(taken.ok()),
        }
    }
}

fn reply_to(request: &Node, folder: &Path, options: Options) -> Result<Reply> {
    let workspace = Workspace::find(folder)?;
    let store = store_folder(&workspace, &options);
    let lock = match service::parse(request)? {
        Service::Keep(_) => take_lock(&store, PATIENCE)?,
        // A hit notes its use only if that costs no wait, and a store that cannot be written can still be read.
        Service::Find(_) if Store::exists(&store) => take_lock(&store, Duration::ZERO).ok().flatten(),
        _ => None,
    };
    // A store marks a workspace's root, so looking makes none.
    let scratch = (lock.is_none() && !Store::exists(&store)).then(temporary_folder).transpose()?;
    let store = scratch.as_ref().map_or(store.as_path(), |scratch| scratch.path());
    let mut console = Console { context: Context::open(&workspace, store, options, Caller::silent())?, lock };
    let reply = answer(&mut console, request);
    if console.may_write() {
        console.context.store.put_hashes(&console.context.disk.hashes)?;
        console.context.store.commit()?;
    }
    Ok(reply)
}

/// Reads the request in the file `exchange`, and leaves the reply in its place. R works in `folder`.
pub fn serve(exchange: &Path, folder: &Path, options: Options) -> Result<()> {
    let request = File::open(exchange).and_then(|file| rds::read_message(&mut Input::new(file)));
    let request = request.map_err(|error| Diagnostic::io("read", exchange, &error))?;
    if !matches!(service::parse(&request), Ok(Request::Service(_))) {
        return Err(Diagnostic::new(format!("{} holds no request of the R package", exchange.display())));
    }
    let reply = reply_to(&request, folder, options).unwrap_or_else(|problem| refusal(&problem));
    fs::write(exchange, reply.to_bytes()).map_err(|error| Diagnostic::io("write", exchange, &error))
}
