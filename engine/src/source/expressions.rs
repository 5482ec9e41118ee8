//! Cuts a source into its top-level expressions without R, and guesses what each assigns. That tells an edit of code
//! from one of comments or layout. A wrong guess costs time or spoils a forecast, and never decides what is reused.

use std::collections::BTreeSet;

use super::{Document, Format, Weaver};
use crate::language::syntax::{self, Syntax};
use crate::model::{FileName, SEED, Subject};

const DRAWS: &str =
    "set.seed sample sample.int simulate rbeta rbinom rcauchy rchisq rexp rgamma rlnorm rnorm rpois rt runif";

/// One top-level or inline expression. Lines count from 1.
#[derive(Clone, Debug, Default)]
pub struct Expression {
    pub line: usize,
    pub last_line: usize,
    pub text: String,
    /// Equal for two texts that differ only in comments, layout and the kind of quote.
    pub tokens: Vec<String>,
    /// The label of its chunk, and the other options.
    pub label: Option<String>,
    pub options: String,
    /// The first variable that it visibly sets or changes.
    pub target: Option<String>,
    /// All that it visibly changes, and what it visibly reads other than variables.
    pub writes: BTreeSet<Subject>,
    pub reads: BTreeSet<Subject>,
}

impl Expression {
    /// Whether its chunk says that it does not run.
    pub fn is_disabled(&self) -> bool {
        self.options.to_lowercase().split(',').any(|option| matches!(option, "eval=false" | "eval=f" | "eval:false"))
    }

    fn note(&mut self, syntax: Syntax) {
        let assigned = match (syntax.kind(), syntax.field("operator").map(Syntax::text)) {
            ("binary_operator", Some("<-" | "<<-" | "=")) => syntax.field("lhs").and_then(target),
            ("binary_operator", Some("->" | "->>")) => syntax.field("rhs").and_then(target),
            _ => None,
        };
        let (function, arguments) = (syntax.function().unwrap_or_default(), syntax.arguments());
        self.target = self.target.take().or(assigned.or((function == "set.seed").then_some(SEED)).map(str::to_owned));
        self.writes.extend(assigned.or_else(|| syntax.field("variable")?.name()).map(variable));
        let mut values = arguments.iter().filter_map(|(_, value)| value.name());
        let names = arguments.iter().map(|(name, _)| *name).filter(|name| !name.is_empty());
        let facet = if function.starts_with("Sys") { "variable" } else { "option" };
        let setting = |name: &str| Subject::Setting(format!("{facet}:{name}"));
        match function {
            "getOption" | "Sys.getenv" => self.reads.extend(values.next().map(setting)),
            "options" | "Sys.setenv" => self.writes.extend(names.map(setting)),
            "rm" => self.writes.extend(values.map(variable)),
            "assign" | "data" => self.writes.extend(values.next().map(variable)),
            _ if DRAWS.split(' ').any(|name| name == function) => {
                self.reads.insert(variable(SEED));
                self.writes.insert(variable(SEED));
            }
            _ => {}
        }
    }
}

fn variable(name: &str) -> Subject {
    Subject::Variable(name.to_owned())
}

/// The variable that an assignment changes: `x` in `names(x$a)[1]`.
fn target(syntax: Syntax<'_>) -> Option<&str> {
    std::iter::successors(Some(syntax), |outer| match outer.kind() {
        "call" => Some(outer.arguments().first()?.1),
        _ => outer.field("function").or(outer.field("lhs")),
    })
    .find_map(Syntax::name)
}

/// Those of R code that starts on `line`.
pub fn split(code: &str, line: usize) -> Vec<Expression> {
    syntax::parse(code, |whole| {
        let leaves =
            whole.descendants(|_| true).filter(|syntax| syntax.children().is_empty() && !syntax.text().is_empty());
        let tokens = leaves.map(|leaf| match leaf.text().strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')) {
            Some(text) => format!("\"{text}\""),
            None => leaf.text().to_owned(),
        });
        let ((first, last), text, tokens) = (whole.lines(), whole.text().to_owned(), tokens.collect());
        let mut expression =
            Expression { line: line + first, last_line: line + last, text, tokens, ..Expression::default() };
        // The body of a function does not run yet.
        let runs = |syntax: Syntax| syntax.kind() != "function_definition" && syntax.function() != Some("local");
        whole.descendants(runs).for_each(|syntax| expression.note(syntax));
        expression
    })
}

