//! What the author wrote, as far as it can be told without running: the workspace, its config, documents and units.
//! It never knows what was built.

pub mod config;
pub mod document;
pub(crate) mod expressions;
pub(crate) mod syntax;
pub mod unit;
pub mod workspace;
mod yaml;
