//! The Linux tracer. The child installs a `filter` and passes us its `listener` in a `handshake`. The `supervisor`
//! then takes up each of the trapped `calls`, and has it turned into accesses by `decode`.

mod caller;
mod calls;
mod decode;
mod divert;
mod filter;
mod handshake;
mod listener;
mod paths;
mod shared;
#[cfg_attr(target_arch = "aarch64", path = "dash.rs")]
mod signals;
mod supervisor;
#[cfg(test)]
mod tests;

pub use divert::is_closed;
pub use handshake::explain;
pub use supervisor::Supervisor;
