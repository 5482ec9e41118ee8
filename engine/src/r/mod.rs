//! The R process, and all that is said to it. It never knows of other units, or of what follows a weave.

pub(crate) mod gate;
pub(crate) mod interpreter;
pub(crate) mod patch;
pub(crate) mod pipes;
pub(crate) mod quarto;
mod runtime;
pub mod service;
pub mod values;
pub(crate) mod weave;
