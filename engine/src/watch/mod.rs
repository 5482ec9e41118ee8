//! Builds on each change. An event from the file system only prompts a check: a build starts, and anything is
//! reported, only if the check finds something stale.

mod failures;
mod folders;
mod interests;
mod poll;
mod reach;
mod samples;
mod saves;
mod supervisor;
mod wanted;
mod watcher;

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;

use crossbeam::channel::{Receiver, Sender, TryRecvError};
use orchestrate_store::Fingerprint;

use self::watcher::Watcher;
use crate::build::standby::Standby;
use crate::build::{Options, Summary};
use crate::model::{Diagnostic, Event, FileName, Result};

/// What to watch, and whom to tell.
pub struct Request {
    /// The workspace is found from here, anew for each build, since its config may change.
    pub folder: PathBuf,
    pub options: Options,
    /// Looks at the folders again and again, for file systems that send no events.
    pub poll: bool,
    pub reports: Arc<dyn Fn(Report) + Send + Sync>,
    pub stop: Stop,
}

pub enum Report {
    /// The wanted units and their outputs, after each check.
    Catalogue(Catalogue),
    /// A build starts, because of these files or units. The first has none.
    Building {
        causes: Vec<String>,
    },
    Event(Event),
    /// `superseded`: it was stopped for a save, and another follows.
    Built {
        summary: Summary,
        superseded: bool,
    },
    /// The config or a target is wrong, and nothing is built until that is mended.
    Problem(Diagnostic),
    /// Nothing is left to do. The `failing` units wait for a change to what they read.
    Idle {
        failing: Vec<String>,
    },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Catalogue {
    pub root: PathBuf,
    pub store: PathBuf,
    pub units: Vec<Entry>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub unit: String,
    pub is_document: bool,
    pub sources: Vec<FileName>,
    /// The finished documents of its last stage that has any.
    pub documents: Vec<FileName>,
    pub outputs: Vec<FileName>,
    /// Of the content of all its outputs.
    pub version: Fingerprint,
}

/// Ends the watch when it is dropped.
pub struct Stopper {
    _sender: Sender<Infallible>,
}

/// The watch's side of a [`Stopper`].
#[derive(Clone)]
pub struct Stop(Receiver<Infallible>);

impl Stop {
    pub fn new() -> (Stopper, Self) {
        let (sender, receiver) = crossbeam::channel::bounded(0);
        (Stopper { _sender: sender }, Self(receiver))
    }

    fn is_requested(&self) -> bool {
        self.0.try_recv() == Err(TryRecvError::Disconnected)
    }
}

/// Runs until it is stopped. The error is for a call that is wrong from the start.
pub fn watch(mut request: Request) -> Result<()> {
    let (stop, standby) = (request.stop.clone(), Arc::new(Standby::default()));
    request.options.standby = Some(standby.clone());
    let mut watcher = Watcher::start(request)?;
    while !stop.is_requested() {
        match watcher.check() {
            Some(plan) => watcher.build(plan),
            None => watcher.go_idle(&standby),
        }
        watcher.wait();
    }
    standby.dismiss();
    Ok(())
}
