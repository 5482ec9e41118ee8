//! Stands in for the tracer where there is none: takes the files that a text names for those that it uses.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::frame::read_script;
use crate::model::{FileName, normalise};

fn is_separator(letter: char) -> bool {
    letter.is_whitespace() || "\"'`<>|;&(){}[],=".contains(letter)
}

/// Each text, and the words in it, as far as they could be paths.
pub(super) fn words<'a>(texts: impl IntoIterator<Item = &'a str>) -> impl Iterator<Item = &'a str> {
    let words = texts.into_iter().flat_map(|text| text.split(is_separator).chain([text]));
    words.filter(|word| !word.is_empty() && word.len() < 1000 && !word.contains(['\0', '\n']) && !word.contains("://"))
}

pub(super) fn looks_like_file(word: &str) -> bool {
    word.rsplit_once('.').is_some_and(|(stem, extension)| {
        !stem.is_empty()
            && !word.contains(is_separator)
            && extension.len() <= 8
            && extension.starts_with(char::is_alphabetic)
            && extension.chars().all(char::is_alphanumeric)
    })
}

/// The paths that `texts` or the words in them could be: those of files, and those that look like a file's.
pub fn named_paths<'a>(texts: impl IntoIterator<Item = &'a str>, folder: &Path) -> Vec<PathBuf> {
    let plausible = words(texts).filter(|word| !word.contains('*'));
    let paths = plausible
        .map(|word| (word, normalise(&folder.join(word))))
        .filter(|(word, path)| looks_like_file(word) || path.is_file());
    paths.map(|(_, path)| path).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The paths that a command names, itself or in the scripts that it names.
pub fn paths_in_command(command: &str, folder: &Path) -> Vec<PathBuf> {
    named_paths(texts_of_command(command, folder).iter().map(String::as_str), folder)
}

/// The command, and the strings in it and in the scripts that it names. In a shell script every word is one.
pub(super) fn texts_of_command(command: &str, folder: &Path) -> Vec<String> {
    let strings = |text: &str| -> Vec<String> {
        text.split(['"', '\'']).filter(|piece| !piece.contains('\n')).map(str::to_owned).collect()
    };
    let mut texts = [vec![command.to_owned()], strings(command)].concat();
    for path in named_paths(texts.iter().map(String::as_str), folder) {
        let Some(script) = read_script(&path).map(|text| String::from_utf8_lossy(&text).into_owned()) else { continue };
        texts.extend(strings(&script));
        texts.extend((!FileName(path).has_extension(&["py", "r", "js", "jl", "rb"])).then_some(script));
    }
    texts
}
