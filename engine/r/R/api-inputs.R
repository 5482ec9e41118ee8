# Finds all that an expression depends on inside R, and describes it as plain data for the engine to hash.
#
# A function counts by its code and by the variables that the code names, not by all that its environment holds.

# These make names from strings: of any variable, or only of a function.
dynamic_functions <- c(
  "get", "get0", "mget", "exists", "eval", "parse", "str2lang", "as.name", "as.symbol", "as.formula", "reformulate",
  "glue", "str_glue", "sym"
)
applying_functions <- c(
  "do.call", "match.fun", "call", "lapply", "sapply", "vapply", "mapply", "Map", "apply", "tapply", "outer", "Reduce",
  "aggregate"
)

result_options <- c("digits", "scipen", "OutDec", "width", "contrasts", "na.action")

implicit_classes <- c("default", "numeric", "double", "integer", "character", "logical", "list", "function", "matrix")

# A build sees the global variables by itself, and so asks for those that are `only_local`.
find_inputs <- function(code, env, skip, extra, only_local = FALSE) {
  inputs <- list2env(list(skip = skip, parts = list(), homes = list(), objects = list(), targets = list()))
  inputs$frames <- enclosing_frames(env)
  inputs$unseen <- if (only_local) globalenv()
  found <- scan_code(code)
  inputs$targets <- lapply(found$set, function(name) list(name = name, env = env, sure = name %in% found$sure))
  extra <- describe_value(extra, inputs)
  follow_names(found, env, inputs)
  repeat {
    count <- length(inputs$parts)
    follow_hidden_names(env, inputs)
    if (length(inputs$parts) == count) break
  }
  inputs$description <- list(
    code, extra, inputs$parts, length(inputs$frames), R.version.string, Sys.getlocale("LC_COLLATE"),
    lapply(sort(as.character(inputs$packages), method = "radix"), describe_package),
    lapply(c(result_options, inputs$options), function(name) describe_value(getOption(name), inputs)),
    lapply(c("TZ", inputs$variables), Sys.getenv)
  )
  inputs
}

describe_package <- function(name) c(name, if (requireNamespace(name, quietly = TRUE)) getNamespaceVersion(name))

is_top_level <- function(env) nzchar(environmentName(env)) && identical(env, topenv(env, emptyenv()))

enclosing_frames <- function(env) {
  if (identical(env, emptyenv()) || is_top_level(env)) list() else c(list(env), enclosing_frames(parent.env(env)))
}

position_of <- function(env, envs) Position(function(other) identical(other, env), envs, nomatch = 0L)

package_of <- function(env) {
  name <- environmentName(env)
  if (isNamespace(env) || identical(env, baseenv()) || startsWith(name, "package:")) {
    sub("^package:", "", name)
  } else if (startsWith(name, "imports:")) {
    sub("^imports:", "", name)
  }
}

find_home <- function(name, env, mode = "any") {
  while (!identical(env, emptyenv())) {
    if (tryCatch(exists(name, env, mode = mode, inherits = FALSE), error = function(condition) TRUE)) {
      return(env)
    }
    env <- parent.env(env)
  }
}

follow_names <- function(found, env, inputs) {
  for (topic in c("strings", "packages", "options", "variables")) add_found(inputs, topic, found[[topic]])
  add_found(inputs, "named", c(found$called, found$used, found$qualified))
  for (name in found$outer) {
    home <- if (!identical(env, globalenv())) find_home(name, parent.env(env))
    if (is.null(home) || !is.null(package_of(home))) home <- globalenv()
    inputs$targets <- c(inputs$targets, list(list(name = name, env = home, sure = FALSE)))
  }
  for (name in found$used) follow_name(name, env, inputs)
  for (name in found$called) follow_name(name, env, inputs, "function")
}

follow_name <- function(name, env, inputs, mode = "any") {
  home <- if (!name %in% c(inputs$skip, ".Random.seed")) find_home(name, env, mode)
  if (is.null(home) || position_of(home, c(inputs$unseen, inputs$homes[[name]])) > 0L) {
    return(invisible())
  }
  inputs$homes[[name]] <- c(inputs$homes[[name]], list(home))
  package <- package_of(home)
  if (!is.null(package)) {
    add_found(inputs, "packages", package)
    if (mode == "function" && package %in% c("graphics", "grid")) add_found(inputs, "drawing", name)
    return(invisible())
  }
  lookup <- if (name == "...") quote(list(...)) else as.name(name)
  held <- tryCatch(list(eval(lookup, home)), error = function(condition) NULL)
  if (is.language(held[[1L]]) && !is.object(held[[1L]])) follow_names(scan_code(held[[1L]]), env, inputs)
  part <- list(name, describe_value(held, inputs))
  inputs$parts[[length(inputs$parts) + 1L]] <- part
}

