//! The `cache` commands: lists the store's entries, pins and removes them, and checks it.
//!
//! An *entry* is the trace of an expression or of a call to `cache()`. Whatever changes the store expects a roster
//! that holds the lock.

pub mod check;
pub mod entries;
pub mod pins;
