//! Files: their fingerprints, what a stage does to them, and keeping its outputs safe meanwhile.

mod accesses;
mod disk;
mod drafts;
mod edits;
mod frame;
mod guess;
mod journal;
mod ledger;
mod name;
mod originals;
mod outputs;
mod pulse;
mod region;
mod settle;
mod state;
mod system;

pub use disk::{Disk, VARIABLES, hash_listing, is_listed};
pub use edits::untold_copies;
pub use frame::{FileUse, Scrutiny};
pub use guess::{named_paths, normalise, paths_in_command};
pub use journal::{close_journals, end_rewriting, sweep, unfinished_outputs};
pub use ledger::{Ledger, SharedLedger};
pub use name::FileName;
pub use originals::restore_inputs;
pub use outputs::{Earlier, Output};
pub use settle::Settlement;
pub use state::{Effect, State};
pub(crate) use system::is_system;
