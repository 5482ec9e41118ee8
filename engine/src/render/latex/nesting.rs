//! Follows the parentheses of a TeX log to know which file was being read: warnings and some errors do not say.

use std::path::PathBuf;

use super::job::Job;

#[derive(Default)]
pub struct Nesting {
    /// One entry for each open parenthesis; `None` where it opened no file.
    open: Vec<Option<PathBuf>>,
    /// The file that ended last.
    pub closed: Option<PathBuf>,
    /// A report of a bad box quotes the author's text, whose parentheses need not balance.
    in_box_report: bool,
}

impl Nesting {
    /// Takes in the next line of the log.
    pub fn advance(&mut self, line: &str, job: &Job) {
        if self.in_box_report || line.starts_with("Overfull \\hbox") || line.starts_with("Underfull \\hbox") {
            self.in_box_report = !line.is_empty();
            return;
        }
        for (at, parenthesis) in line.match_indices(['(', ')']) {
            if parenthesis == "(" {
                self.open.push(file_named(&line[at + 1..], job));
            } else if let Some(Some(file)) = self.open.pop() {
                self.closed = Some(file);
            }
        }
    }

    pub fn current(&self) -> Option<PathBuf> {
        self.open.iter().rev().flatten().next().cloned()
    }
}

/// Nothing marks the end of a name, and it may hold spaces, so the disk decides.
fn file_named(text: &str, job: &Job) -> Option<PathBuf> {
    if !text.starts_with(['.', '/', '"']) {
        return None;
    }
    let ends = text.match_indices([' ', '(', ')']).map(|(at, _)| at).chain([text.len()]);
    ends.take(16).find_map(|end| job.resolve(&text[..end]))
}
