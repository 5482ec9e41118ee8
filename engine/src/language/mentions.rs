//! The free names in a piece of R code.

use std::collections::{BTreeMap, BTreeSet};

use lazy_regex::regex;
use serde::{Deserialize, Serialize};

use super::rds::Cell;
use super::statements::{self, Statement};
use super::{Does, Node, Shape, vocabulary};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mentions {
    /// Names that are called.
    pub calls: BTreeSet<String>,
    /// Names that are used as values.
    pub names: BTreeSet<String>,
    /// Strings that could be names or classes.
    pub words: BTreeSet<String>,
    /// Each `package::name`.
    pub qualified: BTreeSet<(String, String)>,
    /// Computes the names that it looks up, or the code that it runs.
    pub dynamic: bool,
    /// Can see which global names there are.
    pub lists_names: bool,
    pub defines_function: bool,
    /// Some string is an SQL query; some string may be SQL that changes a database.
    pub has_query: bool,
    pub has_statement: bool,
    /// Those of one expression, script or function. [`Mentions::extend`] leaves them out.
    #[serde(default)]
    pub statements: Vec<Statement>,
    /// Those of `names` that are used only as in `name$entry` or `name[["entry"]]`, with their entries.
    #[serde(default)]
    pub parted: BTreeMap<String, BTreeSet<String>>,
    /// It is `name <- function(...) ...`, and so calls nothing.
    #[serde(skip)]
    pub only_defines: bool,
    /// Global names that it visibly assigns.
    #[serde(skip)]
    pub targets: BTreeSet<String>,
    /// Strings that could name files.
    #[serde(skip)]
    pub literals: BTreeSet<String>,
}

fn add(set: &mut BTreeSet<String>, name: &str) {
    if !name.is_empty() && !set.contains(name) {
        set.insert(name.to_owned());
    }
}

impl Mentions {
    pub fn of(code: &Node) -> Self {
        let mut mentions = Self { statements: statements::in_code(code), ..Self::default() };
        mentions.add_code(code);
        if let [(_, operator), (_, target), (_, value)] = code.cells() {
            let is_assignment = matches!(operator.symbol(), Some("<-" | "=")) && target.symbol().is_some();
            mentions.only_defines = is_assignment && statements::is_function(value);
        }
        mentions
    }

    /// What runs of code that only defines a function.
    pub fn of_definition() -> Self {
        Self { calls: ["<-".to_owned()].into(), ..Self::default() }
    }

    /// Code in another language, of which only the names of files can be told.
    pub fn of_foreign(code: &str) -> Self {
        Self { calls: ["system".to_owned()].into(), literals: [code.to_owned()].into(), ..Self::default() }
    }

    pub fn add_code(&mut self, code: &Node) {
        self.walk(code, &mut Vec::new(), false);
    }

    pub fn add_function(&mut self, formals: &Node, body: &Node) {
        if !is_clone_of_r6(formals, body) {
            self.function(formals, body, &mut Vec::new());
            self.statements.extend(statements::in_function(formals, body));
        }
    }

    /// A string may be a name, or code for a formula or a template.
    pub fn add_text(&mut self, text: &str) {
        if text.len() > 4 {
            let is_separator = |letter: char| !letter.is_alphanumeric() && letter != '_';
            let words = || text.split(is_separator).filter(|word| !word.is_empty());
            let is_among =
                |word: &str, keywords: &[&str]| keywords.iter().any(|keyword| word.eq_ignore_ascii_case(keyword));
            self.has_query |= words().next().is_some_and(|word| is_among(word, &["select", "with"]));
            self.has_statement |= words().take(10_000).any(|word| is_among(word, vocabulary::SQL_CHANGES));
        }
        if text.len() <= 64 && !text.contains(char::is_whitespace) {
            add(&mut self.words, text);
        }
        if text.len() <= 2000 && text.contains(['(', '~', '{']) {
            self.add_tokens(text, text.contains(['~', '{']));
        }
    }

