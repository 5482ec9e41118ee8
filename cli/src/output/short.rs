//! Diagnostics as editors read them: `file:line:column: error: message`, each on one line.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use orchestrate_engine::model::{Diagnostic, Span};
use orchestrate_engine::source::Workspace;
use orchestrate_engine::source::config::FILE;

static CHOSEN: OnceLock<Short> = OnceLock::new();

/// No larger file is read to find a column.
const LARGEST: u64 = 32 << 20;

pub struct Short {
    /// The engine names files from the root, and an editor from the folder that it ran us in.
    root: PathBuf,
    folder: PathBuf,
}

/// From now on, diagnostics are short.
pub fn choose(folder: &Path) {
    let folder = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    CHOSEN.get_or_init(|| Short { root: Workspace::root_of(&folder).to_owned(), folder });
}

pub fn chosen() -> Option<&'static Short> {
    CHOSEN.get()
}

fn one_line(text: &str) -> String {
    console::strip_ansi_codes(text)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .replace(char::is_control, "\u{fffd}")
}

impl Short {
    /// One that has no place of its own gets the start of its `unit`, so that an editor lists it all the same.
    pub fn render(&self, level: &str, diagnostic: &Diagnostic, unit: Option<&str>) -> String {
        let span = diagnostic.span.as_deref().cloned().or_else(|| self.start_of(unit?));
        let place = span.map_or("orchestrate".to_owned(), |span| {
            let file = self.path_from_folder(&span.file).to_string_lossy().replace(char::is_control, "\u{fffd}");
            format!("{file}:{}:{}", span.line.max(1), self.column(&span).unwrap_or(1))
        });
        let notes = diagnostic.notes.iter().map(|note| format!(" (note: {})", one_line(note)));
        let more: String =
            notes.chain(diagnostic.hint.iter().map(|hint| format!(" (help: {})", one_line(hint)))).collect();
        format!("{place}: {level}: {}{more}", one_line(&diagnostic.message))
    }

    fn text(&self, file: &Path) -> Option<String> {
        let path = self.root.join(file);
        path.metadata().ok().filter(|found| found.is_file() && found.len() <= LARGEST)?;
        Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned())
    }

    /// In characters, from 1.
    fn column(&self, span: &Span) -> Option<usize> {
        let text = self.text(&span.file)?;
        let (line, code) = (text.lines().nth(span.line.checked_sub(1)?)?, span.code.lines().next()?.trim());
        let at = line.find(code).unwrap_or(line.len() - line.trim_start().len());
        Some(line[..at].chars().count() + 1)
    }

    /// A step's entry in the config, or else the first line of the source. A script's name may end with its arguments.
    fn start_of(&self, unit: &str) -> Option<Span> {
        let names_it = |line: &str| {
            let value = line.split_once("name:").and_then(|(_, rest)| rest.split([',', '}', '#']).next());
            !line.trim_start().starts_with('#') && value.is_some_and(|it| it.trim().trim_matches(['"', '\'']) == unit)
        };
        let entry = self.text(FILE.as_ref()).and_then(|text| text.lines().position(names_it));
        let starts = [unit.len()].into_iter().chain(unit.rmatch_indices(' ').map(|(at, _)| at)).map(|end| &unit[..end]);
        let source = || starts.into_iter().find(|name| self.root.join(name).is_file()).map(|name| (name, 1));
        let (file, line) = entry.map(|at| (FILE, at + 1)).or_else(source)?;
        Some(Span { file: file.into(), line, code: String::new() })
    }

    fn path_from_folder(&self, file: &Path) -> PathBuf {
        let path = self.root.join(file);
        let above = self.folder.ancestors().take_while(|above| above.starts_with(&self.root)).enumerate();
        let mut ways = above.filter_map(|(steps, above)| Some((steps, path.strip_prefix(above).ok()?)));
        ways.next().map_or(path.clone(), |(steps, rest)| PathBuf::from_iter(vec![".."; steps]).join(rest))
    }
}
