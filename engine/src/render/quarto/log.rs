//! Reads Quarto's log, for what it has made, its warnings, and the place of an error.

use std::path::Path;
use std::process::ExitStatus;

use lazy_regex::{regex, regex_captures};
use serde::Deserialize;

use super::Order;
use crate::model::{Diagnostic, normalise};
use crate::source::quarto::{self, text_of};

const WARNING: u32 = 30;
const ERROR: u32 = 40;

#[derive(Deserialize)]
struct Entry {
    msg: String,
    level: u32,
}

pub(super) struct Log(Vec<Entry>);

pub(crate) fn without_colours(text: &str) -> String {
    regex!(r"\x1b\[[0-9;]*[A-Za-z]|\r").replace_all(text, "").into_owned()
}

impl Log {
    pub fn read(path: &Path) -> Self {
        Self::parse(&text_of(path))
    }

    fn parse(text: &str) -> Self {
        let mut entries: Vec<Entry> = Vec::new();
        for entry in text.lines().filter_map(|line| serde_json::from_str::<Entry>(line).ok()) {
            let msg = without_colours(&entry.msg);
            match entries.last_mut() {
                // What pandoc writes comes in pieces.
                Some(last) if last.msg.ends_with("] ") && last.level == entry.level => last.msg.push_str(&msg),
                _ => entries.push(Entry { msg, ..entry }),
            }
        }
        Self(entries)
    }

    /// The main output, from the folder in which Quarto ran.
    pub fn created(&self) -> Option<&str> {
        self.0.iter().rev().find_map(|entry| Some(entry.msg.strip_prefix("Output created: ")?.trim_end()))
    }

    pub fn warnings(&self) -> String {
        let is_warning = |entry: &&Entry| match entry.level {
            WARNING => !entry.msg.starts_with("Error encountered"),
            level => level < WARNING && regex!(r"(?m)^\[?WARNING\b").is_match(&entry.msg),
        };
        self.0.iter().filter(is_warning).map(|entry| format!("{}\n", entry.msg.trim())).collect()
    }

    /// Quarto's own errors; or else what the last program said, such as pandoc.
    fn reasons(&self, console: &str) -> Vec<String> {
        let without_stack = |text: &str| text.split("Stack trace:").next().unwrap_or_default().trim().to_owned();
        let errors = self.0.iter().filter(|entry| entry.level >= ERROR).map(|entry| without_stack(&entry.msg));
        let errors: Vec<_> = errors.filter(|text| !text.is_empty() && text != "Error").collect();
        if !errors.is_empty() {
            return errors;
        }
        // Before it runs pandoc, Quarto shows the options under these two words, and says which page it is on.
        let is_heading = |entry: &Entry| regex!(r"^(?:pandoc|metadata)\s*$").is_match(&entry.msg);
        let after_options = self.0.iter().rposition(is_heading).map_or(0, |at| at + 2);
        let start = self.0.iter().rposition(|entry| page_of(entry).is_some()).map_or(0, |at| at + 1).max(after_options);
        let said = self.0.iter().skip(start).filter(|entry| entry.level < WARNING);
        let said = said.map(|entry| entry.msg.as_str()).collect::<String>() + "\n" + &without_stack(console);
        Vec::from_iter(Some(said.trim().to_owned()).filter(|said| !said.is_empty()))
    }

    pub fn failure(&self, order: Order, console: &str, status: ExitStatus) -> Diagnostic {
        let page = self.0.iter().rev().find_map(page_of).map(|page| order.top().join(page));
        let page = page.unwrap_or_else(|| order.disk.path(order.source));
        let (reasons, name) = (self.reasons(console).join("\n"), order.disk.name(&page));
        let Complaint { message, file, line, details } = Complaint::of(&reasons);
        let message = if message.is_empty() { format!("Quarto ended with {status}") } else { message };
        let diagnostic = details.into_iter().fold(Diagnostic::new(&message), Diagnostic::note);
        let named = file.and_then(|file| {
            let places = [order.folder().join(&file), page.with_file_name(&file), order.top().join(&file)];
            places.into_iter().map(|path| normalise(&path)).find(|path| path.is_file())
        });
        let mut files = [vec![page.clone()], quarto::parts(&page, &order.top())].concat();
        files.extend(quarto::config_in(&order.top()));
        // An error of syntax in a header comes with its line alone.
        let named =
            named.or_else(|| line.filter(|_| !order.is_project() || name != *order.source).map(|_| page.clone()));
        match named.zip(line).or_else(|| place_of_mention(&reasons, &files)) {
            Some((path, line)) => {
                let code = text_of(&path).lines().nth(line.saturating_sub(1)).unwrap_or_default().to_owned();
                diagnostic.at(order.disk.name(&path).0, line, code)
            }
            None => diagnostic.note(format!("while Quarto rendered {name}")),
        }
    }
}

