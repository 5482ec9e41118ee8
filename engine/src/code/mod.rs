//! What R code says, as opposed to what a run of it shows. Reads are observed; the code's symbols serve only for
//! what a run cannot show, above all the names that were looked up and *not* found among the variables.

pub(crate) mod expressions;
pub(crate) mod known;
mod mentions;
pub mod statements;
pub mod vocabulary;

pub use mentions::Mentions;
