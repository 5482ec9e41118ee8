//! Stored values outside a weave: finds one in a stage's graph, and has a plain R process print, save or compare it.
//!
//! ```text
//! let fit = Scope::after(&store, &graph, node)?.variable("fit").ok_or(...)?;
//! let text = Reader::new(libraries, cancel).print(&store, &fit)?;
//! ```

mod reader;
mod scope;

pub use reader::{Answer, Leeway, Likeness, Reader, Request};
pub use scope::{Scope, Stored};

#[cfg(test)]
mod tests;
