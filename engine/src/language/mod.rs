//! R as a language: its serialised objects, its syntax, and what is known of its functions and packages. It never
//! knows of documents, files or results.
//!
//! Reads are observed. The code's symbols serve only for what a run cannot show, above all the names that were looked
//! up and *not* found among the variables.

pub mod embedded;
pub mod known;
mod mentions;
pub mod rds;
pub mod statements;
pub mod vocabulary;

pub use mentions::Mentions;
