//! The engine of `orchestrate`: it finds units, decides what an edit invalidated, and drives R.
//! It prints nothing and writes no SQL. `docs/architecture.md` follows a build through these modules.

pub mod config;
pub mod diagnostic;
pub mod tracer;
pub mod latex;
pub mod document;
pub mod workspace;