fn page_of(entry: &Entry) -> Option<&str> {
    Some(regex_captures!(r"^\[ *\d+/\d+\] (.+)", &entry.msg)?.1.trim())
}

/// The first line that has what the error is about: a file that is missing, or the text at which LaTeX stopped.
fn place_of_mention(reasons: &str, files: &[std::path::PathBuf]) -> Option<(std::path::PathBuf, usize)> {
    let subject = regex!(
        r"(?m)could not find file (?:.*/)?(.+?)\.?$|File (\S+) not found|^l\.\d+ (?:\.\.\.)?(.*\S)|Unknown format (\S+)|Book chapter '(.+?)'"
    );
    let words = subject.captures(reasons)?.iter().skip(1).flatten().next()?.as_str();
    let find = |words: &str| {
        files.iter().find_map(|path| Some((path.clone(), text_of(path).lines().position(|it| it.contains(words))? + 1)))
    };
    // pandoc wraps lines anew, and LaTeX stops just after the word to blame.
    find(words).or_else(|| find(words.split_whitespace().next_back()?))
}

/// An error in Quarto's words.
#[derive(Debug, Default, PartialEq)]
struct Complaint {
    message: String,
    file: Option<String>,
    line: Option<usize>,
    details: Vec<String>,
}

impl Complaint {
    fn of(text: &str) -> Self {
        if let Some((_, file, line, message)) = regex_captures!(r"In file (.+)\n\(line (\d+)[^)]*\) (.+)", text) {
            return Self { message: message.into(), file: Some(file.into()), line: line.parse().ok(), details: vec![] };
        }
        let syntax = regex_captures!(r"(?m)^(?:YAMLException: )?(.+?) \((?:(.+), )?(\d+):\d+\)$", text);
        if let Some((_, message, file, line)) = syntax {
            let read = || Some(regex_captures!(r"(?m)Error reading metadata (?:file )?from (.+?)\.?$", text)?.1);
            let file = Some(file).filter(|file| !file.is_empty()).or_else(read).map(str::to_owned);
            return Self {
                message: format!("invalid YAML: {message}"),
                file,
                line: line.parse().ok(),
                details: vec![],
            };
        }
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned);
        let message = lines.next().unwrap_or_default().trim_start_matches("Error: ").to_owned();
        Self { message, details: lines.take(12).collect(), ..Self::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(entries: &[(u32, &str)]) -> Log {
        let line = |(level, msg): &(u32, &str)| format!("{}\n\n", serde_json::json!({ "msg": msg, "level": level }));
        Log::parse(&entries.iter().map(line).collect::<String>())
    }

    #[test]
    fn warnings_are_those_of_quarto_and_of_pandoc() {
        let entries = [(20, "\u{1b}[1m\r[1/2] a.qmd"), (20, "[WARNING] "), (20, "Div unclosed\n"), (30, "No crossref")];
        assert_eq!(log(&entries).warnings(), "[WARNING] Div unclosed\nNo crossref\n");
    }

    #[test]
    fn where_quarto_gives_no_reason_pandocs_words_stand() {
        let entries =
            [(20, "metadata"), (20, "title: a\n"), (20, "File no.bib not found\n"), (30, "Error encountered")];
        assert_eq!(log(&entries).reasons(""), ["File no.bib not found"]);
    }

    #[test]
    fn a_header_that_is_not_valid_has_its_line() {
        let found =
            Complaint::of("Validation failed.\nIn file y.qmd\n(line 3, columns 6--10) Field \"toc\" is wrong\n2: a");
        assert_eq!(
            (&*found.message, found.file.as_deref(), found.line),
            ("Field \"toc\" is wrong", Some("y.qmd"), Some(3))
        );
    }
}
