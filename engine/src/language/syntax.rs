//! R's syntax, for what must be told without R. Broken code gives a tree too, with its errors in it.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use tree_sitter::{Node, ParseOptions, ParseState, Parser};

/// Recovering from errors can take very long on what is no R at all. Such text counts as empty.
const PATIENCE: Duration = Duration::from_secs(2);

/// A node of the tree.
#[derive(Clone, Copy)]
pub(crate) struct Syntax<'a> {
    node: Node<'a>,
    code: &'a str,
}

/// Gives `visit` the top-level expressions of `code`.
pub(crate) fn parse<T>(code: &str, visit: impl FnMut(Syntax) -> T) -> Vec<T> {
    let (mut parser, since) = (Parser::new(), Instant::now());
    parser.set_language(&tree_sitter_r::LANGUAGE.into()).expect("the grammar suits the parser");
    let mut go_on =
        |_: &ParseState| if since.elapsed() < PATIENCE { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let options = ParseOptions::new().progress_callback(&mut go_on);
    let tree =
        parser.parse_with_options(&mut |at, _| code.as_bytes().get(at..).unwrap_or_default(), None, Some(options));
    let Some(root) = tree.as_ref().map(|tree| Syntax { node: tree.root_node(), code }) else { return Vec::new() };
    if root.node.is_error() { vec![root] } else { root.children() }.into_iter().map(visit).collect()
}

impl<'a> Syntax<'a> {
    /// As the grammar of tree-sitter-r names it.
    pub fn kind(self) -> &'static str {
        self.node.kind()
    }

    pub fn text(self) -> &'a str {
        self.code.get(self.node.byte_range()).unwrap_or_default()
    }

    /// Its first and last, counted from 0.
    pub fn lines(self) -> (usize, usize) {
        (self.node.start_position().row, self.node.end_position().row)
    }

    pub fn field(self, name: &str) -> Option<Self> {
        Some(Self { node: self.node.child_by_field_name(name)?, ..self })
    }

    /// Without comments. A string has none.
    pub fn children(self) -> Vec<Self> {
        let mut cursor = self.node.walk();
        let children =
            self.node.children(&mut cursor).filter(|node| node.kind() != "comment" && self.kind() != "string");
        children.map(|node| Self { node, ..self }).collect()
    }

    /// Itself and all below it, in the order of the text, without looking into what `enters` refuses.
    pub fn descendants(self, enters: impl Fn(Self) -> bool) -> impl Iterator<Item = Self> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            stack.pop().inspect(|next| stack.extend(next.children().into_iter().rev().filter(|_| enters(*next))))
        })
    }

    /// The value of a string, or a name without its backticks.
    pub fn name(self) -> Option<&'a str> {
        match self.kind() {
            "string" => Some(self.field("content").map_or("", Self::text)),
            kind => (kind == "identifier").then(|| self.text().trim_matches('`')),
        }
    }

    /// The function that it calls by name, without any package.
    pub fn function(self) -> Option<&'a str> {
        let function = self.field("function").filter(|_| self.kind() == "call")?;
        function.field("rhs").unwrap_or(function).name()
    }

    /// Those of a call, each after its name or an empty one.
    pub fn arguments(self) -> Vec<(&'a str, Self)> {
        let arguments = self.field("arguments").into_iter().flat_map(Self::children);
        let named = |argument: Self| {
            Some((argument.field("name").and_then(Self::name).unwrap_or(""), argument.field("value")?))
        };
        arguments.filter_map(named).collect()
    }
}
