//! Maps a line of the woven `.tex` file back to the line that the author wrote.
//!
//! Weaving copies text and replaces code, so a diff against the sources' text anchors most lines. Whatever lies
//! between two anchors came from the inline code and the chunks that lie between them in the source.

use std::path::{Path, PathBuf};

use lazy_regex::{Lazy, Regex, lazy_regex, regex, regex_is_match};
use similar::{Algorithm, DiffOp, capture_diff_slices};

static INLINE: Lazy<Regex> = lazy_regex!(r"\\Sexpr\{[^}]*\}");

/// A line of text that is not blank, or a whole chunk.
struct Piece<'a> {
    file: &'a Path,
    line: usize,
    text: &'a str,
    /// The lines of a chunk, whose header is `text`.
    code: Option<Vec<&'a str>>,
}

/// The file, line and text that gave rise to `line` of `woven`. Lines count from 1.
///
/// `sources` holds the document first, then the files that it includes. A line that a chunk printed maps to the
/// chunk's header, and a blank line to what precedes it.
pub fn source_line(woven: &str, line: usize, sources: &[(PathBuf, String)]) -> Option<(PathBuf, usize, String)> {
    woven.lines().nth(line.checked_sub(1)?)?;
    let is_filled = |text: &&str| !text.trim().is_empty();
    let lines: Vec<_> = woven.lines().filter(is_filled).map(str::trim).collect();
    let target = woven.lines().take(line).filter(is_filled).count().checked_sub(1)?;

    let mut unused: Vec<_> = sources.iter().collect();
    let mut guess = None;
    // A file included under a computed name has no known place, and is compared by itself.
    while !unused.is_empty() {
        let pieces = flatten(unused.remove(0), &mut unused);
        let found = locate(&pieces, &lines, target);
        let place = found.map(|piece| (piece.file.to_owned(), piece.line, piece.text.to_owned()));
        if found.is_some_and(|piece| piece.code.is_none() && piece.weaves_to(lines[target])) {
            return place;
        }
        guess = guess.or(place);
    }
    guess
}

