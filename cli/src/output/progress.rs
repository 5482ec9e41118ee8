//! Shows a build as it goes: a line for each running unit on a terminal, and plain lines for what is finished.
//! A unit's lines are held back until its stage ends, so those of parallel units never mix.

use std::collections::HashMap;
use std::io::IsTerminal;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use console::style;
use indicatif::{MultiProgress, ProgressBar, ProgressState, ProgressStyle};
use orchestrate_engine::build::Summary;
use orchestrate_engine::model::{Event, How, JobState};

use super::{diagnostic, json, short, words};
use crate::arguments::Global;

/// Without `-v`, only expressions that took this many seconds get a line.
const NOTABLE: f64 = 1.0;

pub struct Progress {
    quiet: bool,
    verbose: bool,
    json: bool,
    bars: Option<MultiProgress>,
    units: Mutex<HashMap<String, Unit>>,
}

#[derive(Default)]
struct Unit {
    bar: Option<ProgressBar>,
    held: Vec<String>,
}

pub(super) fn line(verb: &str, rest: &str) -> String {
    format!("{} {rest}", style(format!("{verb:>9}")).for_stderr().green().bold())
}

fn dim(text: &str) -> String {
    style(text).for_stderr().dim().to_string()
}

pub(super) fn last_time(expected: Option<f64>) -> String {
    expected
        .filter(|seconds| *seconds >= 0.1)
        .map(|seconds| format!(" (last time {})", words::duration(seconds)))
        .unwrap_or_default()
}

pub(super) fn turn_of(turn: usize, of: Option<usize>, left: Option<f64>) -> String {
    let of = of.map(|of| format!(" of {of}")).unwrap_or_default();
    let left =
        left.filter(|seconds| *seconds >= 1.0).map(|seconds| format!(", about {} left", words::duration(seconds)));
    format!(" (turn {turn}{of}{})", left.unwrap_or_default())
}

fn spinner() -> ProgressBar {
    let elapsed = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
        _ = write!(out, "{:.1} s", state.elapsed().as_secs_f64())
    };
    let style = ProgressStyle::with_template("{spinner:>9.cyan} {time}{prefix} {wide_msg}")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    ProgressBar::new_spinner().with_style(style.with_key("time", elapsed))
}

impl Progress {
    pub fn new(global: &Global, json: bool) -> Self {
        // Some editors give us a terminal, and would take the codes that redraw a line for a part of a file's name.
        let animated = !global.quiet && !json && short::chosen().is_none() && std::io::stderr().is_terminal();
        Self {
            quiet: global.quiet,
            verbose: global.verbose,
            json,
            bars: animated.then(MultiProgress::new),
            units: Mutex::default(),
        }
    }

    fn say(&self, lines: &[String]) {
        let print = || super::report(&lines.join("\n"));
        match &self.bars {
            _ if lines.is_empty() => {}
            Some(bars) => bars.suspend(print),
            None => print(),
        }
    }

    pub fn show(&self, event: Event) {
        if self.json {
            super::print(&json::event(&event));
        }
        let mut units = self.units.lock().unwrap_or_else(PoisonError::into_inner);
        let is_plain = !self.quiet && !self.json;
        match event {
            Event::Failed { unit, diagnostic } => {
                let held = unit.as_ref().and_then(|unit| units.remove(unit)).map(|unit| unit.held).unwrap_or_default();
                self.say(&[held, vec![diagnostic::error_of(unit.as_deref(), &diagnostic)]].concat());
            }
            // With `-q` it is shown only if the stage fails, since it may say why.
            Event::Output { unit, text } if !self.json => {
                units.entry(unit).or_default().held.push(text.trim_end().to_owned())
            }
            Event::Finished { unit, .. } if !is_plain => drop(units.remove(&unit)),
            _ if is_plain => self.show_progress(event, &mut units),
            _ => {}
        }
    }

    /// Shows the lines of a unit that has failed, for a caller that tells of the error itself.
    pub fn release(&self, unit: Option<&str>) {
        let mut units = self.units.lock().unwrap_or_else(PoisonError::into_inner);
        self.say(&unit.and_then(|unit| units.remove(unit)).map(|unit| unit.held).unwrap_or_default());
    }

