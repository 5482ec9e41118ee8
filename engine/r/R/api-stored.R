# `value()` and `restore()`: the variables that a build left in the store.

value <- function(document, name) {
  if (missing(document) || missing(name) || !is_string(document) || !is_string(name)) {
    refuse("bad_argument", "value() takes a source and a variable, as in value(\"paper.Rnw\", \"fit\")")
  }
  scope <- find_scope(document, name = enc2native(name))
  note_stored(scope$unit, name)
  rebuild_variable(scope, name)
}

restore <- function(document, at = NULL, after = FALSE, envir = globalenv()) {
  if (missing(document) || !all(vapply(c(list(document), at), is_string, NA), length(at) < 2L, is.environment(envir))) {
    refuse("bad_argument", "restore() takes a source and a chunk's label, as in restore(\"paper.Rnw\", at = \"fit\")")
  }
  if (!is.null(in_build())) {
    refuse("unavailable", "restore() is for the console: in a build use value(), which makes an edge")
  }
  scope <- find_scope(document, at = if (!is.null(at)) enc2native(at), after = isTRUE(after))
  bring_packages(scope$loads, scope$attaches)
  names <- setdiff(scope$variables, ".Random.seed")
  for (name in names) restore_lazily(scope, name, envir)
  if (identical(envir, globalenv()) && ".Random.seed" %in% scope$variables) {
    assign(".Random.seed", rebuild_variable(scope, ".Random.seed"), envir)
  }
  invisible(names)
}

restore_lazily <- function(scope, name, envir) {
  unbind_name(name, envir)
  delayedAssign(name, rebuild_variable(scope, name), environment(), envir)
}

# Each open call of `cache()` depends on these values of other units.
note_stored <- function(units, variables) {
  for (call in memory$calls) {
    call$units <- c(call$units, units)
    call$variables <- c(call$variables, variables)
  }
}

find_scope <- function(document, ...) {
  if (!has_service()) {
    forked <- "a forked worker cannot reach the store: call value() before the workers start"
    refuse("unavailable", if (is.null(in_build())) program_is_absent else forked)
  }
  document <- enc2native(path.expand(document))
  folder <- getwd()
  if (is.null(in_build()) && unwatched(file.exists(document))) {
    folder <- normalizePath(dirname(document))
    document <- basename(document)
  }
  reply <- call_service("scope", document = document, ..., folder = folder)
  list2env(c(reply, list(folder = folder, cells = list())), parent = emptyenv())
}

# Environments are stored apart from the values that hold them, in cells, so values that shared one do so again.
rebuild_variable <- function(scope, id, name = id, within = NULL) {
  stored <- scope$values[[id]]
  if (is.null(stored$object) || id %in% within) {
    refuse("transient", "`", name, "` of ", scope$unit, " is not stored: it cannot outlive the R process that made it")
  }
  for (cell in stored$refs[!startsWith(stored$refs, "<table ")]) {
    if (is.null(scope$cells[[cell]])) {
      members <- rebuild_variable(scope, cell, name, c(within, id))
      scope$cells[[cell]] <- members
    }
  }
  path <- exchange_file()
  on.exit(remove_files(path))
  call_service("object", object = stored$object, file = path, folder = scope$folder)
  unserialize(read_bytes(path), function(owner) {
    switch(owner[[1L]],
      cell = scope$cells[[owner[[2L]]]][[as.integer(owner[[3L]])]],
      package = installed_environment(owner),
      table = methods::new("externalptr"),
      emptyenv()
    )
  })
}

# The environment of that name in a package's lazy-load database.
installed_environment <- function(owner) {
  loadNamespace(owner[[2L]])
  bases <- file.path(find.package(owner[[2L]]), c("R", "data"), owner[[3L]])
  lazyLoadDBexec(bases[file.exists(paste0(bases, ".rdb"))][[1L]], function(frame) frame$envhook(owner[[4L]]))
}
