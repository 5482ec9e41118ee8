//! The build that `orchestrate::build()` starts. R passes on the lines of progress, and raises the errors and warnings
//! itself, as conditions.

use std::io;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};

use orchestrate_engine::build::r_result::{self, Outcome};
use orchestrate_engine::build::{self, Summary};
use orchestrate_engine::model::{Caller, Event, Result};
use orchestrate_engine::source::Workspace;

use crate::commands::build::{Flags, Placement, interruption};
use crate::commands::{Call, Exit, makers};
use crate::output::progress::Progress;
use crate::output::pulse::Pulse;

pub fn run(call: &Call, exchange: &Path, flags: &Flags, placement: &Placement) -> Result<Exit> {
    let outcome = Arc::new(Mutex::new(Outcome::default()));
    let result = build(call, flags, placement, &outcome);
    let mut outcome = outcome.lock().unwrap_or_else(PoisonError::into_inner);
    let exit = match result {
        Ok(Summary { interrupted: true, .. }) => Exit::Interrupted,
        Ok(summary) if outcome.summary.insert(summary.clone()).success => Exit::Success,
        Ok(_) => Exit::Failure,
        Err(problem) => {
            outcome.errors.push(problem);
            Exit::Usage
        }
    };
    outcome.write(exchange, Workspace::root_of(&call.folder))?;
    Ok(exit)
}

fn build(call: &Call, flags: &Flags, placement: &Placement, outcome: &Arc<Mutex<Outcome>>) -> Result<Summary> {
    let workspace = call.workspace()?;
    let (options, cancel) = (placement.options(flags, call, &workspace)?, interruption()?);
    // R holds the other end, and closes it when it is interrupted or dies.
    let abandoned = cancel.clone();
    std::thread::spawn(move || {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        abandoned.store(true, Ordering::Relaxed);
    });
    let (progress, pulse) = (Arc::new(Progress::new(&call.global, false)), (!call.global.quiet).then(Pulse::start));
    let (shown, gathered) = (progress.clone(), outcome.clone());
    let events = Arc::new(move |event| {
        pulse.iter().for_each(|pulse| pulse.feel(&event));
        let mut outcome = gathered.lock().unwrap_or_else(PoisonError::into_inner);
        match event {
            Event::Notice { diagnostic, .. } => outcome.warnings.push(diagnostic),
            Event::Failed { unit, diagnostic } => {
                shown.release(unit.as_deref());
                outcome.errors.push(diagnostic);
            }
            event => shown.show(event),
        }
    });
    let summary = build::build(&workspace, options.clone(), Caller { events: events.clone(), cancel })?;
    makers::untold(call, &options, &summary).for_each(|event| events(event));
    progress.finish(&summary);
    if summary.success {
        let documents = r_result::documents(&workspace, options)?;
        outcome.lock().unwrap_or_else(PoisonError::into_inner).documents = documents;
    }
    Ok(summary)
}
