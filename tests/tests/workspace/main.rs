//! End-to-end tests of whole workspaces: steps, scripts and documents in one graph, and the commands that look at it.

mod clean;
mod example;
mod graph;
mod pipeline;
mod portable;
mod schedule;
mod selectors;
mod setup;
mod status;
mod targets;
mod tracers;
mod units;
mod why;
