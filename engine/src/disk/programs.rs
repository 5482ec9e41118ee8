//! Accounts for programs and compiled code whose accesses we do not see, from what they are given.

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};

use super::guess::{looks_like_file, texts_of_command, words};
use super::region::Region;
use super::{Access, Ledger, env_vars, named_paths};
use crate::model::{FileName, Reach, Result, normalise};

/// Programs that read no file but those in their arguments. Any other may read all there are.
const PLAIN: &str = "cat cmp cp cut echo false head mkdir mv paste printf rm sleep sort tail tee touch tr true uname \
                     uniq wc which";
/// Where a pattern or a template for a name stops being literal.
const HOLES: [char; 4] = ['*', '?', '%', '$'];
/// The kinds of file that a workspace's [`Reach::Data`] may leave out.
const DOCUMENTS: &[&str] = &["docx", "html", "jpg", "md", "pdf", "png", "rmd", "rnw", "svg", "tex"];

/// The first word of each part of a shell command.
fn programs(command: &str) -> impl Iterator<Item = &str> {
    let parts = command.split(['|', ';', '&', '\n', '(', '`']).filter_map(|part| part.split_whitespace().next());
    // What follows the `&` in `2>&1` is no program.
    parts.map(|word| word.trim_matches(['\'', '"'])).filter(|word| word.parse::<u8>().is_err())
}

/// Whether the command's words are all the files that it can read.
fn is_plain(command: &str, folder: &Path) -> bool {
    let is_known = |program: &str| {
        PLAIN.split_whitespace().any(|known| Some(known) == program.rsplit('/').next())
            && (!program.contains('/') || super::is_system(program.as_ref()))
    };
    !command.contains(['$', '`', '*', '?', '[', '{', '\\', '~'])
        && !command.contains("-from")
        && programs(command).all(is_known)
        && !words([command]).any(|word| folder.join(word).is_dir())
}

fn with_home(text: &str) -> String {
    let home = format!("{}/", env::var("HOME").unwrap_or_default());
    ["~/", "$HOME/", "${HOME}/"].iter().fold(text.to_owned(), |text, name| text.replace(name, &home))
}

/// A shell is about to run `command` in `folder`.
pub(crate) fn start_unseen(ledger: &mut Ledger, command: &str, folder: &Path) -> Result<()> {
    ledger.begin_unseen(true)?;
    let found = programs(command).filter(|name| !name.contains('/')).filter_map(env_vars::find_program);
    for program in found.chain(["/bin/sh".into()]).collect::<BTreeSet<_>>() {
        ledger.note(Access::Execute { program, arguments: vec![command.into()], folder: folder.to_owned() })?;
    }
    let mut texts = texts_of_command(&with_home(command), folder);
    if is_plain(command, folder) {
        words([command]).try_for_each(|word| ledger.note(Access::Probe(normalise(&folder.join(word)))))?;
        return give_files(ledger, &texts, folder);
    }
    let usual = env_vars::asked_by_programs(std::iter::empty(), false);
    let asked = env_vars::asked_by_programs(texts.iter().map(|text| format!("'{text}'").into_bytes()), false);
    texts.extend(asked.difference(&usual).filter_map(|name| env::var(name).ok()));
    for word in words(texts.iter().map(String::as_str)).filter(|_| ledger.is_in_expression()).collect::<BTreeSet<_>>() {
        read_documents_like(ledger, word, folder)?;
    }
    let reach = if ledger.is_in_expression() { Reach::DataAndScripts } else { Reach::Data };
    call_unseen(ledger, &texts, folder, reach)
}

/// Code is about to run that may read any file of the workspace, and those beyond it to which `texts` lead.
pub(crate) fn call_unseen(ledger: &mut Ledger, texts: &[String], folder: &Path, reach: Reach) -> Result<()> {
    ledger.begin_unseen(false)?;
    ledger.read_tree(FileName::default(), reach)?;
    let texts: Vec<_> = texts.iter().map(|text| with_home(text)).collect();
    let goes_up = texts.iter().any(|text| ["..", "dirname", "parent"].iter().any(|sign| text.contains(sign)));
    for word in words(texts.iter().map(String::as_str)).collect::<BTreeSet<_>>() {
        if word.contains('/') || word == ".." {
            read_folder_of(ledger, word, folder)?;
        } else if goes_up {
            // It may be one part of a path.
            read_folder(ledger, &normalise(&folder.join("..").join(word)))?;
        }
    }
    give_files(ledger, &texts, folder)
}

