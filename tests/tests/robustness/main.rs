//! Nothing is lost to kills, damage, races, a misbehaving R, or the files that people really save.

mod damage;
mod disk;
mod drafts;
mod edits;
mod in_place;
mod interruption;
mod limits;
mod misbehaviour;
mod running;
mod saved;

use orchestrate_tests::{Flavour, Paper, Sandbox};

/// A Sweave paper with one chunk, whose code starts on line 14.
fn sweave(code: &str) -> Sandbox {
    Sandbox::with(&Paper::new(Flavour::Sweave).chunk(code))
}