    fn show_progress(&self, event: Event, units: &mut HashMap<String, Unit>) {
        match event {
            Event::Waiting { holder } => self.say(&[line("Waiting", &format!("for {holder}"))]),
            Event::Started { unit, stage, reason, expected } => {
                let bar = self.bars.as_ref().map(|bars| bars.add(spinner()));
                if let Some(bar) = &bar {
                    bar.set_prefix(last_time(expected.filter(|_| stage == "typeset")));
                    bar.set_message(format!("{unit}: {stage}"));
                    bar.enable_steady_tick(Duration::from_millis(100));
                }
                let held = self.verbose.then(|| line("Stale", &format!("{unit}: {stage}, because {reason}")));
                units.insert(unit, Unit { bar, held: held.into_iter().collect() });
            }
            Event::Job { unit, id, state } => {
                let (verb, why) = match state {
                    JobState::Queued { reason } => ("Queued", reason.map(|reason| format!(" ({reason})"))),
                    JobState::Running => ("Running", None),
                };
                let job = format!("as job {id}{}", why.unwrap_or_default());
                match units.get(&unit).and_then(|unit| unit.bar.as_ref()) {
                    Some(bar) => {
                        bar.reset_elapsed();
                        bar.set_message(format!("{unit}: {} {job}", verb.to_lowercase()));
                    }
                    // A job may wait for hours, so this line is not held back.
                    None => self.say(&[line(verb, &format!("{unit} {job}"))]),
                }
            }
            Event::Running { unit, place, code, expected, .. } => {
                if let Some(bar) = units.get(&unit).and_then(|unit| unit.bar.as_ref()) {
                    bar.reset_elapsed();
                    bar.set_prefix(last_time(expected));
                    bar.set_message(format!("{place}  {}", words::excerpt(&code, 200)));
                }
            }
            Event::Turn { unit, place, code, turn, of, left } => {
                if let Some(bar) = units.get(&unit).and_then(|unit| unit.bar.as_ref()) {
                    turn.into_iter().for_each(|turn| bar.set_prefix(turn_of(turn, of, left)));
                    bar.set_message(format!("{place}  {}", words::excerpt(&code, 200)));
                }
            }
            Event::Ran { unit, place, code, reason, seconds, .. } => {
                let state = units.entry(unit.clone()).or_default();
                if let Some(bar) = &state.bar {
                    bar.set_prefix("");
                    bar.set_message(unit);
                }
                if self.verbose || seconds >= NOTABLE {
                    let why = dim(&format!("({}, because {reason})", words::duration(seconds)));
                    state.held.push(line("Ran", &format!("{place}  {} {why}", words::excerpt(&code, 44))));
                }
            }
            Event::Notice { unit, diagnostic } => {
                let warning = diagnostic::warning_of(unit.as_deref(), &diagnostic);
                match unit.and_then(|unit| units.get_mut(&unit)) {
                    Some(unit) => unit.held.push(warning),
                    None => self.say(&[warning]),
                }
            }
            Event::Finished { unit, stage, how, outputs, seconds } => {
                let Unit { bar, mut held } = units.remove(&unit).unwrap_or_default();
                bar.iter().for_each(ProgressBar::finish_and_clear);
                let verb = match (how, stage.as_str()) {
                    (How::Restored, _) => "Restored",
                    (How::Spliced, _) => "Spliced",
                    (_, "weave") => "Wove",
                    (_, "render") => "Rendered",
                    (_, "typeset") => "Typeset",
                    _ => "Finished",
                };
                let arrow = if outputs.is_empty() { String::new() } else { format!(" -> {}", words::some(&outputs)) };
                if !(outputs.is_empty() && stage == "typeset") {
                    held.push(line(
                        verb,
                        &format!("{unit}{arrow} {}", dim(&format!("({})", words::duration(seconds)))),
                    ));
                }
                self.say(&held);
            }
            // Its lines wait for the error, which may never come: another unit may yet write what it lacked.
            Event::Stopped { unit } => {
                units.get_mut(&unit).and_then(|unit| unit.bar.take()).iter().for_each(ProgressBar::finish_and_clear)
            }
            Event::Reused { .. } | Event::Fetched { .. } | Event::Output { .. } | Event::Failed { .. } => {}
        }
    }

    pub fn finish(&self, summary: &Summary) {
        if self.json {
            super::print(&json::summary(summary));
        } else if !self.quiet {
            let text = style(words::summary(summary)).for_stderr().bold();
            self.say(&[if summary.success { text } else { text.red() }.to_string()]);
        }
    }
}
