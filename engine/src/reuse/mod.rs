//! Run or reuse, and why.

pub mod mirror;
