# Observes what code asks base R for by name: variables and functions whose names it computes, and options.
#
# A few of base R's functions get a call to an observer beside their `.Internal`. Their frames, arguments and errors
# stay as they are. They find the observers through Autoloads, so a copy that is saved or sent to a worker holds
# nothing of ours.

# For each function: the observer and its arguments. `.value` is the result; the other observers come first.
interposed <- list(
  get = quote(name(x, envir, inherits, mode, TRUE)),
  get0 = quote(name(x, envir, inherits, mode, TRUE)),
  exists = quote(name(x, envir, inherits, mode)),
  mget = quote(name(x, envir, inherits)),
  do.call = quote(name(what, envir)),
  as.name = quote(symbol(x)),
  as.symbol = quote(symbol(x)),
  str2lang = quote(code(.value)),
  str2expression = quote(code(.value)),
  parse = quote(code(.value)),
  source = quote(script(.value)),
  getOption = quote(option(x)),
  options = quote(options(list(...))),
  cat = quote(cat(list(...), fill)),
  unlockBinding = quote(unlock(sym, env))
)

# Those in the first list are taken away while they would hear nothing that counts, as when a package loads.
observers_of_steps <- function() {
  list(name = observe_lookup, symbol = observe_symbol, code = observe_code, script = note_script, cat = observe_cat)
}

lasting_observers <- function() {
  list(option = observe_options, options = observe_setting_options, unlock = observe_unlocking)
}

listen <- function(is_on) assign(".Observers", if (is_on) the$all_observers else the$few_observers, .AutoloadEnv)

# Most look-ups stay within one environment, and are not worth a call.
may_reach_globals <- paste(
  "!is.logical(inherits) || is.na(inherits[1L]) || inherits[[1L]] || !is.null(.AutoloadEnv$.Observers$scope) ||",
  ".Internal(identical(envir, .GlobalEnv, TRUE, TRUE, TRUE, TRUE, FALSE, TRUE, FALSE))"
)

# The table in which each observer notes the names that it has heard.
topics <- c(name = "asked", symbol = "computed", option = "options")

is_news <- function(name, topic) {
  heard <- call("$", quote(.AutoloadEnv$.Observers), as.name(paste0("heard_", topic)))
  bquote((!is.character(.(name)) || length(.(name)) != 1L || !nzchar(.(name)) || is.null(.(heard)[[.(name)]])))
}

compile_fully <- function(fun) compiler::cmpfun(fun, options = list(optimize = 3L, suppressAll = TRUE))

interpose <- function(fun, observation) {
  observation[[1L]] <- call("$", quote(.AutoloadEnv$.Observers), observation[[1L]])
  arguments <- as.list(observation)[-1L]
  is_heard <- call("!", call("is.null", observation[[1L]]))
  if (c(quote(inherits)) %in% arguments) is_heard <- call("&&", is_heard, call("(", str2lang(may_reach_globals)))
  if (c(quote(what)) %in% arguments) is_heard <- call("&&", is_heard, quote(is.character(what)))
  topic <- topics[as.character(observation[[1L]][[3L]])]
  if (!is.na(topic)) is_heard <- call("&&", is_heard, is_news(arguments[[1L]], topic))
  observe <- call("if", is_heard, observation)
  rewrite <- function(code) {
    if (!identical(code[[1L]], as.name(".Internal"))) {
      for (i in seq_along(code)) if (is.call(code[[i]])) code[[i]] <- rewrite(code[[i]])
      code
    } else if (identical(arguments, list(quote(.value)))) {
      if (!as.character(code[[2L]][[1L]]) %in% c("parse", "str2expression", "str2lang")) {
        return(code)
      }
      call("{", call("<-", quote(.value), code), observe, quote(.value))
    } else {
      # Forced here, their errors and their defaults refer to this frame.
      as.call(c(as.name("{"), arguments, observe, code))
    }
  }
  body(fun) <- rewrite(body(fun))
  compile_fully(fun)
}

# `change` gives what stands in for a statement. Where R has no such statement, the function stays as it is.
replace_statement <- function(fun, change) {
  rewrite <- function(code) {
    changed <- change(code)
    for (i in if (is.null(changed)) seq_along(code)) if (is.call(code[[i]])) code[[i]] <- rewrite(code[[i]])
    changed %||% code
  }
  body(fun) <- rewrite(body(fun))
  compile_fully(fun)
}

watch_lookups <- function() {
  # The runtime's own calls find the originals.
  list2env(mget(c(names(interposed), "sink", "mapply", "match.fun"), baseenv()), the$runtime)
  for (name in names(the$interposed)) wrap_base(name, the$interposed[[name]])
  the$few_observers <- list2env(lasting_observers(), parent = emptyenv())
  the$all_observers <- list2env(c(lasting_observers(), observers_of_steps()), parent = emptyenv())
  listen(TRUE)
  lay_wire(baseenv(), "sink", function(wire) observe_options(printing_options))
  for (name in c("format", "format.default", "format.info")) {
    lay_wire(baseenv(), name, function(wire) observe_options("digits"))
  }
}