# The author's S3 methods, and the variables that strings may name.
follow_hidden_names <- function(env, inputs) {
  visible <- sort(unique(unlist(lapply(c(inputs$frames, globalenv()), names))), method = "radix")
  visible <- setdiff(as.character(visible), vapply(inputs$targets, `[[`, "", "name"))
  methods <- outer(as.character(inputs$named), implicit_classes, paste, sep = ".")
  dotted <- visible[grepl("^[^.].*[.]", visible)]
  suffixes <- paste0(".", c(inputs$classes, inputs$strings, "default"))
  for (name in dotted) {
    if (name %in% methods || any(endsWith(name, suffixes))) follow_name(name, env, inputs, "function")
  }
  follow_strings(visible, env, inputs)
}

follow_strings <- function(visible, env, inputs) {
  uses <- function(names) any(names %in% inputs$named)
  strings <- as.character(inputs$strings)
  strings <- strings[!is.na(strings) & nzchar(strings) & validEnc(strings)]
  if (uses(applying_functions)) for (name in intersect(visible, strings)) follow_name(name, env, inputs, "function")
  if (!uses(dynamic_functions)) strings <- strings[grepl("~", strings, fixed = TRUE, useBytes = TRUE)]
  words <- c(strings, unlist(strsplit(strings, "[^[:alnum:]._]+")))
  is_built <- uses(c("get", "get0", "mget")) && uses(c("paste", "paste0", "sprintf"))
  stems <- if (is_built) words[nzchar(words)] else character()
  for (name in visible) if (name %in% words || any(startsWith(name, stems))) follow_name(name, env, inputs)
}

describe_value <- function(x, inputs) {
  if (is.object(x)) add_found(inputs, "classes", class(x))
  if (is.character(x) && length(x) <= 1000L) add_found(inputs, "strings", as.vector(unclass(x)))
  if (is.null(attributes(x)) && (is.atomic(x) || is.null(x))) {
    return(x)
  }
  details <- attributes(x)
  details[c("srcref", "srcfile", "wholeSrcref", ".internal.selfref")] <- NULL
  if (is.call(x) && is.environment(details$.Environment)) {
    follow_names(scan_code(as.call(as.list(unclass(x)))), details$.Environment, inputs)
    details$.Environment <- NULL
  }
  list(typeof(x), describe_content(x, inputs), lapply(details, describe_value, inputs))
}

describe_content <- function(x, inputs) {
  switch(typeof(x),
    closure = describe_function(x, inputs),
    environment = describe_environment(as.environment(x), inputs),
    list = lapply(unname(unclass(x)), describe_value, inputs),
    externalptr = , weakref = inputs$is_opaque <- TRUE, # nolint: commas_linter.
    S4 = NULL,
    symbol = , builtin = , special = x, # nolint: commas_linter.
    `attributes<-`(x, NULL)
  )
}

describe_function <- function(fun, inputs) {
  code <- call("function", formals(fun), body(fun), NULL)
  package <- package_of(environment(fun))
  if (is.null(package)) {
    inputs$functions <- c(inputs$functions, code)
    follow_names(scan_code(code), environment(fun), inputs)
  }
  add_found(inputs, "packages", package)
  code
}

environment_content <- function(env) {
  names <- sort(names(env), method = "radix")
  lapply(structure(names, names = names), function(name) {
    tryCatch(if (bindingIsActive(name, env)) activeBindingFunction(name, env) else env[[name]], error = function(e) 0)
  })
}

describe_environment <- function(env, inputs) {
  if (identical(env, emptyenv()) || is_top_level(env)) {
    return(environmentName(env))
  }
  seen <- position_of(env, inputs$objects)
  if (seen > 0L) {
    return(seen)
  }
  content <- environment_content(env)
  inputs$objects <- c(inputs$objects, list(env))
  inputs$contents <- c(inputs$contents, list(content))
  describe_value(content, inputs)
}
