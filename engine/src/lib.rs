//! The engine of `orchestrate`: it finds units, decides what an edit invalidated, and drives R.
//! It prints nothing and writes no SQL. `docs/architecture.md` follows a build through these modules.

pub mod build;
pub mod code;
pub mod config;
pub mod diagnostic;
pub mod document;
mod editions;
pub mod environment;
pub mod event;
pub mod files;
pub mod install;
pub mod interpreter;
pub mod latex;
pub mod policy;
pub mod project;
pub mod rds;
pub mod site;
pub mod stage;
pub mod standby;
pub mod subject;
pub mod trace;
pub mod tracer;
pub mod unit;
pub mod weave;
pub mod workspace;
pub mod world;
mod yaml;

pub use orchestrate_store::{Edge, Fingerprint, Graph, Node, StageId, Store};
pub mod doctor;
pub mod housekeeping;
pub mod remote;
pub mod service;
pub mod slurm;
pub mod values;
pub mod verify;
pub mod view;
pub mod watch;
