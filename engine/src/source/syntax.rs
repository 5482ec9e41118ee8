//! Cuts a source into its top-level expressions without R, well enough to tell an edit of code from one of comments
//! or layout.

use std::sync::LazyLock;

use regex::Regex;

use super::document::{Document, Format, Weaver};
use crate::model::file::FileName;

/// One top-level or inline expression. Lines count from 1.
#[derive(Clone, Debug, Default)]
pub struct Piece {
    pub line: usize,
    pub last_line: usize,
    pub text: String,
    /// Equal for two texts that differ only in comments, layout and the kind of quote.
    pub tokens: Vec<String>,
    /// The label of its chunk, and the other options.
    pub label: Option<String>,
    pub options: String,
}

impl Piece {
    /// The variable that it visibly sets or changes.
    pub fn target(&self) -> Option<&str> {
        let tokens: Vec<&str> = self.tokens.iter().map(String::as_str).collect();
        let arrow = tokens.iter().position(|token| matches!(*token, "<-" | "<<-"));
        match tokens[..] {
            ["set.seed", "(", ..] => Some(crate::model::variable::SEED),
            [name, "=", ..] | [.., "->", name] => Some(name),
            ["if" | "for" | "while" | "{", ..] => arrow.and_then(|at| tokens.get(at.checked_sub(1)?).copied()),
            [_, "(", name, ..] | [name, ..] => arrow.map(|_| name),
            [] => None,
        }
    }

    /// Whether its chunk says that it does not run.
    pub fn is_disabled(&self) -> bool {
        self.options.to_lowercase().split(',').any(|option| matches!(option, "eval=false" | "eval=f" | "eval:false"))
    }
}

fn next_token(rest: &str) -> &str {
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
        let raw = r#"[rR]["']-*[(\[{]"#;
        let quoted = r#""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"#;
        let pattern = format!(r"(?s)^(?:#[^\n]*|{raw}|{quoted}|%[^%\n]*%|[\w.]+|<<-|<-|->|:::?|.)");
        Regex::new(&pattern).expect("the pattern is valid")
    });
    let token = TOKEN.find(rest).map_or(rest, |found| found.as_str());
    let [b'r' | b'R', quote @ (b'"' | b'\''), dashes @ .., open] = token.as_bytes() else { return token };
    let close = if *open == b'(' { ')' } else { char::from(open + 2) };
    let end = format!("{close}{}{}", "-".repeat(dashes.len()), char::from(*quote));
    rest.find(&end).map_or(rest, |at| &rest[..at + end.len()])
}

/// The expressions in R code that starts on `line`.
pub fn expressions(code: &str, mut line: usize) -> Vec<Piece> {
    let (mut pieces, mut open) = (Vec::new(), None::<(usize, Piece)>);
    // For each open bracket, whether a body must follow it, as after `if (...)`.
    let (mut brackets, mut wants_more) = (Vec::new(), false);
    let (mut at, mut end) = (0, 0);
    while at <= code.len() {
        let token = if at < code.len() { next_token(&code[at..]) } else { "\n" };
        let is_break = matches!(token, "\n" | ";");
        if at == code.len() || (is_break && brackets.is_empty() && !wants_more) {
            pieces.extend(open.take().map(|(start, piece)| Piece { text: code[start..end].to_owned(), ..piece }));
        } else if !is_break && !token.starts_with('#') && !token.trim().is_empty() {
            let (_, piece) = open.get_or_insert_with(|| (at, Piece { line, ..Piece::default() }));
            let previous = piece.tokens.last().map_or("", String::as_str);
            wants_more = match token {
                "(" | "[" | "{" => {
                    brackets.push(token == "(" && matches!(previous, "if" | "for" | "while" | "function" | "\\"));
                    true
                }
                ")" | "]" | "}" => brackets.pop().unwrap_or_default(),
                "else" | "repeat" => true,
                _ => token.starts_with(|first| "+-*/^<>=!&|~?:$@%,".contains(first)),
            };
            let quoted = token.strip_prefix('\'').and_then(|inner| inner.strip_suffix('\''));
            piece.tokens.push(quoted.map_or_else(|| token.to_owned(), |inner| format!("\"{inner}\"")));
            (end, piece.last_line) = (at + token.len(), line + token.matches('\n').count());
        }
        line += token.matches('\n').count();
        at += token.len();
    }
    pieces
}

/// The expressions of a document or script, in order.
pub fn pieces(name: &FileName, bytes: &[u8], weaver: Option<Weaver>) -> Vec<Piece> {
    let text = String::from_utf8_lossy(bytes);
    let Some(format) = Format::of(name.path()) else { return expressions(&text, 1) };
    let Ok(document) = Document::parse_for(bytes, format, weaver) else { return Vec::new() };
    let (mut pieces, lines) = (Vec::new(), text.lines().collect::<Vec<_>>());
    for chunk in document.chunks() {
        let (code, line) = (chunk.code.join("\n"), chunk.first_code_line);
        let comments = lines.get(chunk.header_line..line.saturating_sub(1)).unwrap_or_default();
        let options = chunk.options.split(',').chain(comments.iter().map(|line| line.trim_start_matches(['#', '|'])));
        let options = options.filter(|option| option.contains(['=', ':'])).map(|option| option.replace(' ', ""));
        let options = options.filter(|option| !option.starts_with("label")).collect::<Vec<_>>().join(",");
        let found = if chunk.engine == "r" {
            expressions(&code, line)
        } else {
            let last_line = line + chunk.code.len().saturating_sub(1);
            vec![Piece { line, last_line, tokens: vec![code.clone()], text: code, ..Piece::default() }]
        };
        let labelled = |piece| Piece { label: chunk.label.clone(), options: options.clone(), ..piece };
        pieces.extend(found.into_iter().map(labelled));
    }
    let inline = document.inline().iter().flat_map(|inline| expressions(&inline.code, inline.line));
    pieces.extend(inline);
    pieces.sort_by_key(|piece| piece.line);
    pieces
}

#[cfg(test)]
mod tests {
    use super::expressions;

    fn tokens(code: &str) -> Vec<Vec<String>> {
        expressions(code, 1).into_iter().map(|piece| piece.tokens).collect()
    }

    #[test]
    fn comments_layout_and_quotes_do_not_count() {
        assert_eq!(tokens("x<-f('a',1) # note"), tokens("# note\nx <- f(\"a\",\n  1)"));
        assert_ne!(tokens("x <- 1"), tokens("x < -1"));
        assert_ne!(tokens("'a # b'"), tokens("'a # c'"));
    }

    #[test]
    fn an_expression_goes_on_until_it_is_complete() {
        let found = expressions("a +\n b; if (x)\n y\nf <- function(x)\n{\n r\"(\")\"\n}\nz", 1);
        let spans: Vec<_> = found.iter().map(|piece| (piece.line, piece.last_line)).collect();
        assert_eq!(spans, [(1, 2), (2, 3), (4, 7), (8, 8)]);
    }

    #[test]
    fn broken_code_is_still_cut() {
        for code in ["f(", ")))", "'open", "r\"(", "é\\", "`", "x <-"] {
            assert_eq!(expressions(code, 1).len(), 1, "{code}");
        }
    }
}
