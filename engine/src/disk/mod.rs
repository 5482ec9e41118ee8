//! What lies outside R: the fingerprints of files, packages and the environment, what a stage does to files, and
//! keeping its outputs safe meanwhile. It never knows what an expression is, or talks to R.

mod census;
pub(crate) mod compiled;
pub(crate) mod console;
mod drafts;
pub(crate) mod editions;
mod edits;
pub(crate) mod env_vars;
pub(crate) mod file_tracer;
mod fingerprints;
mod first_release;
mod frame;
mod guess;
mod heartbeat;
mod inputs;
pub(crate) mod installed;
mod journal;
mod ledger;
mod lingering;
pub(crate) mod listings;
pub(crate) mod missing;
mod originals;
mod outputs;
pub(crate) mod process;
pub(crate) mod programs;
mod region;
mod restore;
mod settle;
mod span;
mod system;
mod trees;
mod turns;

pub(crate) use console::Console;
pub(crate) use file_tracer::Access;
pub use process::temporary_folder;

pub(crate) use census::WOVEN;
pub(crate) use edits::replaced_files;
pub use edits::untold_copies;
pub use fingerprints::{Disk, VARIABLES};
pub(crate) use first_release::{may_have_missed, was_traced_portably};
pub use frame::{FileUse, Scrutiny};
pub use guess::{named_paths, paths_in_command};
pub use journal::{close_journals, end_rewriting, sweep, unfinished_outputs};
pub(crate) use ledger::{FOUND, Hold, Position, Visited};
pub use ledger::{Ledger, SharedLedger};
pub use listings::{hash_listing, is_listed};
pub use originals::restore_inputs;
pub use outputs::{Earlier, Output};
pub use settle::Settlement;
pub(crate) use span::{Spans, sort_effects};
pub(crate) use system::is_system;
pub(crate) use turns::{Turn, Turns};
