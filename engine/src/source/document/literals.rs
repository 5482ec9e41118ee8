//! Picks out of R code the string literals that could name files, and the calls that they stand in.
//! These are guesses for a first build; a traced run replaces them.

use std::collections::HashSet;

use crate::language::Does;
use crate::language::syntax::{self, Syntax};

/// These write only to their `file` argument.
const PRINTERS: [&str; 2] = ["cat", "capture.output"];
/// Calls that pass a name on to the call around them, as those that join paths do.
const CARRIERS: [&str; 6] = ["c", "paste", "paste0", "file", "gzfile", "normalizePath"];

/// The string literals in R code that could be file names. `file.path("a", "b.csv")` gives `a/b.csv`.
pub fn script_strings(code: &str) -> Vec<String> {
    names(code, |_| true)
}

/// Those of [`script_strings`] that stand in a call that looks like writing.
pub fn script_written_names(code: &str) -> Vec<String> {
    names(code, |Slot { function, argument, .. }| {
        let name = function.to_lowercase();
        let is_named_so = ["write", "save"].iter().any(|verb| name.starts_with(verb) || name.ends_with(verb));
        let is_writer = is_named_so || Does::WriteFiles.includes(function);
        if PRINTERS.contains(&function) { argument == "file" } else { is_writer }
    })
}

pub fn included_names(code: &str) -> Vec<String> {
    names(if code.contains("knit_") { code } else { "" }, |Slot { function, argument, index }| {
        matches!(function, "knit_child" | "knit_expand") && matches!((argument, index), ("input" | "file", _) | ("", 0))
    })
}

/// Whether R code calls a function that builds a document.
pub fn renders(code: &str) -> bool {
    let mut found = false;
    if Does::Render.functions().iter().any(|name| code.contains(name)) {
        syntax::parse(code, |expression: Syntax| {
            let mut stack = vec![expression];
            while let Some(syntax) = stack.pop() {
                // It may also be handed to another function, such as `lapply`.
                found |= syntax.kind() == "identifier" && syntax.name().is_some_and(|name| Does::Render.includes(name));
                stack.extend(syntax.children());
            }
        });
    }
    found
}

/// Keeps the first of each.
pub fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(name.clone())).collect()
}

/// An argument of the nearest call that is no carrier.
#[derive(Clone, Copy, Default)]
struct Slot<'a> {
    function: &'a str,
    argument: &'a str,
    index: usize,
}

fn names(code: &str, wanted: impl Fn(Slot) -> bool) -> Vec<String> {
    let mut found = Vec::new();
    let search = |expression: Syntax| {
        let mut stack = vec![(expression, Slot::default(), String::new())];
        while let Some((syntax, slot, folder)) = stack.pop() {
            let name = string(syntax).map(|text| folder + &text);
            found.extend(name.filter(|name| could_be_file(name) && wanted(slot)));
            stack.extend(parts(syntax, slot).into_iter().rev());
        }
    };
    // Parsing takes longer than all else in an edit of prose, and most chunks name no file.
    let joins = || Does::JoinPaths.functions().iter().any(|name| code.contains(name));
    let is_name = |text: &str| text.split('\\').any(|part| could_be_file(part.trim_end_matches(['-', ')', ']', '}'])));
    if code.contains(['"', '\'']) && (code.split(['"', '\'']).skip(1).any(is_name) || joins()) {
        syntax::parse(code, search);
    }
    distinct(found.into_iter())
}

/// Each with its slot, and the folder that the strings just before it spell.
fn parts<'a>(syntax: Syntax<'a>, outer: Slot<'a>) -> Vec<(Syntax<'a>, Slot<'a>, String)> {
    let Some(function) = syntax.function() else {
        let slot =
            if matches!(syntax.kind(), "subset" | "subset2" | "braced_expression") { Slot::default() } else { outer };
        return syntax.children().into_iter().map(|child| (child, slot, String::new())).collect();
    };
    let (arguments, joins) = (syntax.arguments(), Does::JoinPaths.includes(function));
    let (mut parts, mut folder) =
        (Vec::from_iter(syntax.field("function").map(|it| (it, outer, String::new()))), String::new());
    for (index, (argument, value)) in arguments.iter().copied().enumerate() {
        let slot = if joins || CARRIERS.contains(&function) { outer } else { Slot { function, argument, index } };
        let goes_on = joins && matches!(arguments.get(index + 1), Some(("", next)) if next.kind() == "string");
        match string(value).filter(|_| goes_on) {
            Some(text) => folder += &(text + "/"),
            None => parts.push((value, slot, std::mem::take(&mut folder))),
        }
    }
    parts
}

/// An escape that stands for a control character stays, and so marks the text as no file's name.
fn string(syntax: Syntax) -> Option<String> {
    let text = syntax.name().filter(|_| syntax.kind() == "string")?;
    Some(text.replace("\\ ", " ").replace("\\'", "'").replace("\\\"", "\""))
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
