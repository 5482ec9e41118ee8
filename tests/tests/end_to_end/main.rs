//! End-to-end tests of `orchestrate build`. Each runs the real binary, with real R, in a workspace of its own.

mod case;
mod documents;
mod errors;
mod figures;
mod files;
mod mutable;
mod names;
mod packages;
mod property;
mod prose;
mod scale;
mod state;