pub(super) fn give_files(ledger: &mut Ledger, texts: &[String], folder: &Path) -> Result<()> {
    for path in named_paths(texts.iter().map(String::as_str), folder) {
        if ledger.is_in_expression() {
            ledger.suspect(&path)?;
        } else if path.is_file() && !ledger.is_earlier_output(&path) {
            ledger.note(Access::Read(path))?;
        }
    }
    Ok(())
}

/// R code has made a path ready for use, or with `is_query` only asked about it. Compiled code may open it next.
pub(crate) fn pass_on(ledger: &mut Ledger, path: &Path, is_query: bool) -> Result<()> {
    let name = ledger.disk().name(path);
    if !ledger.calls_unseen() {
        Ok(())
    } else if path.is_dir() {
        if is_query { Ok(()) } else { read_folder(ledger, path) }
    } else if !is_query {
        ledger.suspect(path)
    } else if path.is_file() && !(name.is_in_workspace() && Reach::Data.includes(&name, &ledger.disk().woven())) {
        ledger.note(Access::Read(path.to_owned()))
    } else {
        Ok(())
    }
}

/// Whether a folder outside the workspace holds someone's data, as opposed to all that they have.
fn is_data_folder(ledger: &Ledger, path: &Path) -> bool {
    let is_common = |common: Option<PathBuf>| common.is_some_and(|common| common.starts_with(path));
    matches!(ledger.regions.of(path, ledger.disk()), Region::Tracked(name) if name.path().is_absolute())
        && path.is_dir()
        && ![env::home_dir(), Some(env::temp_dir()), ledger.regions.temporary.clone()].into_iter().any(is_common)
        && !ledger.regions.libraries.iter().any(|library| library.starts_with(path))
}

fn read_folder(ledger: &mut Ledger, path: &Path) -> Result<()> {
    if is_data_folder(ledger, path) {
        ledger.watch(path.to_owned());
        ledger.read_tree(ledger.disk().name(path), Reach::DataAndScripts)?;
    }
    Ok(())
}

/// `word` may be a folder outside the workspace, or the start or pattern of a name there.
fn read_folder_of(ledger: &mut Ledger, word: &str, folder: &Path) -> Result<()> {
    let literal = word.split(HOLES).next().unwrap_or_default();
    let (place, start) = literal.split_at(literal.rfind('/').map_or(0, |slash| slash + 1));
    let (whole, place) = (normalise(&folder.join(word)), normalise(&folder.join(place)));
    if whole.is_dir() {
        read_folder(ledger, &whole)
    } else if literal == word && (whole.exists() || looks_like_file(&word[word.len() - start.len()..])) {
        Ok(())
    } else if is_data_folder(ledger, &place) {
        read_folder(ledger, &place)
    } else if place.is_dir() && place.parent().is_some() && !place.starts_with(ledger.disk().root()) {
        let end = word.rsplit_once('.').map(|(_, end)| end).filter(|end| end.chars().all(char::is_alphanumeric));
        let pattern = format!("^{}.*{}$", regex::escape(start), end.unwrap_or_default());
        let is_tracked =
            matches!(ledger.regions.of(&whole, ledger.disk()), Region::Tracked(name) if !name.is_temporary());
        if is_tracked && (!start.is_empty() || end.is_some()) {
            ledger.read_tree(ledger.disk().name(&place), Reach::Matching(pattern))?;
        }
        Ok(())
    } else {
        Ok(())
    }
}

/// A word such as `*.Rmd` or `.tex` stands for documents whose names a program computes.
fn read_documents_like(ledger: &mut Ledger, word: &str, folder: &Path) -> Result<()> {
    let Some((stem, extension)) = word.rsplit_once('.') else { return Ok(()) };
    let literal = stem.split(HOLES).next().unwrap_or_default();
    let place = normalise(&folder.join(&literal[..literal.rfind('/').unwrap_or_default()]));
    let is_document = DOCUMENTS.iter().any(|known| known.eq_ignore_ascii_case(extension));
    if is_document && (stem.is_empty() || literal != stem) && place.starts_with(ledger.disk().root()) {
        ledger.read_tree(ledger.disk().name(&place), Reach::Matching(format!(r"\.{extension}$")))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_plain_only_if_it_spells_out_its_files() {
        let folder = Path::new("/nonexistent");
        for command in ["sort in.txt > out.txt 2>&1", "'cat' a.txt | wc -l", "/usr/bin/which 'pandoc'"] {
            assert!(is_plain(command, folder), "{command}");
        }
        for command in ["cat *.txt", "cat $NAME", "sort a; python3 b.py", "./cat a", "cp -r / b", "cd a && cat b"] {
            assert!(!is_plain(command, folder), "{command}");
        }
    }
}
