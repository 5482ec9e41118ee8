//! `orchestrate pin`

use clap::Args;
use orchestrate_engine::build::{Target, selector};
use orchestrate_engine::cache::pins;
use orchestrate_engine::model::{Pin, Result};

use super::cache::{say, with_lock};
use super::{Call, Exit};
use crate::output::{self, words};

/// Keep a result although its inputs change
#[derive(Args)]
#[command(after_help = "Each build and `verify` names the pins that are out of date. An edit of the pinned code itself
makes it run.

Examples:
  orchestrate pin paper.Rnw:fit    The chunk or variable `fit`
  orchestrate pin paper.Rnw:42     The expression on line 42")]
pub struct Arguments {
    /// A source, alone or with :LINE, :CHUNK-LABEL or :VARIABLE
    pub selector: String,
}

pub(super) fn describe(pin: &Pin) -> String {
    format!("{}:{}  {}", pin.file, pin.line, words::excerpt(&pin.code, 60))
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    with_lock(call, |roster| {
        let target = Target { text: arguments.selector.clone(), folder: call.folder.clone() };
        let selection = selector::resolve_one(roster, &target)?;
        let (pins, refusals) = pins::pin(roster, &selection)?;
        refusals.iter().for_each(|refusal| output::report(&output::diagnostic::warning(refusal)));
        pins.iter().for_each(|pin| say(call, &format!("Pinned {}", describe(pin))));
        Ok(Exit::Success)
    })
}
