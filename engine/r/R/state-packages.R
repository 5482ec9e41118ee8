# Observes packages: which load and for how long, what is on the search path, and which environments are theirs.

base_packages <- c(
  "base", "compiler", "datasets", "graphics", "grDevices", "methods", "splines", "stats", "stats4", "tools", "utils"
)

is_loading <- function() length(the$loading) > 0L

# Every package's code is loaded through `lazyLoadDBexec`. That shows us the start of each load, and the table in
# which R keeps the environments that the package was installed with.
load_database <- function(filebase, fun, ...) {
  package <- basename(dirname(dirname(filebase)))
  is_code <- basename(dirname(filebase)) == "R" && isNamespaceLoaded(package)
  if (is_code && basename(filebase) == package && !is_forked()) privately(begin_loading(package))
  the$real$lazyLoadDBexec(filebase, function(database) {
    if (is_code) watch_database(database, package, basename(filebase))
    fun(database)
  }, ...)
}

begin_loading <- function(package) {
  if (!the$running && !isTRUE(the$is_restoring)) the$weavers_loads <- c(the$weavers_loads, package)
  requested <- outermost_load() %||% package
  if (!length(the$unsettled) && !identical(requested, the$requested)) survey()
  the$requested <- requested
  the$unsettled <- c(the$unsettled, package)
  watch_option_list(package)
  listen(FALSE)
  the$few_observers$heard_options <- new_table()
  the$loading[[package]] <- list(
    since = now(), settings = if (!is.null(the$settings)) loading_settings(), hooks = load_hooks(),
    meta = count_meta(), places = length(the$surveyed)
  )
  # What runs as a package loads runs once, and compiling it takes longer than that.
  if (is.null(the$jit)) the$jit <- the$set_jit(0L)
  the$seen$requested <- union(the$seen$requested, requested)
  when_loaded(package)
}

# Other hooks register methods for the package, and its own start-up may add some behind any of ours. So the load is
# over when the function that runs them returns. Its imports settle with it; if it fails, what they have changed counts
# as the expression's work.
when_loaded <- function(package) {
  event <- packageEvent(package, "onLoad")
  settle <- function() {
    the$unsettled <- setdiff(the$unsettled, package)
    if (!length(the$unsettled) && package %in% the$requested) {
      the$requested <- NULL
      privately(timed_as_loading(absorb_changes()))
    }
  }
  hook <- function(...) {
    setHook(event, Filter(function(other) !identical(other, hook), getHook(event)), "replace")
    privately(end_loading(package))
    do.call(on.exit, list(as.call(list(settle)), TRUE), envir = parent.frame())
  }
  setHook(event, hook, "prepend")
}

timed_as_loading <- function(code, since = now()) {
  force(since)
  force(code)
  the$seen$loading <- sum(the$seen$loading, now() - since)
}

note_options_of_loading <- function(names) {
  package <- names(the$loading)[[length(the$loading)]]
  heard <- the$few_observers$heard_options
  if (!is.null(heard)) for (name in names[nzchar(names)]) heard[[name]] <- TRUE
  the$seen$loading_options <- c(the$seen$loading_options, paste(package, names))
}

note_variables_of_loading <- function(names) {
  package <- names(the$loading)[[length(the$loading)]]
  the$seen$loading_packages <- c(the$seen$loading_packages, rep(package, length(names)))
  the$seen$loading_variables <- c(the$seen$loading_variables, names)
}

# Loading the same packages in the same order gives the same order in sessionInfo().
outermost_load <- function() {
  for (frame in sys.frames()) {
    if (exists("versionCheck", frame, inherits = FALSE) && is_load(frame)) {
      return(frame$package)
    }
  }
}

is_load <- function(frame) {
  identical(parent.env(frame), .BaseNamespaceEnv) && all(c("package", "keep.source", "partial") %in% names(frame))
}

end_loading <- function(package) {
  span <- the$loading[[package]]
  the$loading[[package]] <- NULL
  the$few_observers$heard_options <- if (is_loading()) new_table()
  if (!is.null(span$settings)) note_brought(package, absorb_settings(span$settings), span)
  for (place in the$surveyed[seq_along(the$surveyed) > span$places]) {
    if (place$package == package && is.null(place$only)) place$as_loaded <- contents_of(place$env)
  }
  meet_namespace(package)
  if (!is_loading()) {
    listen(TRUE)
    timed_as_loading(resume_compiling(), span$since)
  }
}