/// Those of a document or script, in order.
pub fn of_source(name: &FileName, bytes: &[u8], weaver: Option<Weaver>) -> Vec<Expression> {
    let text = String::from_utf8_lossy(bytes);
    if name.has_extension(&["yml", "yaml"]) {
        return Vec::new();
    }
    let Some(format) = Format::of(name.path()) else { return split(&text, 1) };
    let Ok(document) = Document::parse_for(bytes, format, weaver) else { return Vec::new() };
    let (mut all, lines) = (Vec::new(), text.lines().collect::<Vec<_>>());
    for chunk in document.chunks() {
        let (code, line) = (chunk.code.join("\n"), chunk.first_code_line);
        let comments = lines.get(chunk.header_line..line.saturating_sub(1)).unwrap_or_default();
        let options = chunk.options.split(',').chain(comments.iter().map(|line| line.trim_start_matches(['#', '|'])));
        let options = options.filter(|option| option.contains(['=', ':'])).map(|option| option.replace(' ', ""));
        let options = options.filter(|option| !option.starts_with("label")).collect::<Vec<_>>().join(",");
        let found = if chunk.engine == "r" {
            split(&code, line)
        } else {
            let last_line = line + chunk.code.len().saturating_sub(1);
            vec![Expression { line, last_line, tokens: vec![code.clone()], text: code, ..Expression::default() }]
        };
        let labelled = |expression| Expression { label: chunk.label.clone(), options: options.clone(), ..expression };
        all.extend(found.into_iter().map(labelled));
    }
    let inline = document.inline().iter().flat_map(|inline| split(&inline.code, inline.line));
    all.extend(inline);
    all.sort_by_key(|expression| expression.line);
    all
}

/// Those that would run.
pub fn expressions(name: &FileName, bytes: &[u8]) -> Vec<Expression> {
    of_source(name, bytes, None).into_iter().filter(|expression| !expression.is_disabled()).collect()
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
            assert!(split(code, 1)[0].writes.contains(&variable("x")), "{code}");
            assert!(!split(code, 1)[0].writes.contains(&variable("y")), "{code}");
        }
    }

    #[test]
    fn broken_code_is_cut_somehow() {
        for code in [")]} <- 1", "<- ", "'open", "f(]) <- ", "$ <- =", "\\", "f(", "r\"(", "é\\", "`"] {
            assert!(!split(code, 1).is_empty(), "{code}");
        }
    }

    fn tokens(code: &str) -> Vec<Vec<String>> {
        split(code, 1).into_iter().map(|found| found.tokens).collect()
    }

    #[test]
    fn comments_layout_and_quotes_do_not_count() {
        assert_eq!(tokens("x<-f('a',1) # note"), tokens("# note\nx <- f(\"a\",\n  1)"));
        assert_ne!(tokens("x <- 1"), tokens("x < -1"));
        assert_ne!(tokens("'a # b'"), tokens("'a # c'"));
    }

    #[test]
    fn an_expression_goes_on_until_it_is_complete() {
        let found = split("a +\n b; if (x)\n y\nf <- function(x)\n{\n r\"(\")\"\n}\nz", 1);
        let spans: Vec<_> = found.iter().map(|found| (found.line, found.last_line)).collect();
        assert_eq!(spans, [(1, 2), (2, 3), (4, 7), (8, 8)]);
    }

    #[test]
    fn deep_nesting_takes_no_stack() {
        let code = format!("x <- {}1{}", "f(".repeat(900), ")".repeat(900));
        assert_eq!(split(&code, 1)[0].target.as_deref(), Some("x"));
        assert_eq!(split(&["a"; 50_000].join(" + "), 1)[0].tokens.len(), 99_999);
    }
}
