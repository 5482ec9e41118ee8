//! What a render depends on that the tracer cannot see: the installation, the environment, and the clock.

use std::collections::BTreeSet;
use std::path::PathBuf;

use lazy_regex::regex;
use orchestrate_store::{Digest, Fingerprint};

use super::Order;
use crate::disk::{Access, env_vars, programs};
use crate::model::{FileName, Reach, Read, Result, Subject};
use crate::source::quarto::text_of;

/// What Quarto, pandoc and LaTeX obey, and what decides on the R and the Python.
const OBEYED: &[&str] = &[
    "QUARTO_*", "BIBINPUTS", "CONDA_PREFIX", "FORCE_SOURCE_DATE", "JUPYTER*", "LANG", "LC_*", "R_HOME",
    "SOURCE_DATE_EPOCH", "TEXINPUTS", "TYPST_*", "TZ", "VIRTUAL_ENV",
];

const DOCUMENTS: &[&str] = &["ipynb", "markdown", "md", "qmd", "rmd"];

/// Quarto may lie among the system's files, and its launcher is the same in many versions. Returns its identity.
pub(super) fn note_installation(order: Order) -> Fingerprint {
    let (disk, launcher) = (order.disk, env_vars::find_program("quarto").and_then(|path| path.canonicalize().ok()));
    let beside = |name: &str| Some(launcher.as_ref()?.parent()?.parent()?.join(name));
    let parts = ["share/version", "bin/quarto.js"].into_iter().filter_map(beside);
    let parts = parts.map(|path| Read::new(Subject::File(disk.name(&path)), disk.content(&path)));
    let program: Vec<Read> = disk.read(Subject::Tool("quarto".into()), &[]).into_iter().chain(parts).collect();
    let others = OBEYED.iter().map(|name| Subject::Environment((*name).to_owned()));
    let others = others.chain([Subject::File(order.source.clone())]).filter_map(|subject| disk.read(subject, &[]));
    order.ledger.lock().note_inputs(program.iter().chain(&others.collect::<Vec<_>>()));
    Digest::new("quarto").parts(program.iter().map(|read| read.fingerprint)).finish()
}

/// Without the kernel's tracer, Quarto may read any file of the workspace, and look for pages in its project.
pub(super) fn guess_for_portable_tracer(order: Order) -> Result<()> {
    let (disk, mut ledger) = (order.disk, order.ledger.lock());
    if !ledger.portable {
        return Ok(());
    }
    let source = disk.path(order.source);
    let mut documents = [vec![source.clone()], crate::source::quarto::parts(&source, &order.top())].concat();
    let folders = order.is_project().then(|| disk.folders_of_tree(&order.top(), &Reach::Data));
    for folder in BTreeSet::from_iter(folders.into_iter().flatten()) {
        let pattern = r"(?i)\.[qr]md$".to_owned();
        let listing = Subject::Listing(disk.name(&folder), pattern.clone());
        let found = disk.list(&folder).into_iter().map(|entry| folder.join(entry));
        documents.extend(found.filter(|path| crate::disk::is_listed(&disk.name(path), &pattern)));
        ledger.note_inputs(&disk.read(listing, &[]));
    }
    let texts: Vec<String> = documents.iter().map(|path: &PathBuf| text_of(path)).collect();
    documents.into_iter().try_for_each(|path| ledger.note(Access::Read(path)))?;
    ledger.begin_unseen(true)?;
    programs::call_unseen(&mut ledger, &texts, &order.top(), Reach::DataAndScripts)
}

/// Goes by the text of the author's files that have been read. Returns the documents among those.
pub(super) fn note_unseen(order: Order) -> Vec<FileName> {
    let (disk, mut ledger) = (order.disk, order.ledger.lock());
    let written = BTreeSet::from_iter(ledger.touched());
    let is_authors = |name: &&FileName| name.is_in_workspace() && !written.contains(*name) && disk.path(name).is_file();
    let read: BTreeSet<FileName> = ledger.files_read().filter(is_authors).cloned().collect();
    let documents: Vec<_> = read.iter().filter(|name| name.has_extension(DOCUMENTS)).cloned().collect();
    let mut subjects = BTreeSet::new();
    for name in &read {
        let file = name.path().file_name().unwrap_or_default().to_string_lossy();
        let is_code = name.has_extension(&["js", "lua", "py", "sh", "ts"]) || file.starts_with("_environment");
        if is_code || name.has_extension(DOCUMENTS) || name.has_extension(&["yaml", "yml"]) {
            let text = text_of(&disk.path(name));
            subjects.extend(variables(&text, is_code).into_iter().map(Subject::Environment));
            subjects.extend(shows_day(&text).then_some(Subject::Day));
            let dated = if name.has_extension(DOCUMENTS) && !text.contains("listing:") {
                std::slice::from_ref(name)
            } else {
                &documents
            };
            subjects.extend(dated.iter().filter(|_| shows_times(&text)).cloned().map(Subject::Stamp));
        }
    }
    ledger.note_inputs(&Vec::from_iter(subjects.into_iter().filter_map(|subject| disk.read(subject, &[]))));
    documents
}

/// The variables that shortcodes show, that filters and scripts ask for, and that ours would override in `_environment`.
fn variables(text: &str, is_code: bool) -> BTreeSet<String> {
    let shortcode = regex!(r#"\{\{< *env +["']?(\w+)"#);
    let in_code =
        regex!(r#"(?m)(?:(?:getenv|env\.get|environ\.get|environ) *[(\[] *["']|\$\{?)(\w+)|^(?:export )?(\w+) *="#);
    let found = shortcode.captures_iter(text).chain(in_code.captures_iter(text).filter(|_| is_code));
    let names = found.filter_map(|found| Some(found.iter().skip(1).flatten().next()?.as_str().to_owned()));
    names.filter(|name| !env_vars::describes_surroundings(name) || ["USER", "CI", "HOME"].contains(&&**name)).collect()
}

fn shows_day(text: &str) -> bool {
    regex!(r#"(?m)\bdate(?:-modified)?: *["']?(?:today|now)\b|\\today\b|\bos\.date\("#).is_match(text)
}

fn shows_times(text: &str) -> bool {
    regex!(r"\b(?:last|file)-modified\b").is_match(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_found_in_shortcodes_and_filters() {
        let text = "{{< env ARM >}} os.getenv('SITE') costs $5\nLEVEL=2";
        assert_eq!(Vec::from_iter(variables(text, false)), ["ARM"]);
        assert_eq!(Vec::from_iter(variables(text, true)), ["5", "ARM", "LEVEL", "SITE"]);
    }

    #[test]
    fn a_date_that_moves_is_told_from_one_that_stays() {
        assert_eq!(
            ["date: today", "date: \"now\"", "date: 2024-01-01", "today"].map(shows_day),
            [true, true, false, false]
        );
        assert!(shows_times("date: last-modified"));
    }
}
