# Observes calls to a few functions whose effects no comparison of state would show.
#
# A tripwire is a promise put in place of a binding. It fires when the binding is next looked up, yields the original
# value and costs nothing afterwards, so the function, its byte code and the call stack stay as they are. Where the
# arguments matter, the function is wrapped.

rebind <- function(env, name, bind) {
  locked <- bindingIsLocked(name, env)
  if (locked) unlockBinding(name, env)
  bind()
  if (locked) lockBinding(name, env)
}

# `fire` gets the wire, and runs only while something is being observed.
lay_wire <- function(env, name, fire) {
  if (exists(name, env, inherits = FALSE)) {
    tighten(list2env(list(env = env, name = name, value = env[[name]], fire = fire), parent = emptyenv()))
  }
}

tighten <- function(wire) {
  wire$taut <- TRUE
  the$bind_promise(wire$name, quote(trip(wire)), environment(), wire$env)
}

trip <- function(wire) {
  wire$taut <- FALSE
  if (the$observing) {
    the$slack[[length(the$slack) + 1L]] <- wire
    wire$fire(wire)
  } else {
    the$stepped_on[[length(the$stepped_on) + 1L]] <- wire
  }
  wire$value
}

# `which` are those that have fired, or those that the runtime itself has stepped on.
tighten_wires <- function(which = "slack") {
  slack <- the[[which]]
  the[[which]] <- list()
  for (wire in slack) if (!wire$taut) tighten(wire)
}

raise <- function(flag) {
  the$seen$flags[[flag]] <- TRUE
}

raised <- function(flag) !is.null(the$seen$flags[[flag]])

# Notes that `names` of some kind (environment variables, knitr's options) were looked at.
note <- function(topic, names) {
  if (!the$observing) {
    return(invisible())
  }
  if (is_forked()) {
    for (name in names) privately(tell_from_fork(topic, name))
  } else {
    the$seen[[topic]] <- unique(c(the$seen[[topic]], names))
  }
}

flag_wire <- function(flag) function(wire) raise(flag)

wrap_base <- function(name, wrapper) rebind(baseenv(), name, function() assign(name, wrapper, baseenv()))

watch_base <- function() {
  wrapped <- c("rm", "set.seed", "Sys.getenv", "delayedAssign", "makeActiveBinding", "lazyLoadDBexec", "list.files",
               "Sys.glob")
  the$real <- mget(wrapped, baseenv())
  the$slack <- the$stepped_on <- list()
  for (name in c("rm", "remove")) lay_wire(baseenv(), name, flag_wire("removed"))
  for (name in c("registerS3method", "registerS3methods")) lay_wire(baseenv(), name, flag_wire("registering"))
  lay_wire(baseenv(), "RNGkind", flag_wire("asked_generator"))
  lay_wire(baseenv(), "set.seed", function(wire) {
    seed <- the$slots[[".Random.seed"]]
    if (if (is.null(seed)) !has_seed() else !seed$touched) raise("seeded_first")
    raise("seeded")
  })
  wrap_base("Sys.getenv", function(x = NULL, ...) {
    note("environment", if (is.null(x)) "*" else as.character(x))
    if (is_loading()) note_variables_of_loading(as.character(x))
    the$real$Sys.getenv(x, ...)
  })
  list_files <- function(path = ".", pattern = NULL, ...) {
    note_listing(path, listing_pattern(pattern, ...))
    on.exit(end_listing())
    the$real$list.files(path, pattern, ...)
  }
  for (name in c("list.files", "dir")) wrap_base(name, list_files)
  wrap_base("Sys.glob", function(paths, ...) {
    if (is_plain_glob(paths)) note_listing(dirname(paths), glob_patterns(paths))
    on.exit(end_listing())
    the$real$Sys.glob(paths, ...)
  })
  wrap_base("delayedAssign", assign_promise)
  wrap_base("makeActiveBinding", bind_actively)
  wrap_base("lazyLoadDBexec", load_database)
}

# Earlier outputs step out of a folder while it is listed, and any other call tells the tracer that they may return.
end_listing <- function() if (!the$job$portable) dir.exists(the$session)

note_listing <- function(folders, patterns) {
  if (is.character(folders) && length(folders) && !anyNA(folders)) {
    folders <- path.expand(folders)
    the$seen$listed <- c(the$seen$listed, paste0(ifelse(startsWith(folders, "/"), "", paste0(getwd(), "/")), folders))
    the$seen$patterns <- c(the$seen$patterns, rep_len(patterns, length(folders)))
  }
}

# A pattern for all the names that a listing could show. One that starts with "/|" takes in the folders below.
listing_pattern <- function(pattern, all.files = FALSE, full.names, recursive = FALSE, ignore.case = FALSE, ...) { # nolint
  if (is.character(pattern) && length(pattern) == 1L && isTRUE(nzchar(pattern, keepNA = TRUE))) {
    # R passes over a star at the start, as in "*.csv".
    pattern <- sprintf("(?%s:%s)", if (isFALSE(ignore.case)) "" else "i", sub("^[*]+", "", pattern))
  } else {
    pattern <- if (isFALSE(all.files)) "^[^.]" else ""
  }
  if (nzchar(pattern) && !isFALSE(recursive)) paste0("/|", pattern) else pattern
}

is_plain_glob <- function(paths) is.character(paths) && all(grepl("^[^[*?{\\\\]*(^|/)[[:alnum:]_.*? -]+$", paths))

glob_patterns <- function(paths) {
  paste0("^", gsub("*", ".*", chartr("?", ".", gsub(".", "\\.", basename(paths), fixed = TRUE)), fixed = TRUE), "$")
}

has_seed <- function() exists(".Random.seed", globalenv(), inherits = FALSE)
