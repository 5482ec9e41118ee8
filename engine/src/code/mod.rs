//! What R code says, as opposed to what a run of it shows. Reads are observed; the code's symbols serve only for
//! what a run cannot show, above all the names that were looked up and *not* found among the variables.

mod mentions;
pub mod vocabulary;

pub use mentions::Mentions;