reset_lookups <- function() {
  listen(TRUE)
  for (topic in topics) {
    if (is.null(the[[topic]]) || length(the[[topic]])) {
      the[[topic]] <- the$all_observers[[paste0("heard_", topic)]] <- new_table()
    }
  }
}

# Beyond this many names, code is taken to depend on which variables there are.
most_names <- 5000L

is_listening <- function() the$running && the$observing && !length(the$loading)

hear_of <- function(topic, name) {
  table <- the[[topic]]
  table[[name]] <- TRUE
  if (is_forked()) note(topic, name)
}

observe_lookup <- function(names, env, inherits = TRUE, mode = "any", is_get = FALSE) {
  if (the$running && is.character(names)) {
    for (name in names) {
      if (nzchar(name) && is.null(the$asked[[name]])) note_asked(name, env, inherits, mode, is_get)
    }
  }
}

# A look-up that gets as far as the global environment would find a variable of that name, were there one.
note_asked <- function(name, env, inherits, mode, is_get) {
  if (!the$observing || length(the$loading) || !is_sound_search(env, inherits)) {
    return(NULL)
  }
  if (identical(name[[1L]], ".Random.seed")) {
    if (is_get && isNamespace(topenv(parent.frame(3L)))) peek_at_generator()
  } else if (the$reaches_globals(name, env, inherits, !identical(mode, "any"), the$scope$env)) {
    count_asked(name)
  } else if (!is.null(the$inside)) {
    note_local(name, env)
  }
}

is_sound_search <- function(env, inherits) {
  is.environment(env) && is.logical(inherits) && length(inherits) == 1L && !is.na(inherits)
}

count_asked <- function(name) {
  count <- the$seen$asked <- sum(the$seen$asked, 1L)
  if (count <= most_names) hear_of("asked", name) else raise("lists_names")
}

observe_symbol <- function(names) {
  if (the$running && is.character(names) && !is.object(names)) {
    for (name in names[nzchar(names)]) if (is.null(the$computed[[name]])) note_computed(name)
  }
}

note_computed <- function(name) if (is_listening()) hear_of("computed", name)

# The engine gets the code of the author's scripts whole, and of other code the names.
observe_code <- function(code) {
  if (is_listening()) {
    is_authors <- isTRUE(the$chunk$running$dynamic) && identical(topenv(parent.frame(2L)), globalenv())
    if (!is_authors && !identical(sys.function(sys.parent(2L)), sys.source)) {
      observe_symbol(all.names(code, unique = TRUE))
    } else if (is.null(outermost_load())) {
      note_script(code)
    }
  }
}

note_script <- function(code) {
  if (is_listening() && length(the$seen$parsed) < 200L && !is_forked()) {
    the$seen$parsed[[length(the$seen$parsed) + 1L]] <- as.call(c(as.name("{"), code))
  } else if (is_listening()) {
    observe_symbol(all.names(code, unique = TRUE))
  }
}

# Those of the computed names that are data on the search path. A variable of any kind would hide them.
computed_data <- function() {
  path <- parent.env(globalenv())
  Filter(function(name) exists(name, path) && !is.function(get(name, path)), names(the$computed))
}

# What R's own compiled code asks for when it prints.
printing_options <- c("digits", "max.print", "width")

observe_options <- function(names) {
  if (!is.character(names)) {
    return(NULL)
  }
  if (length(the$loading)) {
    note_options_of_loading(names)
  } else if (the$running && the$observing) {
    for (name in names) if (nzchar(name) && is.null(the$options[[name]])) hear_of("options", name)
  }
}

# Setting an option returns what it was.
observe_setting_options <- function(arguments) {
  if (length(arguments) == 1L && is.null(names(arguments)) && is.list(arguments[[1L]])) {
    arguments <- unclass(arguments[[1L]])
  } else if (!length(arguments)) {
    arguments <- list("*")
  }
  is_asked <- !nzchar(names(arguments) %||% character(length(arguments))) & vapply(arguments, is.character, NA)
  observe_options(c(names(arguments), unlist(arguments[is_asked], use.names = FALSE)))
}

observe_cat <- function(items, fill) {
  if (the$running) {
    if (!isFALSE(fill)) observe_options("width")
    for (item in items) if (is.double(item) || is.recursive(item) || is.complex(item)) observe_options("digits")
  }
}

# A package's code may read `.Options`, and then looks through its imports first.
watch_option_list <- function(package) {
  imports <- parent.env(asNamespace(package))
  if (!environmentIsLocked(imports) && !has_binding(imports, ".Options")) {
    the$real$makeActiveBinding(".Options", env = imports, function() {
      observe_options("*")
      .Options
    })
    the$watched_packages <- c(the$watched_packages, package)
  }
}
