//! What the author wrote, as far as it can be told without running: the workspace, its config, documents and units.
//! It never knows what was built.

pub mod config;
pub mod document;
pub(crate) mod expressions;
pub(crate) mod quarto;
pub(crate) mod unit;
pub(crate) mod workspace;
mod yaml;

pub use config::Config;
pub use document::{Document, Format, Weaver};
pub(crate) use expressions::Expression;
pub use unit::Stage;
pub(crate) use unit::{Flavour, Kind, Scan, Unit};
pub use workspace::Workspace;
