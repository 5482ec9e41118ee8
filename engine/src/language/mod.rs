//! R as a language: its serialised objects, its syntax, and what is known of its functions and packages. It never
//! knows of documents, files or results.
//!
//! Reads are observed. The code's symbols serve only for what a run cannot show, above all the names that were looked
//! up and *not* found among the variables.

pub(crate) mod embedded;
pub(crate) mod known;
mod mentions;
pub(crate) mod rds;
pub(crate) mod statements;
pub(crate) mod syntax;
pub(crate) mod vocabulary;

pub(crate) use known::Does;
pub(crate) use rds::{Contents, FromR, Landmarks, Node, Reply, Shape, ToR};
pub(crate) use vocabulary::is_base;

pub use mentions::Mentions;
