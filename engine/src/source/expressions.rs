//! Cuts a source into top-level expressions without R, and guesses what each assigns. A wrong guess costs time
//! only: it decides whether a build is stopped early or an expression runs ahead of need, never what is reused.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use regex::Regex;

use super::document::{Document, Format};
use crate::model::file::FileName;
use crate::model::subject::Subject;
use crate::model::variable::SEED;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?xs) \#[^\n]* | \n
        | [rR]"-*\(.*?\)-*" | "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | `[^`]*`
        | [\w.]+ | %[^%\n]*% | <<- | ->> | <- | -> | \|> | [<>=!:]= | :::? | && | \|\| | \S"#,
    )
});
static NOT_RUN: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\beval\s*[=:]\s*(f|false)\b"));
static DRAWS: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"^(set\.seed|sample(\.int)?|simulate|r(beta|binom|cauchy|chisq|exp|gamma|lnorm|norm|pois|t|unif))$")
});

#[derive(Clone, Debug)]
pub struct Expression {
    pub line: usize,
    /// Without comments and layout. All strings have the same quotes.
    pub tokens: Vec<String>,
}

/// The expressions of a document or script that would run, in order.
pub fn expressions(name: &FileName, text: &[u8]) -> Vec<Expression> {
    let whole = String::from_utf8_lossy(text);
    let Some(format) = Format::of(name.path()) else { return split(&whole, 1) };
    let Ok(document) = Document::parse(text, format) else { return Vec::new() };
    let lines: Vec<&str> = whole.lines().collect();
    let chunks = document.chunks().iter().filter(|chunk| {
        let head = lines.get(chunk.header_line - 1..chunk.first_code_line - 1).unwrap_or_default();
        !head.iter().any(|line| NOT_RUN.is_match(line))
    });
    let chunks = chunks.flat_map(|chunk| split(&chunk.code.join("\n"), chunk.first_code_line));
    let mut all: Vec<_> = chunks.chain(document.inline().iter().flat_map(|one| split(&one.code, one.line))).collect();
    all.sort_by_key(|expression| expression.line);
    all
}

/// `code` starts on `line`.
pub fn split(code: &str, mut line: usize) -> Vec<Expression> {
    let (mut all, mut current) = (Vec::new(), Expression { line, tokens: Vec::new() });
    // For each open bracket, whether a body must follow it.
    let (mut brackets, mut is_whole) = (Vec::new(), true);
    for token in TOKEN.find_iter(code).map(|token| token.as_str()).filter(|token| !token.starts_with('#')) {
        if matches!(token, "\n" | ";") {
            if brackets.is_empty() && is_whole && !current.tokens.is_empty() {
                all.push(Expression { line: current.line, tokens: std::mem::take(&mut current.tokens) });
            }
        } else {
            let last = current.tokens.last().map_or("", String::as_str);
            is_whole = match token {
                "(" | "[" | "{" => {
                    brackets.push(token == "(" && matches!(last, "function" | "\\" | "if" | "for" | "while"));
                    false
                }
                ")" | "]" | "}" => !brackets.pop().unwrap_or_default(),
                "else" | "repeat" => false,
                _ => is_name(token) || token.starts_with(['"', '\'']),
            };
            if current.tokens.is_empty() {
                current.line = line;
            }
            let quoted = token.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
            current.tokens.push(quoted.map_or_else(|| token.to_owned(), |text| format!("\"{text}\"")));
        }
        line += token.matches('\n').count();
    }
    all.extend((!current.tokens.is_empty()).then_some(current));
    all
}

fn is_name(token: &str) -> bool {
    token.starts_with(|first: char| first.is_alphanumeric() || matches!(first, '.' | '`'))
}

fn variable(token: &str) -> Subject {
    Subject::Variable(token.trim_matches(['`', '"']).to_owned())
}

impl Expression {
    fn draws(&self) -> Option<Subject> {
        self.tokens.windows(2).any(|pair| pair[1] == "(" && DRAWS.is_match(&pair[0])).then(|| variable(SEED))
    }

