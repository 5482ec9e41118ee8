//! Tells which weaver an `.Rnw` document was written for.

use super::layout::{Layout, Syntax, is_comment};
use super::options::Options;
use crate::source::Weaver;

/// Sweave accepts these and silently does nothing with them.
const KNITR_OPTIONS: [&str; 17] = [
    "message", "warning", "error", "tidy", "comment", "child", "dev", "dpi", "size", "background", "highlight",
    "collapse", "purl", "ref.label", "opts.label", "autodep", "dependson",
];
const KNITR_PREFIXES: [&str; 4] = ["fig.", "out.", "dev.", "tidy."];
const KNITR_CODE: [&str; 6] =
    ["opts_chunk$set", "opts_knit$set", "knit_hooks$set", "knit_child(", "set_parent(", "read_chunk("];
const SWEAVE_SWITCHES: [&str; 9] = ["echo", "eval", "include", "fig", "print", "term", "split", "keep.source", "pdf"];

/// A declaration decides; then a header on which Sweave would stop; then what only one of the two acts on.
pub fn weaver(text: &str) -> Option<Weaver> {
    weaver_with(text, is_logical)
}

/// Whether it is for knitr only because an option such as `eval` names a variable, which Sweave takes from R 4.6 on.
pub fn suits_new_sweave(text: &str) -> bool {
    let is_name = |value: &str| {
        value.starts_with(|first: char| first.is_alphabetic() || first == '.')
            && value.chars().all(|letter| letter.is_alphanumeric() || "._".contains(letter))
    };
    weaver(text) == Some(Weaver::Knitr) && weaver_with(text, is_name) != Some(Weaver::Knitr)
}

/// `is_switch` says which values Sweave takes for TRUE or FALSE.
fn weaver_with(text: &str, is_switch: fn(&str) -> bool) -> Option<Weaver> {
    if let Some(declared) = text.lines().find_map(magic_comment).or_else(|| text.lines().find_map(vignette_engine)) {
        return Some(declared);
    }
    let layout = Layout::scan(text, Syntax::Latex);
    // Sweave sees only the headers in the first column; an indented one may be an example in its text.
    let is_flush = |line: usize| layout.lines[line].starts_with('<');
    if layout.blocks.iter().any(|block| is_flush(block.lines.start) && stops_sweave(block.header, is_switch)) {
        return Some(Weaver::Knitr);
    }
    let options: Vec<Options> = layout.blocks.iter().map(|block| Options::parse(block.header)).collect();
    let settings = || options.iter().flat_map(Options::iter);
    if layout.lines.iter().any(|line| is_sweave_command(line)) || settings().any(is_sweave_option) {
        return Some(Weaver::Sweave);
    }
    let chunk_code = layout.blocks.iter().flat_map(|block| &layout.lines[block.code.clone()]).copied();
    let mut code = chunk_code.chain(layout.inline.iter().map(|inline| inline.code));
    (settings().any(|(name, _)| is_knitr_option(name)) || code.any(is_knitr_code)).then_some(Weaver::Knitr)
}

/// The argument of the LaTeX command that opens `text`; `command` ends with its brace.
pub fn argument<'a>(text: &'a str, command: &str) -> Option<&'a str> {
    Some(text.strip_prefix(command)?.split_once('}')?.0)
}

/// `% !Rnw weave = knitr`, as RStudio reads it.
fn magic_comment(line: &str) -> Option<Weaver> {
    let directive = line.trim_start().strip_prefix('%')?.trim_start_matches(['%', ' ', '\t']).strip_prefix('!')?;
    match directive.split_whitespace().collect::<String>().to_lowercase().as_str() {
        "rnwweave=knitr" => Some(Weaver::Knitr),
        "rnwweave=sweave" => Some(Weaver::Sweave),
        _ => None,
    }
}

fn vignette_engine(line: &str) -> Option<Weaver> {
    let comment = line.trim_start().strip_prefix('%')?.trim_start_matches(['%', ' ', '\t']);
    match argument(comment, "\\VignetteEngine{")?.trim() {
        "Sweave" | "utils::Sweave" => Some(Weaver::Sweave),
        engine => engine.starts_with("knitr").then_some(Weaver::Knitr),
    }
}

/// Sweave splits at every comma and equals sign, quoted or not, and checks the values of its own options.
fn stops_sweave(header: &str, is_switch: fn(&str) -> bool) -> bool {
    let header = header.trim();
    header.split_terminator(',').enumerate().any(|(index, part)| match part.split_once('=') {
        None => index > 0,
        Some((_, value)) if value.contains('=') => true,
        Some((name, value)) => match (name.trim(), value.trim()) {
            ("results", value) => !is_sweave_results(value),
            (name, value) => SWEAVE_SWITCHES.contains(&name) && !is_switch(value),
        },
    })
}

fn is_logical(value: &str) -> bool {
    matches!(value, "T" | "F" | "TRUE" | "FALSE" | "True" | "False" | "true" | "false")
}

fn is_sweave_results(value: &str) -> bool {
    ["verbatim", "tex", "hide"].iter().any(|choice| choice.starts_with(&value.to_lowercase()))
}

fn is_sweave_command(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with("\\SweaveOpts{")
        || line.starts_with("\\SweaveInput{")
        || (!is_comment(line) && line.starts_with("\\usepackage") && line.contains("{Sweave}"))
}

fn is_sweave_option((name, value): (&str, &str)) -> bool {
    match name {
        "fig" | "keep.source" => is_logical(value),
        "results" => is_sweave_results(value),
        _ => SWEAVE_SWITCHES.contains(&name) && matches!(value, "true" | "false"),
    }
}

fn is_knitr_option(name: &str) -> bool {
    KNITR_OPTIONS.contains(&name) || KNITR_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

fn is_knitr_code(line: &str) -> bool {
    if let Some(option) = line.trim_start().strip_prefix("#| ") {
        // `#| cache.tags` and the like say nothing about the weaver.
        let name = option.split([':', '=']).next().unwrap_or("").trim().replace('-', ".");
        return is_knitr_option(&name) || matches!(name.as_str(), "label" | "echo" | "eval" | "include" | "results");
    }
    let code = line.split('#').next().unwrap_or(line);
    KNITR_CODE.iter().any(|call| code.contains(call))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_bare_name_for_a_switch_is_left_to_the_new_sweave() {
        let cases = [("eval=run", true), ("eval=TRUE", false), ("eval=!run", false), ("eval=run, fig.width=3", false)];
        for (options, expected) in cases {
            assert_eq!(super::suits_new_sweave(&format!("<<{options}>>=\n1\n@\n")), expected, "{options}");
        }
    }
}
