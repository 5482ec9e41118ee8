//! The binary that `scripts/test-crates` has built from the packaged crates.

use std::path::Path;

#[test]
#[ignore = "needs scripts/test-crates"]
fn the_packaged_crates_build_the_examples() {
    let program = std::env::var_os("ORCHESTRATE_PACKAGED").expect("run this through scripts/test-crates");
    crate::builds_the_examples(Path::new(&program));
}