    /// What it visibly reads, other than variables.
    pub fn reads(&self) -> impl Iterator<Item = Subject> {
        let settings = self.tokens.windows(3).filter_map(|call| {
            let facet = match call[0].as_str() {
                "getOption" => "option",
                "Sys.getenv" => "variable",
                _ => return None,
            };
            Some(Subject::Setting(format!("{facet}:{}", call[2].trim_matches('"'))))
        });
        settings.chain(self.draws())
    }

    /// What it visibly changes. The body of a function does not run yet.
    pub fn writes(&self) -> BTreeSet<Subject> {
        let end = self.tokens.iter().position(|token| token == "function" || token == "\\");
        let tokens: Vec<&str> = self.tokens[..end.unwrap_or(self.tokens.len())].iter().map(String::as_str).collect();
        let mut writes = BTreeSet::from_iter(self.draws().filter(|_| end.is_none_or(|end| end > 2)));
        // What stands before each open bracket, or "{" for a block.
        let mut calls: Vec<&str> = Vec::new();
        for (at, token) in tokens.iter().copied().enumerate() {
            let before = at.checked_sub(1).map_or("", |before| tokens[before]);
            match (token, calls.last().copied()) {
                ("(" | "[", _) => calls.push(before),
                ("{", _) => calls.push(token),
                (")" | "]" | "}", _) => drop(calls.pop()),
                _ if calls.contains(&"local") => {}
                ("<-" | "<<-" | "in", _) | ("=", None | Some("{")) => {
                    writes.extend(target(&tokens[..at]).map(variable))
                }
                ("->" | "->>", _) => writes.extend(tokens.get(at + 1).copied().map(variable)),
                ("=", Some("options")) => drop(writes.insert(Subject::Setting(format!("option:{before}")))),
                ("=", Some("Sys.setenv")) => drop(writes.insert(Subject::Setting(format!("variable:{before}")))),
                (_, Some("rm")) => drop(writes.insert(variable(token))),
                (_, Some("assign" | "data")) if before == "(" => drop(writes.insert(variable(token))),
                _ => {}
            }
        }
        writes
    }
}

/// The variable that an assignment changes, from the tokens before the arrow: `x` in `names(x$a)[1]`.
fn target<'a>(mut tokens: &[&'a str]) -> Option<&'a str> {
    loop {
        tokens = match tokens {
            [rest @ .., "$" | "@", _] => rest,
            [.., "]"] => &tokens[..opening(tokens)?],
            [.., ")"] => {
                let inside = &tokens[opening(tokens)? + 1..];
                let mut pairs = inside.windows(2);
                return pairs.find(|pair| is_name(pair[0]) && pair[1] != "(").map(|pair| pair[0]);
            }
            _ => return tokens.last().copied(),
        }
    }
}

/// Where the bracket opens that the last token closes.
fn opening(tokens: &[&str]) -> Option<usize> {
    let mut depth = 0;
    tokens.iter().rposition(|token| {
        depth += i32::from(matches!(*token, ")" | "]")) - i32::from(matches!(*token, "(" | "["));
        depth == 0
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expression_ends_where_r_would_end_it() {
        let code = "a <- 1 +\n 2; b <- '#;\n' # c\nf <- function(x)\n x\nif (a) {\n1\n} else\n2\ng(\n)";
        assert_eq!(split(code, 1).iter().map(|found| found.line).collect::<Vec<_>>(), [1, 2, 4, 6, 10]);
    }

    #[test]
    fn each_form_of_assignment_names_its_variable() {
        for code in ["x = f(y = 1)", "1 -> x", "names(x$a)[i] <- y", "x[[i]]$b <- 1", "rm(x)", "x <- \\() y <- 1"] {
            assert!(split(code, 1)[0].writes().contains(&variable("x")), "{code}");
            assert!(!split(code, 1)[0].writes().contains(&variable("y")), "{code}");
        }
    }

    #[test]
    fn broken_code_is_cut_somehow() {
        for code in [")]} <- 1", "<- ", "'open", "f(]) <- ", "$ <- =", "\\"] {
            split(code, 1).iter().for_each(|found| drop(found.writes()));
        }
    }
}
