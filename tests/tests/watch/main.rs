//! End-to-end tests of `orchestrate watch`. They wait for what it reports, never for a time.

mod browser;
mod changes;
mod errors;
mod lifetime;
mod pages;
mod property;
mod saves;
mod server;
mod watcher;
mod worker;
