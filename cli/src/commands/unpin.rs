//! `orchestrate unpin`

use clap::Args;
use orchestrate_engine::cache::pins;
use orchestrate_engine::model::Result;

use super::cache::{say, select, with_lock};
use super::pin::describe;
use super::{Call, Exit};

/// Let a pinned result follow its inputs again
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate unpin paper.Rnw:fit    The chunk or variable `fit`
  orchestrate unpin paper.Rnw        All pins of a document, also those whose code is gone")]
pub struct Arguments {
    /// A source, alone or with :LINE, :CHUNK-LABEL or :VARIABLE
    pub selector: String,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    with_lock(call, |roster| {
        // By name first, since the document itself may be gone.
        let name = roster.context().disk.name(&call.folder.join(&arguments.selector)).to_string();
        let mut found: Vec<_> = roster.context().pins.iter().filter(|pin| pin.unit == name).cloned().collect();
        if found.is_empty() {
            let selections = select(call, roster, std::slice::from_ref(&arguments.selector))?;
            found.extend(selections.iter().flat_map(|selection| pins::selected(roster, selection)));
        }
        pins::unpin(roster, &found)?;
        found.iter().for_each(|pin| say(call, &format!("Unpinned {}", describe(pin))));
        if found.is_empty() {
            say(call, &format!("Nothing is pinned in {}", arguments.selector));
        }
        Ok(Exit::Success)
    })
}
