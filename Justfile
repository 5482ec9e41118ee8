# Everyday commands. Each also works without `just`: see scripts/.

set positional-arguments

# Build the release binary
build:
    cargo build --release --locked

# Build the wheel and the archive into target/dist, install each elsewhere, and try them
dist:
    scripts/dist

# Build the examples with a binary that is made from the packaged crates
test-crates *args:
    scripts/test-crates "$@"

# Run the tests; arguments go to `cargo test`
test *args:
    scripts/test "$@"

# Run the quick tests, in under a minute once compiled
test-quick:
    scripts/test-quick

# Run the tests on today's R, in Debian unstable. It needs root.
test-current *args:
    scripts/test-current "$@"

# Check with rustfmt, clippy and lintr
lint:
    scripts/setup ci
    scripts/lint

# Build the example paper, and rebuild it after edits
demo:
    scripts/demo

# Format the Rust code
fmt:
    cargo fmt --all

# Time the binary beside knitr's cache, Sweave, make and ninja. It needs those two, and `scripts/setup test`.
bench *workloads:
    cargo build --release --locked --bins
    target/release/bench {{workloads}}
