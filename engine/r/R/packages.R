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
    if (is_code && is.environment(database$envenv)) {
      name <- c(package, basename(filebase))
      the$databases[[paste(name, collapse = "/")]] <- list2env(list(name = name, frame = database, listed = NULL))
    }
    fun(database)
  }, ...)
}

begin_loading <- function(package) {
  the$loading[[package]] <- list(since = unclass(Sys.time()), settings = if (!is.null(the$settings)) loading_settings())
  # What runs as a package loads runs once, and compiling it takes longer than that.
  if (is.null(the$jit)) the$jit <- the$set_jit(0L)
  the$seen$requested <- union(the$seen$requested, outermost_load() %||% package)
  event <- packageEvent(package, "onLoad")
  hook <- function(...) {
    setHook(event, Filter(function(other) !identical(other, hook), getHook(event)), "replace")
    privately(end_loading(package))
  }
  setHook(event, hook, "prepend")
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
  if (!is.null(span$settings)) absorb_settings(span$settings)
  meet_package(package, asNamespace(package))
  watch_pending(package)
  if (!is_loading()) {
    resume_compiling()
    the$seen$loading <- sum(the$seen$loading, unclass(Sys.time()) - span$since)
  }
}

resume_compiling <- function() {
  if (!is.null(the$jit) && the$set_jit(-1L) == 0L) the$set_jit(the$jit)
  the$jit <- NULL
}

# An environment that came with a package is saved by name, like the package's namespace.
package_owner <- function(at) {
  for (database in the$databases) {
    loaded <- database$frame$envenv
    if (length(loaded) > length(database$listed)) {
      for (name in setdiff(names(loaded), database$listed)) {
        the$package_owners[[address(loaded[[name]])]] <- c("package", database$name, name)
      }
      database$listed <- names(loaded)
    }
  }
  the$package_owners[[at]]
}

package_environment <- function(owner) {
  loadNamespace(owner[[2L]])
  database <- the$databases[[paste(owner[2:3], collapse = "/")]]
  if (is.null(database)) ask(list(op = "need", name = ""))
  database$frame$envhook(owner[[4L]])
}

# The namespaces loaded since the last call, with the S3 methods that each registers.
describe_new_namespaces <- function() {
  loaded <- loadedNamespaces()
  if (identical(loaded, the$namespaces)) {
    return(NULL)
  }
  if (!all(the$namespaces %in% loaded)) raise("unloaded")
  new <- setdiff(loaded, the$namespaces)
  the$namespaces <- loaded
  lapply(new, function(name) {
    methods <- if (name == "base") .S3_methods_table else getNamespaceInfo(name, "S3methods")
    generics <- as.character(methods[, 1L])
    path <- if (name == "base") file.path(.Library, name) else getNamespaceInfo(name, "path")
    if (the$running && !is_in_library(name, path)) raise("must_run")
    list(name = name, path = path, generics = generics, classes = as.character(methods[, 2L]))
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

restore_packages <- function(load, attach) {
  for (package in load) loadNamespace(package)
  for (package in attach) library(package, character.only = TRUE, warn.conflicts = FALSE)
}
