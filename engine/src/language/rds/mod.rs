//! R's serialisation format, in which the engine and R exchange both messages and values.
//!
//! Serialised bytes are not a value's identity: they also show how it happens to be represented. So reading a
//! value yields a canonical digest, which leaves out byte code, source references and compact representations,
//! along with what the value says about the names and packages that it may use.

mod bytecode;
mod input;
mod node;
mod read;
#[cfg(test)]
mod tests;
pub(crate) mod typed;
mod vectors;
mod write;

pub use input::Input;
pub use node::{Cell, Node, Shape};
pub use read::{Contents, Landmarks, read_message, read_value};
pub(crate) use typed::{FromR, ToR};
pub use write::Reply;
