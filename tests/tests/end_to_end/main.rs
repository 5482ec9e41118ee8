//! End-to-end tests of `orchestrate build`. Each runs the real binary, with real R, in a workspace of its own.

mod absent;
mod case;
mod compiled;
mod documents;
mod engines;
mod entries;
mod errors;
mod figures;
mod files;
mod inside;
mod library;
mod maps;
mod mutable;
mod names;
mod options;
mod packages;
mod parts;
mod pointers;
mod property;
mod prose;
mod scale;
mod state;
mod texts;
mod workers;