# A package that is loaded from its source has no database, and is first met when its expression has ended.
meet_namespace <- function(package) {
  namespace <- asNamespace(package)
  if (!identical(the$met[[package]], namespace)) {
    the$met[[package]] <- namespace
    meet_package(package, namespace)
  }
}

resume_compiling <- function() {
  if (!is.null(the$jit) && the$set_jit(-1L) == 0L) the$set_jit(the$jit)
  the$jit <- NULL
}

# An environment that came with a package is saved by name, like the package's namespace.
package_environment <- function(owner) {
  loadNamespace(owner[[2L]])
  env <- if (owner[[3L]] == "/") {
    the$package_environments[[paste(owner[[2L]], owner[[4L]])]]
  } else if (!is.null(database <- the$databases[[paste(owner[[2L]], owner[[3L]])]])) {
    database$envhook(owner[[4L]])
  }
  env %||% ask(list(op = "need", name = ""))
}

# The namespaces loaded since the last call, with the S3 methods that each registers.
describe_new_namespaces <- function() {
  loaded <- loadedNamespaces()
  reloaded <- Filter(function(name) !identical(the$met[[name]], .getNamespace(name)), the$from_source)
  if (identical(loaded, the$namespaces) && !length(reloaded)) {
    return(NULL)
  }
  if (!all(the$namespaces %in% loaded)) raise("unloaded")
  new <- setdiff(loaded, setdiff(the$namespaces, reloaded))
  the$namespaces <- loaded
  the$from_source <- intersect(the$from_source, loaded)
  lapply(new, function(name) {
    methods <- if (name == "base") .S3_methods_table else getNamespaceInfo(name, "S3methods")
    generics <- as.character(methods[, 1L])
    path <- if (name == "base") file.path(.Library, name) else getNamespaceInfo(name, "path")
    if (the$running && !is_in_library(name, path)) raise("must_run")
    if (!identical(the$met[[name]], asNamespace(name))) the$from_source <- union(the$from_source, name)
    meet_namespace(name)
    s4 <- names(asNamespace(name))
    s4 <- s4[startsWith(s4, ".__T__") | startsWith(s4, ".__C__")]
    list(
      name = name, path = path, generics = generics, classes = as.character(methods[, 2L]),
      data = if (name != "base") names(getNamespaceInfo(name, "lazydata")),
      hides_options = !name %in% the$watched_packages, brought = the$seen$brought[[name]],
      has_s4 = length(s4) > 0L, extends = unique(sub(".*:", "", s4[startsWith(s4, ".__T__")]))
    )
  })
}

# The search path, if it changed. Names are sent only for entries that are new, or are no package.
describe_search_path <- function(force) {
  path <- search()
  if (!force && identical(path, the$search)) {
    return(NULL)
  }
  known <- the$search[startsWith(as.character(the$search), "package:")]
  the$search <- path
  labels <- make.unique(path)
  lapply(seq_along(path)[-1L], function(i) {
    names <- if (!path[[i]] %in% known) names(as.environment(i))
    if (the$running && !is.null(names) && is_partly_attached(path[[i]], names)) raise("must_run")
    list(name = labels[[i]], names = names)
  })
}

# Neither of these two comes back by the package's name alone.
is_in_library <- function(package, path) {
  package == "orchestrate" || path %in% normalizePath(file.path(.libPaths(), package), mustWork = FALSE)
}

is_partly_attached <- function(entry, names) {
  package <- sub("^package:", "", entry)
  exports <- if (isNamespaceLoaded(package)) getNamespaceExports(package)
  !all(grep("^[.]", exports, value = TRUE, invert = TRUE) %in% names)
}

restore_packages <- function(load, attach, absent) {
  the$is_restoring <- TRUE
  on.exit(the$is_restoring <- FALSE)
  for (package in load) loadNamespace(package)
  if (length(absent$packages)) leave_absent(absent)
  for (package in attach) {
    entry <- absent$attached[[package]]
    if (is.null(entry)) {
      library(package, character.only = TRUE, warn.conflicts = FALSE)
    } else {
      attach_absent(package, entry$path, entry$names)
    }
  }
}
