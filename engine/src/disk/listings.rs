//! A listing of a folder counts for the names that the code could have been shown.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use orchestrate_store::{Digest, Fingerprint};
use regex::bytes::Regex;

use super::Scrutiny;
use crate::model::{FileName, normalise};

/// Starts the pattern of a listing that goes on into folders, whatever their names. No name has a slash in it.
const DESCENDS: &str = "/|";

/// Whether a listing with `pattern` shows the file.
pub fn is_listed(name: &FileName, pattern: &str) -> bool {
    let name = name.path().file_name().map(OsString::from);
    hash_listing(&name, pattern) != hash_listing(&None, pattern)
}

/// Whether a listing with `pattern` asks for no particular names.
pub(crate) fn is_indiscriminate(pattern: &str) -> bool {
    is_listed(&FileName("x\u{1}x".into()), pattern)
}

/// `names` must be sorted. An empty `pattern` matches all.
pub fn hash_listing<'a>(names: impl IntoIterator<Item = &'a OsString>, pattern: &str) -> Fingerprint {
    hash_names(names, pattern, |_| false)
}

/// As [`hash_listing`], for the names in `folder`.
pub(crate) fn hash<'a>(folder: &Path, names: impl IntoIterator<Item = &'a OsString>, pattern: &str) -> Fingerprint {
    let descends = pattern.starts_with(DESCENDS);
    hash_names(names, pattern, |name| descends && folder.join(name).is_dir())
}

fn hash_names<'a>(
    names: impl IntoIterator<Item = &'a OsString>,
    pattern: &str,
    counts_anyway: impl Fn(&OsString) -> bool,
) -> Fingerprint {
    let pattern = (!pattern.is_empty()).then(|| Regex::new(pattern).ok()).flatten();
    let counts =
        |name: &&OsString| pattern.as_ref().is_none_or(|it| it.is_match(name.as_bytes())) || counts_anyway(name);
    Digest::new("listing").texts(names.into_iter().filter(counts).map(|name| name.as_bytes())).finish()
}

/// The pattern for a folder that was listed so many `times`, if R's calls account for them all.
pub(super) fn pattern(folder: &Path, times: usize, Scrutiny { patterns, listed, .. }: &Scrutiny) -> Option<String> {
    let covers = |(at, pattern): &(usize, &String)| {
        let top = listed.get(*at).map(|top| normalise(top));
        top.is_none_or(|top| if pattern.starts_with(DESCENDS) { folder.starts_with(top) } else { folder == top })
    };
    let own: Vec<&str> = patterns.iter().enumerate().filter(covers).map(|(_, pattern)| pattern.as_str()).collect();
    // R's patterns and ours differ in these.
    let is_plain = |pattern: &&str| {
        !pattern.is_empty()
            && !["[[", "\\<", "\\>"].iter().any(|mark| pattern.contains(mark))
            && Regex::new(pattern).is_ok()
    };
    if own.len() < times.max(1) || !own.iter().all(is_plain) {
        return None;
    }
    let start = if own.iter().any(|pattern| pattern.starts_with(DESCENDS)) { DESCENDS } else { "" };
    let distinct: BTreeSet<_> = own.iter().map(|pattern| pattern.trim_start_matches(DESCENDS)).collect();
    Some(start.to_owned() + &Vec::from_iter(distinct).join("|"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern_of(folder: &str, times: usize, calls: &[(&str, &str)]) -> Option<String> {
        let (listed, patterns) = calls.iter().map(|(folder, pattern)| (folder.into(), (*pattern).to_owned())).unzip();
        pattern(Path::new(folder), times, &Scrutiny { listed, patterns, ..Scrutiny::default() })
    }

    #[test]
    fn each_folder_has_the_patterns_of_its_own_calls() {
        let calls = [("/a", "x"), ("/b", ""), ("/a", "y"), ("/c", "/|z")];
        assert_eq!(pattern_of("/a", 2, &calls).as_deref(), Some("x|y"));
        assert_eq!(pattern_of("/c/d", 1, &calls).as_deref(), Some("/|z"));
        assert_eq!([pattern_of("/b", 1, &calls), pattern_of("/a/d", 1, &calls)], [None, None]);
    }

    #[test]
    fn a_listing_that_no_call_accounts_for_counts_whole() {
        assert_eq!(pattern_of("/a", 2, &[("/a", "x")]), None);
    }
}
