//! What can be told of a call from its name and its arguments.

use lazy_regex::regex;

use super::rds::Cell;
use super::{Does, Node, Shape, known};

/// The packages that are part of R. They change only with it.
pub const BASE_PACKAGES: &[&str] = &[
    "base", "compiler", "datasets", "graphics", "grDevices", "grid", "methods", "parallel", "splines", "stats",
    "stats4", "tcltk", "tools", "utils",
];

pub const SQL_CHANGES: &[&str] = &[
    "alter", "attach", "begin", "call", "commit", "create", "delete", "drop", "exec", "insert", "into",
    "load_extension", "nextval", "pragma", "rollback", "set", "setval", "truncate", "update",
];

/// The classes on which R dispatches without a class attribute.
pub const IMPLICIT_CLASSES: &[&str] = &[
    "array", "call", "character", "complex", "default", "double", "environment", "function", "integer", "list",
    "logical", "matrix", "name", "NULL", "numeric", "raw",
];

pub fn is_base(package: &str) -> bool {
    BASE_PACKAGES.contains(&package)
}

/// Whether a package function's name says that it changes a setting.
pub fn is_setter(name: &str) -> bool {
    let setter =
        regex!(r"(^|[._a-z])set([A-Z._]|$)|[sS]eed$|[oO]ptions?$|^register|[dD]efaults$|[cC]onfig(ure)?$|_threads$");
    let of_a_value = regex!(
        r"(?i)(sub|off|data|re|on|in)set$|^set_?(names|attrs?|colnames|rownames|class|env|expr|units|DT|DF)$|^(xml|st)_set"
    );
    setter.is_match(name) && !of_a_value.is_match(name)
}

/// Whether some package may look among the global variables for a part of a plot with this name.
pub fn is_plot_part(name: &str) -> bool {
    known::packages().any(|(_, package)| package.global_parts.has(name))
}

fn first_is(arguments: &[Cell], test: impl Fn(&Shape) -> bool) -> bool {
    arguments.first().is_some_and(|(_, first)| test(&first.shape))
}

fn is_literal(shape: &Shape) -> bool {
    matches!(shape, Shape::Strings(_))
}

/// Whether a look-up is confined to an environment that the call names.
fn is_confined(arguments: &[Cell]) -> bool {
    arguments.iter().any(|(name, value)| name.as_deref() == Some("inherits") && !value.is_true())
        && arguments.iter().skip(1).any(|(name, _)| matches!(name.as_deref(), None | Some("envir" | "where")))
}

/// Whether this call may look up names that the code does not spell out.
pub fn is_dynamic(function: &str, arguments: &[Cell]) -> bool {
    match function {
        "get" | "get0" | "mget" | "exists" | "getFunction" => {
            !first_is(arguments, is_literal) && !is_confined(arguments)
        }
        _ if Does::LookUpFirst.includes(function) => first_is(arguments, |shape| matches!(shape, Shape::Call(_))),
        _ => Does::ComputeNames.includes(function),
    }
}

/// Whether this call may see which global names there are. Whatever names the global environment itself counts too.
pub fn lists_names(function: &str, arguments: &[Cell], in_function: bool) -> bool {
    let names_a_place = |(name, value): &Cell| {
        matches!(name.as_deref(), None | Some("name" | "envir"))
            && !matches!(value.shape, Shape::Numbers(_) | Shape::Strings(_))
    };
    let names_a_frame = |(_, value): &Cell| {
        let head = value.items().next().and_then(Node::symbol);
        matches!(head, Some("parent.frame" | "sys.frame" | "topenv" | "as.environment"))
    };
    match function {
        "ls" | "objects" | "ls.str" | "lsf.str" => {
            let has_position = arguments.iter().any(|(name, _)| matches!(name.as_deref(), None | Some("pos")));
            (!arguments.iter().any(names_a_place) && (!in_function || has_position))
                || arguments.iter().any(names_a_frame)
        }
        "exists" | "get0" | "mget" => is_dynamic(function, arguments),
        "environment" => !in_function && arguments.is_empty(),
        _ => Does::ListNames.includes(function),
    }
}

#[cfg(test)]
mod tests {
    use super::is_setter;

    #[test]
    fn setters_are_told_from_functions_of_values() {
        for name in ["setDTthreads", "theme_set", "dqset.seed", "registerDoParallel", "update_geom_defaults"] {
            assert!(is_setter(name), "{name}");
        }
        for name in ["subset", "offset", "set_names", "setDT", "setnames", "setdiff", "xml_set_attr"] {
            assert!(!is_setter(name), "{name}");
        }
    }
}
