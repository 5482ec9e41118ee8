//! End-to-end tests of `orchestrate build`. Each runs the real binary, with real R, in a workspace of its own.

mod documents;
