//! Picks out of R code the string literals that could name files, and the calls that they stand in.
//! These are guesses for a first build; a traced run replaces them.

use std::collections::HashSet;

const WRITERS: [&str; 21] = [
    "cat",
    "sink",
    "dput",
    "dump",
    "fwrite",
    "export",
    "png",
    "pdf",
    "svg",
    "jpeg",
    "tiff",
    "bmp",
    "postscript",
    "cairo_pdf",
    "tikz",
    "agg_png",
    "svglite",
    "capture.output",
    "download.file",
    "file.create",
    "st_write",
];
/// These write only to their `file` argument.
const PRINTERS: [&str; 2] = ["cat", "capture.output"];
/// Calls that pass a name on to the call around them.
const CARRIERS: [&str; 10] =
    ["", "c", "file.path", "here", "path", "paste", "paste0", "file", "gzfile", "normalizePath"];
const JOINERS: [&str; 3] = ["file.path", "here", "path"];

/// The string literals in R code that could be file names. `file.path("a", "b.csv")` gives `a/b.csv`.
pub fn script_strings(code: &str) -> Vec<String> {
    names(code, |_| true)
}

/// Those of [`script_strings`] that stand in a call that looks like writing.
pub fn script_written_names(code: &str) -> Vec<String> {
    names(code, |call| {
        let name = call.function.to_lowercase();
        if PRINTERS.contains(&call.function) {
            return call.argument == "file";
        }
        WRITERS.contains(&call.function)
            || ["write", "save"].iter().any(|verb| name.starts_with(verb) || name.ends_with(verb))
    })
}

pub fn included_names(code: &str) -> Vec<String> {
    names(code, |call| match call.function {
        "knit_child" | "knit_expand" => {
            matches!(call.argument, "input" | "file") || (call.argument.is_empty() && call.index == 0)
        }
        _ => false,
    })
}

/// Keeps the first of each.
pub fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(name.clone())).collect()
}

/// An open bracket, and the argument that the scan is in.
#[derive(Clone, Copy, Default)]
struct Call<'a> {
    function: &'a str,
    argument: &'a str,
    index: usize,
}

fn names(code: &str, wanted: impl Fn(&Call) -> bool) -> Vec<String> {
    let mut found = Vec::new();
    // Each open call, with the nearest call around it that is no carrier.
    let mut open: Vec<(Call, Call)> = Vec::new();
    let (mut rest, mut word, mut folder) = (code, "", String::new());
    while let Some(first) = rest.chars().next() {
        let (call, outer) = open.last().copied().unwrap_or_default();
        let user = if CARRIERS.contains(&call.function) { outer } else { call };
        if let Some((text, after)) = string(rest) {
            let name = std::mem::take(&mut folder) + &text;
            let next = after.trim_start().strip_prefix(',').map(str::trim_start);
            if JOINERS.contains(&call.function) && next.is_some_and(|next| next.starts_with(['"', '\''])) {
                folder = name;
                folder.push('/');
            } else if could_be_file(&name) && wanted(&user) {
                found.push(name);
            }
            (rest, word) = (after, "");
            continue;
        }
        let is_word = |c: char| c.is_alphanumeric() || matches!(c, '.' | '_');
        let length = match first {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '`' => rest[1..].find('`').map_or(rest.len(), |at| at + 2),
            _ if is_word(first) => rest.find(|c| !is_word(c)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        match (first, open.last_mut()) {
            ('(', _) => open.push((Call { function: word, ..Call::default() }, user)),
            ('[' | '{', _) => open.push((Call { function: &rest[..1], ..Call::default() }, user)),
            (')' | ']' | '}', _) => drop(open.pop()),
            (',', Some((call, _))) => (call.argument, call.index) = ("", call.index + 1),
            ('=', Some((call, _))) if call.argument.is_empty() => call.argument = word,
            _ => {}
        }
        if !matches!(first, ' ' | '\t') {
            word = if is_word(first) { &rest[..length] } else { "" };
        }
        rest = &rest[length..];
    }
    distinct(found.into_iter())
}

/// The value of the literal that opens `code`, and the code after it.
fn string(code: &str) -> Option<(String, &str)> {
    if let Some(raw) = raw_string(code) {
        return Some(raw);
    }
    let mut characters = code.chars();
    let quote = characters.next().filter(|c| matches!(c, '"' | '\''))?;
    let mut value = String::new();
    while let Some(character) = characters.next().filter(|&c| c != quote) {
        value.push(match character {
            // Other escapes become a control character, which no file name of ours has.
            '\\' => characters.next().filter(|c| matches!(c, '\\' | '"' | '\'' | ' ')).unwrap_or('\n'),
            _ => character,
        });
    }
    Some((value, characters.as_str()))
}

/// `r"--(text)--"`
fn raw_string(code: &str) -> Option<(String, &str)> {
    let quoted = code.strip_prefix(['r', 'R'])?;
    let dashed = quoted.strip_prefix(['"', '\''])?;
    let bracketed = dashed.trim_start_matches('-');
    let close = [('(', ')'), ('[', ']'), ('{', '}')].into_iter().find(|(open, _)| bracketed.starts_with(*open))?.1;
    let end = format!("{close}{}{}", &dashed[..dashed.len() - bracketed.len()], &quoted[..1]);
    let (value, after) = bracketed[1..].split_once(&end).unwrap_or((&bracketed[1..], ""));
    Some((value.to_owned(), after))
}

/// It has a folder or an extension, and nothing that marks a sentence, a pattern or a URL.
fn could_be_file(text: &str) -> bool {
    let has_extension = text.rsplit_once('.').is_some_and(|(stem, extension)| {
        !stem.is_empty()
            && extension.len() <= 10
            && extension.chars().all(char::is_alphanumeric)
            && extension.contains(char::is_alphabetic)
    });
    text.len() <= 1024
        && (has_extension || (text.contains('/') && text.contains(char::is_alphabetic) && !text.contains([' ', '%'])))
        && !text.contains(|c: char| c.is_control() || matches!(c, '*' | '<' | '>' | '|' | '\\'))
        && !text.contains("://")
}
