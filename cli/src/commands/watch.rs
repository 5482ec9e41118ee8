//! `orchestrate watch`

use std::sync::{Arc, Mutex, PoisonError};

use clap::Args;
use console::style;
use orchestrate_engine::model::{Diagnostic, Event, Result};
use orchestrate_engine::watch::{self, Report, Request, Stop};
use serde_json::{Value, json};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::build::{Flags, interruption};
use super::{Call, Exit, makers};
use crate::output::progress::Progress;
use crate::output::{self, words};
use crate::preview::Preview;

/// Build again whenever something that a build read is saved
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate watch                       Keep every document up to date
  orchestrate watch --serve paper.Rmd     Show one in the browser as it is written
  orchestrate watch --serve 8080          Choose the preview's port
  orchestrate watch --poll                Watch a network or synced folder")]
pub struct Arguments {
    #[command(flatten)]
    pub flags: Flags,
    /// Serve a live preview on this computer; port 0 is any [default: 4848, or the next that is free]
    #[arg(long, value_name = "PORT")]
    pub serve: Option<Option<String>>,
    /// Look for changes four times a second, where the file system sends no events
    #[arg(long)]
    pub poll: bool,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (mut options, mut port) = (arguments.flags.options(call), None);
    match arguments.serve.clone().flatten() {
        Some(word) if word.bytes().all(|byte| byte.is_ascii_digit()) => {
            let problem = || Diagnostic::new(format!("`{word}` is not a port")).hint("give a number from 0 to 65535");
            port = Some(word.parse().map_err(|_| problem())?);
        }
        target => options.targets.extend(call.options(target.as_slice()).targets),
    }
    let stop = stop_on_signal()?;
    let preview = arguments.serve.is_some().then(|| Preview::serve(port)).transpose()?;
    let terminal = Terminal {
        json: arguments.flags.json,
        quiet: call.global.quiet,
        url: preview.as_ref().map(Preview::url),
        progress: Progress::new(&call.global, arguments.flags.json),
        has_begun: Mutex::new(false),
    };
    let (own_call, own_options) = (call.clone(), options.clone());
    let reports = Arc::new(move |report: Report| {
        if let Report::Built { summary, .. } = &report {
            makers::untold(&own_call, &own_options, summary).for_each(|event| terminal.progress.show(event));
        }
        preview.iter().for_each(|preview| preview.show(&report));
        terminal.show(report);
    });
    watch::watch(Request { folder: call.folder.clone(), options, poll: arguments.poll, reports, stop })?;
    Ok(Exit::Interrupted)
}

fn stop_on_signal() -> Result<Stop> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])
        .map_err(|error| Diagnostic::new(format!("cannot handle signals: {error}")))?;
    // For its second Ctrl-C, which ends the process at once.
    interruption()?;
    let (stopper, stop) = Stop::new();
    std::thread::spawn(move || {
        signals.forever().next();
        drop(stopper);
    });
    Ok(stop)
}

/// Prints what happens between builds, and leaves the builds to [`Progress`].
struct Terminal {
    json: bool,
    quiet: bool,
    url: Option<String>,
    progress: Progress,
    has_begun: Mutex<bool>,
}

impl Terminal {
    fn say(&self, event: Value, verb: &str, rest: &str) {
        if self.json {
            output::print(&event.to_string());
        } else if !self.quiet && !rest.is_empty() {
            output::report(&format!("{} {rest}", style(format!("{verb:>9}")).for_stderr().cyan().bold()));
        }
    }

    /// The address waits for the first report, so that a wrong call prints only its error.
    fn begin(&self) {
        let has_begun = std::mem::replace(&mut *self.has_begun.lock().unwrap_or_else(PoisonError::into_inner), true);
        match self.url.as_ref().filter(|_| !has_begun) {
            Some(url) if self.json => output::print(&json!({ "event": "serving", "url": url }).to_string()),
            Some(url) => output::print(&format!("Preview at {url}")),
            None => {}
        }
    }

    fn show(&self, report: Report) {
        self.begin();
        match report {
            Report::Catalogue(_) => {}
            Report::Building { causes } => {
                self.say(json!({ "event": "building", "causes": causes }), "Changed", &words::some(&causes));
            }
            Report::Event(event) => self.progress.show(event),
            Report::Built { summary, superseded } => {
                if self.json || !superseded {
                    self.progress.finish(&summary);
                }
                if superseded {
                    self.say(json!({ "event": "superseded" }), "Stopped", "this build, to start again with the save");
                }
            }
            Report::Problem(diagnostic) => self.progress.show(Event::Failed { unit: None, diagnostic }),
            Report::Idle { failing } => {
                let rest = match failing.is_empty() {
                    true => "for changes; Ctrl-C ends it".to_owned(),
                    false => format!("for changes; still failing: {}", words::some(&failing)),
                };
                self.say(json!({ "event": "watching", "failing": failing }), "Watching", &rest);
            }
        }
    }
}