/// The pieces of a source, with those of each file that it includes in their place.
fn flatten<'a>(source: &'a (PathBuf, String), unused: &mut Vec<&'a (PathBuf, String)>) -> Vec<Piece<'a>> {
    let include = regex!(r#"^\s*\\SweaveInput\{([^}]+)\}|(?:^\s*<<.*\bchild\s*=\s*|knit_child\()["']([^"']+)"#);
    let mut pieces: Vec<Piece> = Vec::new();
    let mut chunk = None;
    for (line, text) in (1..).zip(source.1.lines()) {
        let piece = Piece { file: &source.0, line, text, code: None };
        if regex_is_match!(r"^\s*<<.*>>=", text) {
            chunk = Some(pieces.len());
            pieces.push(Piece { code: Some(Vec::new()), ..piece });
        } else if regex_is_match!(r"^(?:@(?:\s|$)|\s*@\s*(?:%.*)?$)", text) {
            chunk = None;
        } else if let Some(code) = chunk.and_then(|at| pieces[at].code.as_mut()) {
            code.push(text);
        } else if !text.trim().is_empty() {
            pieces.push(piece);
        }
        let Some(name) = include.captures(text).and_then(|found| found.get(1).or(found.get(2))) else { continue };
        let name = name.as_str().trim_start_matches(['.', '/']);
        let Some(at) = unused.iter().position(|(path, _)| path.ends_with(name)) else { continue };
        pieces.extend(flatten(unused.remove(at), unused));
    }
    pieces
}

fn locate<'a>(pieces: &'a [Piece<'a>], lines: &[&str], target: usize) -> Option<&'a Piece<'a>> {
    let texts: Vec<_> = pieces.iter().map(|piece| piece.text.trim()).collect();
    let (mut from, mut made) = (0..pieces.len(), 0..lines.len());
    for operation in capture_diff_slices(Algorithm::Patience, &texts, lines) {
        let DiffOp::Equal { old_index, new_index, len } = operation else { continue };
        if target < new_index {
            (from.end, made.end) = (old_index, new_index);
            break;
        } else if target < new_index + len {
            return pieces.get(old_index + target - new_index);
        }
        (from.start, made.start) = (old_index + len, new_index + len);
    }
    // A line with inline code is an anchor too, once it is found by the text around the code.
    for index in from.clone().filter(|&index| pieces[index].has_text_around_code()) {
        match made.clone().find(|&at| pieces[index].weaves_to(lines[at])) {
            Some(at) if at == target => return pieces.get(index),
            Some(at) if at < target => (from.start, made.start) = (index + 1, at + 1),
            Some(_) => {
                from.end = index;
                break;
            }
            None => {}
        }
    }
    // With nothing between the anchors, the weaver itself added the line.
    printer(&pieces[from.clone()], &lines[made.start..=target]).or(pieces.get(from.start)).or(pieces.last())
}

/// Which of several adjacent pieces most likely printed the last of `printed`.
fn printer<'a>(pieces: &'a [Piece<'a>], printed: &[&str]) -> Option<&'a Piece<'a>> {
    let bare = |text: &str| regex!(r"\\hl[a-z]+|^[>+] |[\s{}\\]").replace_all(text, "").into_owned();
    let printed: Vec<_> = printed.iter().map(|line| bare(line)).filter(|line| !line.is_empty()).collect();
    let echoed = |piece: &Piece| piece.code.iter().flatten().next().is_some_and(|code| printed.contains(&bare(code)));
    // Chunks before the last one echoed have finished. Of the rest, raw output is what can break LaTeX.
    let rest = &pieces[pieces.iter().rposition(echoed).unwrap_or(0)..];
    let boundary = printed.iter().rfind(|line| line.starts_with("begin") || line.starts_with("end"));
    let in_verbatim = boundary.is_some_and(|line| regex_is_match!("^begin(?:Sinput|Soutput|alltt|verbatim)$", line));
    let raw = rest.iter().find(|piece| match piece.code {
        Some(_) => regex_is_match!(r#"results\s*=\s*["']?(?:tex|asis)"#, piece.text),
        None => INLINE.is_match(piece.text),
    });
    raw.filter(|_| !in_verbatim).or(rest.iter().find(|piece| piece.code.is_some()))
}

impl Piece<'_> {
    fn has_text_around_code(&self) -> bool {
        self.code.is_none() && INLINE.is_match(self.text) && INLINE.split(self.text).any(|text| !text.trim().is_empty())
    }

    /// Whether `line` is this text, with anything in place of its inline code.
    fn weaves_to(&self, line: &str) -> bool {
        let parts: Vec<_> = INLINE.split(self.text.trim()).map(regex::escape).collect();
        Regex::new(&format!("^{}$", parts.join(".*"))).is_ok_and(|pattern| pattern.is_match(line))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn origins(woven: &str, sources: &[(&str, &str)]) -> String {
        let sources: Vec<_> = sources.iter().map(|&(path, text)| (path.into(), text.to_owned())).collect();
        let place =
            |line| source_line(woven, line, &sources).map(|(file, line, _)| format!("{}:{line}", file.display()));
        (1..=woven.lines().count()).map(|line| place(line).unwrap()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn text_and_inline_code_map_to_their_line_and_output_to_its_chunk() {
        let source = "Intro\n<<a>>=\nx <- 1\nx\n@\nIt is \\Sexpr{x}.\n<<b, results=tex>>=\ntable()\n@\n\nEnd\n";
        let woven = "Intro\n> x\n[1] 1\nIt is 1.\n\\oops\n\nEnd\n";
        assert_eq!(origins(woven, &[("p", source)]), "p:1 p:2 p:2 p:6 p:7 p:7 p:11");
    }

    #[test]
    fn adjacent_chunks_are_told_apart_by_their_echo() {
        let source = "<<a>>=\nf(1)\n@\n<<b>>=\ng(2)\n@\n<<c, echo=FALSE, results=tex>>=\nh()\n@\n";
        let woven = "\\begin{Sinput}\n> f(1)\n> g(2)\n\\end{Sinput}\n\\oops\n";
        assert!(origins(woven, &[("p", source)]).starts_with("p:1 p:1 p:4 "));
        assert!(origins(woven, &[("p", source)]).ends_with(" p:7"));
    }

    #[test]
    fn included_files_map_to_themselves() {
        let part = ("sub/c.Rnw", "Same\n<<>>=\n1\n@\nChild\n");
        let woven = "Same\nMain\nSame\n[1] 1\nChild\nEnd\n";
        let expected = "p:1 p:2 sub/c.Rnw:1 sub/c.Rnw:2 sub/c.Rnw:5";
        let sweave = ("p", "Same\nMain\n\\SweaveInput{sub/c.Rnw}\nEnd\n");
        assert_eq!(origins(woven, &[sweave, part]), format!("{expected} p:4"));
        let knitr = ("p", "Same\nMain\n<<child='sub/c.Rnw'>>=\n@\nEnd\n");
        assert_eq!(origins(woven, &[knitr, part]), format!("{expected} p:5"));
    }

    #[test]
    fn a_line_outside_the_file_has_no_source() {
        let sources = [(PathBuf::from("p"), "  One\n".to_owned())];
        assert_eq!(source_line("  One\n", 1, &sources), Some(("p".into(), 1, "  One".into())));
        assert_eq!(source_line("  One\n", 0, &sources), None);
        assert_eq!(source_line("  One\n", 2, &sources), None);
    }
}
