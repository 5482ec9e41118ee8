//! Draws the engine's views of a workspace: as text for a terminal, as JSON, as diagrams and as a page.

pub mod diagram;
pub mod json;
pub mod page;
pub mod status;
mod thumbnail;
pub mod why;

use console::{StyledObject, style};
use orchestrate_engine::inspect::forecast::{Expression, Standing};
use orchestrate_engine::inspect::why::without_comments_above;

use crate::output::words;

pub const NO_UNITS: &str = "There is no .Rnw, .Rmd or .qmd here, and no script or step in orchestrate.yaml.";

/// A user's text, with nothing left in it that a terminal would act on.
pub fn printable(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() && letter != '\t', "\u{fffd}")
}

fn excerpt(expression: &Expression, width: usize) -> String {
    words::excerpt(&without_comments_above(expression.code_now()), width)
}

fn coloured(text: &str, standing: Standing) -> StyledObject<&str> {
    match standing {
        Standing::Fresh => style(text).green(),
        Standing::MayBeStale => style(text).yellow(),
        Standing::Stale => style(text).red(),
    }
}
