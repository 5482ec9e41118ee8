//! The functions of base R that do something no observer sees, by what they do.

use std::sync::LazyLock;

use regex::Regex;

use super::rds::{Cell, Shape};

/// The packages that are part of R. They change only with it.
pub const BASE_PACKAGES: &[&str] = &[
    "base",
    "compiler",
    "datasets",
    "graphics",
    "grDevices",
    "grid",
    "methods",
    "parallel",
    "splines",
    "stats",
    "stats4",
    "tcltk",
    "tools",
    "utils",
];

/// Change the process in a way that we can neither see nor put back.
pub const CHANGE_PROCESS: &[&str] = &[
    ".S3method",
    "registerS3method",
    "s3_register",
    "addTaskCallback",
    "assignInNamespace",
    "autoload",
    "conflictRules",
    "dyn.load",
    "dyn.unload",
    "enableJIT",
    "globalCallingHandlers",
    "icuSetCollate",
    "lockBinding",
    "pdfFonts",
    "postscriptFonts",
    "quartz.options",
    "quartzFonts",
    "rc.options",
    "rc.settings",
    "setCompilerOptions",
    "setSessionTimeLimit",
    "setTimeLimit",
    "Sys.setFileTime",
    "trace",
    "unlockBinding",
    "untrace",
    "X11.options",
    "X11Fonts",
];

/// Act on the weave, on connections by number, or on what the store does not keep of a file. They must happen.
pub const ACT_AT_ONCE: &[&str] =
    &["closeAllConnections", "file.link", "getConnection", "knit_exit", "q", "quit", "reg.finalizer"];

/// Show what the process has loaded or done so far.
pub const INSPECT_PROCESS: &[&str] = &[
    ".packages",
    "apropos",
    "conflicts",
    "find",
    "getAnywhere",
    "geterrmessage",
    "isNamespaceLoaded",
    "loadedNamespaces",
    "methods",
    "search",
    "searchpaths",
    "session_info",
    "sessionInfo",
    "showConnections",
    "showMethods",
    "traceback",
    "warnings",
    "write_bib",
];

/// Their effects are observed, but only if the settings are compared afterwards.
pub const CHANGE_SETTINGS: &[&str] = &[
    ".libPaths",
    "attach",
    "attachNamespace",
    "data",
    "detach",
    "library",
    "loadNamespace",
    "options",
    "palette",
    "pdf.options",
    "ps.options",
    "require",
    "requireNamespace",
    "setHook",
    "setwd",
    "Sys.setenv",
    "Sys.setLanguage",
    "Sys.setlocale",
    "Sys.umask",
    "Sys.unsetenv",
    "unloadNamespace",
    "assign",
    "sink",
];

/// With `assign`, they change a package.
pub const FIND_NAMESPACE: &[&str] = &["asNamespace", "baseenv", "getNamespace"];

/// Give each worker the next of a series of random streams.
pub const FORK: &[&str] = &["mc.reset.stream", "mclapply", "mcMap", "mcmapply", "mcparallel", "pvec"];

pub const ATTACH_PACKAGES: &[&str] = &["library", "require", "p_load", "attachNamespace"];

/// All that a plain call to load packages consists of.
pub const LOADING_CALLS: &[&str] = &[
    "library",
    "require",
    "requireNamespace",
    "loadNamespace",
    "suppressMessages",
    "suppressPackageStartupMessages",
    "suppressWarnings",
    "invisible",
    "stopifnot",
    "{",
    "(",
    "c",
];

/// Go on when a name is not found, so that a name's appearing changes what they do.
pub const TOLERATE_ABSENCE: &[&str] = &["exists", "get0", "mget", "remove", "rm", "try", "tryCatch"];

/// May show a function's text, comments included.
pub const SHOW_SOURCE: &[&str] = &[
    "attr",
    "attributes",
    "capture.output",
    "deparse",
    "deparse1",
    "digest",
    "dput",
    "dump",
    "format",
    "getSrcref",
    "print",
    "save",
    "save.image",
    "saveRDS",
    "serialize",
    "str",
];

