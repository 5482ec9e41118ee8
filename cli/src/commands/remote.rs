//! `orchestrate cache push` and `orchestrate cache pull`

use std::sync::Arc;

use indicatif::DecimalBytes;
use orchestrate_engine::build::remote::{self, Exchange, Remote};
use orchestrate_engine::build::{Context, Roster};
use orchestrate_engine::model::{Caller, Halt, Result};

use crate::commands::build::interruption;
use crate::commands::{Call, Exit};
use crate::output::progress::Progress;
use crate::output::words::count;
use crate::output::{self, diagnostic};

pub fn push(call: &Call) -> Result<Exit> {
    exchange(call, remote::push, |Exchange { traces, known, bytes, .. }| {
        format!("Pushed {} ({}); {known} there already", count(*traces, "result"), DecimalBytes(*bytes))
    })
}

pub fn pull(call: &Call) -> Result<Exit> {
    exchange(call, remote::pull, |Exchange { traces, known, bytes, deferred, .. }| {
        let later = (*deferred > 0).then(|| format!("; {} to be fetched when read", count(*deferred, "large value")));
        let (traces, later) = (count(*traces, "result"), later.unwrap_or_default());
        format!("Pulled {traces} ({}); {known} here already{later}", DecimalBytes(*bytes))
    })
}

fn exchange(
    call: &Call,
    work: fn(&Context, &Remote) -> Result<Exchange, Halt>,
    summary: fn(&Exchange) -> String,
) -> Result<Exit> {
    let workspace = call.workspace()?;
    let (remote, progress) = (remote::required(&workspace)?, Progress::new(&call.global, false));
    let caller = Caller { events: Arc::new(move |event| progress.show(event)), cancel: interruption()? };
    match Roster::acquire(&workspace, call.options(&[]), caller).and_then(|roster| work(roster.context(), &remote)) {
        Ok(exchange) => {
            exchange.warnings.iter().for_each(|warning| output::report(&diagnostic::warning(warning)));
            let did_nothing = exchange.is_cut_short && exchange.traces == 0;
            if !call.global.quiet && !did_nothing {
                output::print(&summary(&exchange));
            }
            Ok(Exit::Success)
        }
        Err(Halt::Cancelled) => Ok(Exit::Interrupted),
        Err(Halt::Failed(failure)) => {
            output::report(&diagnostic::error(&failure));
            Ok(Exit::Failure)
        }
    }
}
