//! The plain data that all other parts speak in. It never touches a file, a process or the store.

pub mod caller;
pub mod diagnostic;
pub mod event;
pub mod file;
pub mod graph;
pub mod policy;
pub(crate) mod protocol;
pub mod subject;
pub mod trace;
pub(crate) mod variable;