    /// The text of a script that is sourced.
    pub fn add_script(&mut self, text: &str) {
        for line in text.lines().filter(|line| !line.trim_start().starts_with('#')) {
            self.add_tokens(line, true);
        }
    }

    fn add_tokens(&mut self, text: &str, with_names: bool) {
        for token in regex!(r"(?:([A-Za-z][\w.]*):::?)?([\p{L}.][\w.]*|%[^%\s]*%)(\s*\()?").captures_iter(text) {
            let name = &token[2];
            if let Some(package) = token.get(1) {
                self.qualified.insert((package.as_str().to_owned(), name.to_owned()));
            } else if token.get(3).is_some() || name.starts_with('%') {
                add(&mut self.calls, name);
            } else if with_names {
                self.add_name(name);
            }
        }
    }

    fn add_name(&mut self, name: &str) {
        add(&mut self.names, name);
        self.parted.remove(name);
    }

    fn add_part(&mut self, name: &str, entry: &str) {
        if self.names.insert(name.to_owned()) || self.parted.contains_key(name) {
            self.parted.entry(name.to_owned()).or_default().insert(entry.to_owned());
        }
    }

    /// Every name in `code` is used as a whole.
    fn join_parts(&mut self, code: &Node) {
        code.symbol().and_then(|name| self.parted.remove(name));
        code.items().for_each(|part| self.join_parts(part));
    }

    pub fn extend(&mut self, other: &Self) {
        other.calls.iter().for_each(|name| add(&mut self.calls, name));
        for name in &other.names {
            match other.parted.get(name) {
                Some(entries) => entries.iter().for_each(|entry| self.add_part(name, entry)),
                None => self.add_name(name),
            }
        }
        other.words.iter().for_each(|name| add(&mut self.words, name));
        self.literals.extend(other.literals.iter().cloned());
        self.qualified.extend(other.qualified.iter().cloned());
        self.dynamic |= other.dynamic;
        self.has_query |= other.has_query;
        self.has_statement |= other.has_statement;
        self.lists_names |= other.lists_names;
    }

    pub fn symbols(&self) -> impl Iterator<Item = &String> {
        self.calls.iter().chain(&self.names)
    }

    /// Whether `name` is called, or passed on to be called.
    pub fn has(&self, name: &str) -> bool {
        self.calls.contains(name) || self.names.contains(name) || self.qualified.iter().any(|(_, other)| other == name)
    }

