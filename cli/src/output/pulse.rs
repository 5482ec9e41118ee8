//! Shows that a build is alive where no line can be redrawn, as in R's console: a plain line for what takes long.

use std::collections::HashMap;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use orchestrate_engine::model::Event;

use super::progress::{last_time, line, turn_of};
use super::words;

/// How long work goes on before it gets a line, and how long a loop goes on before it gets another.
const PATIENCE: Duration = Duration::from_secs(1);
const BETWEEN_TURNS: Duration = Duration::from_secs(10);

/// Each unit with what it has begun, or `None` once that has ended. The flag marks the turn of a loop.
pub struct Pulse(Sender<(String, Option<(String, bool)>)>);

struct Doing {
    text: String,
    due: Instant,
    is_shown: bool,
}

impl Pulse {
    pub fn start() -> Self {
        let (sender, receiver) = mpsc::channel::<(String, Option<(String, bool)>)>();
        std::thread::spawn(move || {
            let mut units = HashMap::<String, Doing>::new();
            loop {
                match receiver.recv_timeout(Duration::from_millis(100)) {
                    Ok((unit, Some((text, is_turn)))) => {
                        let due = units.get(&unit).filter(|_| is_turn).map_or(Instant::now() + PATIENCE, |it| it.due);
                        units.insert(unit, Doing { text, due, is_shown: false });
                    }
                    Ok((unit, None)) => drop(units.remove(&unit)),
                    Err(mpsc::RecvTimeoutError::Timeout) => {}
                    Err(mpsc::RecvTimeoutError::Disconnected) => return,
                }
                for doing in units.values_mut().filter(|doing| !doing.is_shown && doing.due <= Instant::now()) {
                    super::report(&line("Running", &doing.text));
                    (doing.is_shown, doing.due) = (true, Instant::now() + BETWEEN_TURNS);
                }
            }
        });
        Self(sender)
    }

    pub fn feel(&self, event: &Event) {
        let (unit, doing) = match event {
            Event::Started { unit, stage, .. } => (unit, Some((format!("{unit}: {stage}"), false))),
            Event::Running { unit, place, code, expected, .. } => {
                (unit, Some((format!("{place}  {}{}", words::excerpt(code, 44), last_time(*expected)), false)))
            }
            Event::Turn { unit, place, code, turn, of, left } => {
                let turn = turn.map(|turn| turn_of(turn, *of, *left)).unwrap_or_default();
                (unit, Some((format!("{place}  {}{turn}", words::excerpt(code, 44)), true)))
            }
            Event::Ran { unit, .. } | Event::Finished { unit, .. } | Event::Stopped { unit } => (unit, None),
            _ => return,
        };
        self.0.send((unit.clone(), doing)).ok();
    }
}
