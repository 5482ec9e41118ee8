//! Support for the end-to-end tests: a scratch workspace, the real binary, and R's own tools to compare with.
//!
//! ```text
//! let paper = Paper::new(Flavour::Knitr).chunk("fit <- slow('fit', 1)").chunk("fit + 1");
//! let sandbox = Sandbox::with(&paper);
//! sandbox.build().ran(["fit"]);
//! sandbox.edit("paper.Rmd", "+ 1", "+ 2").build().ran([]).matches_clean_run();
//! ```

mod generator;
mod native;
mod paper;
mod patience;
mod run;
mod sandbox;

pub use generator::Story;
pub use paper::{Flavour, Paper, SLOW, Saving};
pub use patience::eventually;
pub use run::Run;
pub use sandbox::{Sandbox, binary, repository};
