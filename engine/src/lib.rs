//! The engine of `orchestrate`: it finds units, decides what an edit invalidated, and drives R. It prints nothing and
//! writes no SQL. `docs/architecture.md` is the tour, and `tests/layers.rs` holds each part to those beneath it.
//!
//! A module is public only if the command line needs it.

pub mod build;
pub mod cache;
pub mod disk;
pub mod doctor;
pub mod inspect;
mod language;
pub mod model;
pub mod r;
mod released;
pub mod render;
mod reuse;
pub mod source;
pub mod verify;
pub mod watch;

pub use orchestrate_store::{Edge, Fingerprint, Graph, Node, StageId, Store};
#[doc(hidden)]
pub use released::*;
