//! The plain data that all other parts speak in. It never touches a file, a process or the store.

pub(crate) mod caller;
pub(crate) mod diagnostic;
pub(crate) mod event;
pub(crate) mod file;
pub(crate) mod graph;
pub mod policy;
pub(crate) mod protocol;
pub(crate) mod subject;
pub(crate) mod trace;
pub(crate) mod variable;
mod wording;

pub use caller::{Caller, Halt};
pub use diagnostic::{Diagnostic, Result, Span};
pub use event::{Event, How, JobState, Place};
pub(crate) use event::{OpenFiles, Tally};
pub(crate) use file::{Effect, Reach, TEMPORARY, below};
pub use file::{FileName, State, normalise};
pub use graph::Detail;
pub(crate) use graph::kind;
pub(crate) use policy::{PINS, Policy, Rule};
pub use policy::{Pin, parse_duration, parse_size};
pub(crate) use subject::{ARGUMENTS, DEFAULT_DEVICE, DEFAULT_PAGE, Read, Reason, Sight, Subject};
pub(crate) use trace::{Footprint, Origin, Parts, Reuse, Setting, Value};
pub use trace::{Mark, SLOW, Trace};
pub(crate) use variable::{
    CHUNK_DEVICE, Entry, FRAMES, GRID_PAGE, LAST_ERROR, LAST_PLOT, LAST_UPDATE, OWN_DEVICE, SCOPE, SEED, VALUE,
    WORKERS, bared, is_cell, is_entry, is_given, is_hidden, is_native, is_pointer, is_table, outer, state_of,
};
