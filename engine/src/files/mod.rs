//! Files: their fingerprints, what a stage does to them, and keeping its outputs safe meanwhile.

mod disk;
mod frame;
mod guess;
mod ledger;
mod name;
mod outputs;
mod region;
mod state;

pub use disk::{Disk, VARIABLES, hash_listing, is_listed};
pub use frame::{FileUse, Scrutiny};
pub use guess::{named_paths, normalise, paths_in_command};
pub use ledger::{Ledger, SharedLedger};
pub use name::FileName;
pub use outputs::{Earlier, Output, Settlement, unfinished_outputs};
pub use state::{Effect, State};
