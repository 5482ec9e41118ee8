//! From the woven text to the finished document. It never knows of expressions, and starts no R.

pub mod latex;
pub(crate) mod pandoc;
mod programs;
pub(crate) mod quarto;

pub(crate) use programs::Runner;