pub(crate) const CALL_COMPILED: &[&str] = &[".C", ".Call", ".External", ".External2", ".Fortran"];
pub const CALL_BY_NAME: &[&str] = &["do.call", "exec", "get", "getFunction", "lapply", "match.fun", "sapply"];
pub const READ_DATABASE: &[&str] = &["dbExistsTable", "dbGetQuery", "dbListFields", "dbListTables", "dbReadTable"];
pub const SQL_CHANGES: &[&str] = &[
    "alter",
    "attach",
    "begin",
    "call",
    "commit",
    "create",
    "delete",
    "drop",
    "exec",
    "insert",
    "into",
    "load_extension",
    "nextval",
    "pragma",
    "rollback",
    "set",
    "setval",
    "truncate",
    "update",
];
pub const READ_CLOCK: &[&str] = &["date", "now", "Sys.Date", "Sys.time", "today"];
pub const READ_SIZES: &[&str] = &["file.size", "file_size", "dir_info"];
pub const READ_TIMES: &[&str] = &["file.info", "file.mtime", "file_info", "file_test", "fileSnapshot"];
pub const READ_LINKS: &[&str] = &["link_path", "normalizePath", "path_real", "Sys.readlink"];
pub const READ_FOLDER: &[&str] = &["getwd", "here", "normalizePath", "path_abs", "path_wd"];
pub const READ_DEVICES: &[&str] =
    &["dev.cur", "dev.list", "dev.next", "dev.off", "dev.prev", "dev.set", "graphics.off"];
/// The usual readers of lattice's last plot. The runtime sees the others, but only once they have started.
pub const READ_LAST_LATTICE: &[&str] = &["trellis.currentLayout", "trellis.focus", "trellis.last.object"];

/// The classes on which R dispatches without a class attribute.
pub const IMPLICIT_CLASSES: &[&str] = &[
    "array",
    "call",
    "character",
    "complex",
    "default",
    "double",
    "environment",
    "function",
    "integer",
    "list",
    "logical",
    "matrix",
    "name",
    "NULL",
    "numeric",
    "raw",
];

pub fn is_base(package: &str) -> bool {
    BASE_PACKAGES.contains(&package)
}

/// Whether a package function's name says that it changes a setting.
pub fn is_setter(name: &str) -> bool {
    static SETTER: LazyLock<Regex> = LazyLock::new(|| {
        let pattern =
            r"(^|[._a-z])set([A-Z._]|$)|[sS]eed$|[oO]ptions?$|^register|[dD]efaults$|[cC]onfig(ure)?$|_threads$";
        Regex::new(pattern).expect("the pattern is valid")
    });
    static OF_A_VALUE: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r"(?i)(sub|off|data|re|on|in)set$|^set_?(names|attrs?|colnames|rownames|class|env|expr|units|DT|DF)$|^(xml|st)_set";
        Regex::new(pattern).expect("the pattern is valid")
    });
    SETTER.is_match(name) && !OF_A_VALUE.is_match(name)
}

/// Whether ggplot2 may look among the global variables for a part of a plot with this name.
pub fn is_plot_part(name: &str) -> bool {
    name.ends_with("_trans")
        || ["scale_", "guide_", "transform_", "Geom", "Stat", "Position"].iter().any(|start| name.starts_with(start))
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
        "source" | "sys.source" | "parse" | "str2lang" | "str2expression" | "as.name" | "as.symbol" | "dget"
        | "parse_expr" | "parse_exprs" => true,
        "get" | "get0" | "mget" | "exists" | "getFunction" => {
            !first_is(arguments, is_literal) && !is_confined(arguments)
        }
        "do.call" | "match.fun" | "call" | "glue" | "str_glue" => {
            first_is(arguments, |shape| matches!(shape, Shape::Call(_)))
        }
        _ => false,
    }
}

/// Whether this call may see which global names there are. Whatever names the global environment itself counts too.
pub fn lists_names(function: &str, arguments: &[Cell], in_function: bool) -> bool {
    let names_a_place = |(name, value): &Cell| {
        matches!(name.as_deref(), None | Some("name" | "envir"))
            && !matches!(value.shape, Shape::Numbers(_) | Shape::Strings(_))
    };
    match function {
        "ls" | "objects" | "ls.str" | "lsf.str" => {
            !arguments.iter().any(names_a_place)
                && (!in_function || arguments.iter().any(|(name, _)| name.is_none() || name.as_deref() == Some("pos")))
                || arguments.iter().any(|(_, value)| {
                    value.items().next().is_some_and(|head| {
                        matches!(head.symbol(), Some("parent.frame" | "sys.frame" | "topenv" | "as.environment"))
                    })
                })
        }
        "exists" | "get0" | "mget" => is_dynamic(function, arguments),
        "environment" => !in_function && arguments.is_empty(),
        "globalenv" | "global_env" | "save.image" | "apropos" | "conflicts" | "methods" | "tables" => true,
        _ => false,
    }
}

// Released, and of no use to the engine any more.
#[doc(hidden)]
pub const READ_OPTIONS: &[&str] = &["getOption", "options", ".Options"];
#[doc(hidden)]
pub const INTERPRETERS: &[(&str, &str)] = &[("python", "reticulate"), ("julia", "JuliaCall")];
#[doc(hidden)]
pub fn is_name_of_old_setting(name: &str) -> bool {
    let name = name.trim_start_matches('.');
    matches!(name, "o" | "op") || ["old", "orig", "prev", "saved"].iter().any(|start| name.starts_with(start))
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
