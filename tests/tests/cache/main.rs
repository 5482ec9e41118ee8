//! End-to-end tests of the author's control over the cache: overrides, options, pins and housekeeping.

mod bounds;
mod housekeeping;
mod migration;
mod options;
mod overrides;
mod pins;
mod show;
mod study;