    pub fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.has(name))
    }

    /// Whether it calls such a function, or passes one on to be called.
    pub(crate) fn may(&self, does: Does) -> bool {
        self.has_any(does.functions())
    }

    /// Whether it calls one itself.
    pub(crate) fn does(&self, does: Does) -> bool {
        self.calls_any(does.functions())
    }

    /// Whether all that it does is to load packages.
    pub(crate) fn only_loads(&self) -> bool {
        self.may(Does::Attach)
            && !self.calls.is_empty()
            && self.calls.iter().all(|name| Does::LoadPlainly.includes(name))
    }

    pub fn calls_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.calls.contains(*name) || self.qualified.iter().any(|(_, other)| other == name))
    }

    fn walk(&mut self, node: &Node, locals: &mut Vec<String>, in_function: bool) {
        match &node.shape {
            Shape::Symbol(name) if !locals.iter().any(|local| **local == **name) => {
                self.lists_names |= &**name == ".GlobalEnv";
                self.add_name(name);
            }
            Shape::Strings(_) => {
                for text in node.strings() {
                    self.add_text(&text);
                    if text.len() < 1000 {
                        self.literals.insert(text);
                    }
                }
            }
            Shape::Call(cells) => self.call(cells, locals, in_function),
            _ => {}
        }
    }

    fn call(&mut self, cells: &[Cell], locals: &mut Vec<String>, in_function: bool) {
        let Some(((_, head), arguments)) = cells.split_first() else { return };
        let name = head.symbol().or_else(|| qualified(head.cells()).map(|(_, name)| name));
        match head.symbol() {
            Some(name) => add(&mut self.calls, name),
            None => self.walk(head, locals, in_function),
        }
        let rest = match (name.unwrap_or_default(), arguments) {
            ("::" | ":::", _) => {
                self.qualified.extend(qualified(cells).map(|(package, name)| (package.to_owned(), name.to_owned())));
                &[]
            }
            ("function", [(_, formals), (_, body), ..]) => {
                self.defines_function = true;
                self.function(formals, body, locals);
                &[]
            }
            (operator @ ("$" | "[["), [(None, object), (None, index)])
                if entry_of(operator, object, index).is_some_and(|(name, _)| !locals.iter().any(|it| it == name)) =>
            {
                entry_of(operator, object, index).iter().for_each(|(name, entry)| self.add_part(name, entry));
                if operator == "[[" { &arguments[1..] } else { &[] }
            }
            ("$" | "@", [object, _]) => std::slice::from_ref(object),
            (operator @ ("<-" | "=" | "<<-" | "for"), [(_, target), rest @ ..]) => {
                rest.iter().take(1).for_each(|(_, value)| self.walk(value, locals, in_function));
                match target.symbol() {
                    Some(name) if in_function && operator != "<<-" => locals.push(name.to_owned()),
                    Some(name) => {
                        add(&mut self.targets, name);
                        // `<<-` assigns to a package's variable if no global one has the name.
                        if operator == "<<-" && !locals.iter().any(|local| local == name) {
                            self.add_name(name);
                        }
                    }
                    None => self.replacement(target, locals, in_function),
                }
                rest.get(1..).unwrap_or_default()
            }
            (name, _) => {
                self.dynamic |= vocabulary::is_dynamic(name, arguments);
                self.lists_names |= vocabulary::lists_names(name, arguments, in_function);
                arguments
            }
        };
        rest.iter().for_each(|(_, argument)| self.walk(argument, locals, in_function));
        // Whoever gets such code may take it apart.
        if matches!(name, Some("~" | "quote" | "bquote" | "substitute" | "expression")) {
            arguments.iter().for_each(|(_, argument)| self.join_parts(argument));
        }
    }

    /// `names(x)[1] <- value` calls `[<-` and `names<-`.
    fn replacement(&mut self, target: &Node, locals: &mut Vec<String>, in_function: bool) {
        self.walk(target, locals, in_function);
        let mut target = target;
        while let [(_, head), (_, inner), ..] = target.cells() {
            self.calls.extend(head.symbol().map(|name| format!("{name}<-")));
            target = inner;
        }
        self.join_parts(target);
    }

    fn function(&mut self, formals: &Node, body: &Node, locals: &mut Vec<String>) {
        let outer = locals.len();
        locals.extend(formals.cells().iter().filter_map(|(name, _)| name.as_deref().map(str::to_owned)));
        formals.items().chain([body]).for_each(|code| self.walk(code, locals, true));
        locals.truncate(outer);
    }
}

/// R6 puts a `clone` method among the author's in each object. Its computed names are all the object's own.
fn is_clone_of_r6(formals: &Node, body: &Node) -> bool {
    fn names_enclosure(code: &Node) -> bool {
        code.string() == ".__enclos_env__" || code.items().any(names_enclosure)
    }
    matches!(formals.cells(), [(Some(name), _)] if &**name == "deep") && names_enclosure(body)
}

/// The variable and the entry in `object$index` or `object[["index"]]`.
fn entry_of<'a>(operator: &str, object: &'a Node, index: &Node) -> Option<(&'a str, String)> {
    let written = index.symbol().filter(|_| operator == "$").map(str::to_owned);
    object.symbol().zip(written.or_else(|| (index.raw_strings().len() == 1).then(|| index.string())))
}

fn qualified(cells: &[Cell]) -> Option<(&str, &str)> {
    match cells {
        [(_, operator), (_, package), (_, name)] if matches!(operator.symbol(), Some("::" | ":::")) => {
            package.symbol().zip(name.symbol())
        }
        _ => None,
    }
}
