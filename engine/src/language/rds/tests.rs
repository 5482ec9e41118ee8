//! Any bytes are read or refused, without a panic. Set `PROPTEST_CASES` for a longer run.

use std::process::Command;
use std::sync::LazyLock;
use std::{fs, io};

use proptest::prelude::*;
use proptest::sample::Index;

use super::*;

/// Values of many kinds, as R serialises them.
static VALUES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let code = "e <- new.env(); e$e <- e
        values <- list(1:9, c(a = 1.5), as.character(1:3), factor('a'), list(1i, NA, raw(2), sum), e, y ~ x, iris[1:2, ],
                       compiler::cmpfun(function(a, ...) if (a) f(a + 1)), sort(c(2, 1)), asNamespace('stats'))
        for (value in values) cat(as.integer(serialize(value, NULL, xdr = FALSE)), '\\n')";
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("values.R"), code).unwrap();
    let output = Command::new("Rscript").arg(folder.path().join("values.R")).output().expect("the tests need R");
    let text = String::from_utf8(output.stdout).unwrap();
    text.lines().map(|line| line.split_whitespace().map(|byte| byte.parse().unwrap()).collect()).collect()
});

/// Whether the bytes are a value.
fn read(bytes: &[u8]) -> bool {
    let value = read_value(&mut Input::new(bytes), &mut io::sink(), &Landmarks::new(b"/a", b"/b"), false);
    read_message(&mut Input::new(bytes)).is_ok() && value.is_ok()
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_value_is_read_whole_and_never_when_truncated(value: Index, end: Index) {
        let bytes = value.get(&VALUES);
        prop_assert!(read(bytes) && !read(&bytes[..end.index(bytes.len())]));
    }

    #[test]
    fn a_changed_value_or_noise_is_read_or_refused(
        value: Index,
        changes in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), 0..27_u8, 238..=255_u8]), 1..6),
        noise: Vec<u8>,
    ) {
        let (bytes, mut changed) = (value.get(&VALUES), value.get(&VALUES).clone());
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut changed) = *byte);
        read(&changed);
        read(&[&bytes[..changes[0].0.index(bytes.len())], &noise].concat());
    }
}
