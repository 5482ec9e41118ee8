# Finds the *places* in which packages keep state: every environment that a package was installed with or made as it
# loaded, its table of S3 methods, and the sealed bindings that someone unlocks. state-entries.R compares them.
#
# A place has a path that finds it again in another process: its number in one of the package's databases
# ("stats:12"), "S3", a name of `sealed_homes`, or the way to it from one of those or from a name in the namespace.

# `names` and `length` would dispatch on an environment that has a class.
names_in <- function(env) the$list_names(env)

has_binding <- function(env, name) exists(name, env, inherits = FALSE)

# A call whose value shows what `env` holds, and which forces no promise and runs no active binding.
glance_at <- function(env, names = names_in(env)) {
  call("substitute", as.call(c(list(NULL), the$plain_symbols(names, env))), env)
}

# What a glance showed, as a named list. A promise appears as its code.
seen_in <- function(glance) as.vector(glance, "list")[-1L]

contents_of <- function(env) seen_in(eval(glance_at(env)))

# It is part of R's own workings, or only remembers results.
is_machinery <- function(env) {
  names <- names_in(env)
  is_marked <- any(names == ".Generic" | names == ".cppclass" | names == memoised_marker)
  is_marked || inherits(env, "srcfile") || is_definition(eval(glance_at(env, names[seq_along(names) == 1L]))[2L][[1L]])
}

# S4 definitions are followed by themselves: see `classes_changed`.
is_definition <- function(value) {
  isS4(value) && (is.function(value) || isTRUE(attr(attr(value, "class"), "package") %in% c("methods", "Rcpp")))
}

new_place <- function(env, package, path, only = NULL, at = address(env)) {
  place <- new.env(hash = FALSE, parent = emptyenv())
  place$env <- env
  place$package <- package
  place$path <- path
  place$only <- only
  the$place_at[[at]] <- the$place_at[[paste(package, path)]] <- place
}

# A value that holds the place is saved with `owner` in its stead.
add_place <- function(env, package, path, owner = c("package", package, "/", path)) {
  at <- address(env)
  the$package_owners[[at]] <- owner
  if (owner[[3L]] == "/") the$package_environments[[paste(package, path)]] <- env
  if (!is_passed_over(package) && !is_machinery(env)) survey_place(new_place(env, package, path, at = at))
}

# NULL if this process has no such place.
find_place <- function(package, path) {
  id <- paste(package, path)
  if (is.null(the$place_at[[id]]) && grepl("^[^/:]+:[0-9]+$", path)) {
    package_environment(c("package", package, sub(":.*", "", path), sub(".*:", "env::", path)))
  }
  home <- if (is.null(the$place_at[[id]])) sealed_homes(package)[[path]]
  if (is.null(home)) the$place_at[[id]] else new_place(home, package, path, character())
}

# The environments that `object` holds, but not those that only they hold. Forced promises are looked into.
environments_in <- function(object, itself = NULL) {
  found <- list()
  put(NULL, object, function(inner) {
    if (!identical(inner, itself)) {
      if (is.environment(inner)) found[[length(found) + 1L]] <<- inner
      ""
    }
  })
  found
}

may_hold_places <- function(value) !is.atomic(value) && !is.null(value) && !is_definition(value)

# Makes places of the new environments that `object` leads to.
explore <- function(object, package, path, itself = NULL) {
  number <- 0L
  for (env in environments_in(object, itself)) {
    if (is_unclaimed(env)) {
      inner <- paste0(path, "/", number <- number + 1L)
      add_place(env, package, inner)
      if (!is_machinery(env) && nchar(inner) < 200L) explore(env, package, inner, env)
    }
  }
}

is_unclaimed <- function(env) {
  at <- address(env)
  is.null(the$package_owners[[at]]) && is.null(the$owners[[at]]) && !is_ours(env) && !inherits(env, "srcfile")
}

# It is a frame of the runtime's, or lies on the search path.
is_ours <- function(env) {
  # Compiled code may make an environment with no parent at all, which only the first test survives.
  is_frame <- identical(topenv(env, NULL), baseenv()) && identical(topenv(env, the$runtime), the$runtime)
  is_frame || nzchar(search_name(env))
}

search_name <- function(env) {
  name <- attr(env, "name", exact = TRUE)
  if (is.character(name) && length(name) == 1L && (name %in% search() || startsWith(name, "imports:"))) name else ""
}

explore_entries <- function(values, package, path) {
  values <- values[!vapply(values, is.language, NA)]
  for (name in sorted_names(values[vapply(values, may_hold_places, NA)])) {
    explore(values[name], package, paste0(path, "/", chartr(" ", "_", name)))
  }
}

# A database makes each environment when something first refers to it.
watch_database <- function(database, package, file) {
  if (!is.environment(database$envenv) || !is.function(database$envhook)) {
    return(invisible())
  }
  the$databases[[paste(package, file)]] <- database
  made <- database$envenv
  meet <- function(name) {
    add_place(made[[name]], package, paste0(file, substring(name, 5L)), c("package", package, file, name))
  }
  for (name in names(made)) meet(name)
  make <- database$envhook
  database$envhook <- function(name) {
    if (!is.null(made[[name]])) {
      return(made[[name]])
    }
    env <- make(name)
    meet(name)
    env
  }
}

# The database of a namespace that was loaded before we were. Each of its unforced promises holds it.
find_database <- function(namespace) {
  for (name in names(namespace)) {
    database <- database_behind(name, namespace)
    if (!is.null(database)) {
      return(database)
    }
  }
}

database_behind <- function(name, namespace) {
  code <- seen_in(eval(glance_at(namespace, name)))
  if (length(code) && is.call(code[[1L]]) && identical(code[[1L]][[1L]], quote(lazyLoadDBfetch))) {
    holder <- new_table()
    the$copy_binding(name, namespace, holder)
    is_database <- function(env) has_binding(env, "envenv") && basename(env$datafile) != "sysdata.rdb"
    Find(is_database, environments_in(holder, holder))
  }
}

# Runs once `package` has loaded.
meet_places <- function(package, namespace) {
  if (is.null(the$databases[[paste(package, package)]]) && package != "methods") {
    watch_database(find_database(namespace), package, package)
  }
  # R's own packages make no environments as they load.
  if (!is_passed_over(package) && !package %in% base_packages) {
    names <- names(namespace)
    explore_entries(seen_in(eval(glance_at(namespace, names[!startsWith(names, ".__")]))), package, "")
  }
  table <- namespace$.__S3MethodsTable__.
  if (is.environment(table)) {
    if (!is.null(twin <- the$place_at[[address(table)]])) ignore_entries(twin)
    survey_place(new_place(table, package, "S3"))
  }
  for (spot in strsplit(known_scratch(package), "$", fixed = TRUE)) {
    if (has_binding(namespace, spot[[1L]])) ignore_scratch(namespace[[spot[[1L]]]], package, spot[-1L])
  }
}

# Stops comparing one entry of the places in `object`, or with no `name` all that it leads to in `package`.
ignore_scratch <- function(object, package, name = character(), itself = NULL) {
  for (env in environments_in(object, itself)) {
    place <- the$place_at[[address(env)]]
    if (identical(place$package, package) && !isTRUE(place$is_ignored)) {
      ignore_entries(place, if (length(name)) name)
      if (!length(name)) ignore_scratch(env, package, itself = env)
      if (length(name) && has_binding(env, name)) ignore_scratch(contents_of(env)[name], package)
    }
  }
}

# The environments in which R locks a package's bindings.
sealed_homes <- function(package) {
  namespace <- asNamespace(package)
  attached <- if (paste0("package:", package) %in% search()) as.environment(paste0("package:", package))
  list(namespace = namespace, imports = if (package != "base") parent.env(namespace), attached = attached)
}

observe_unlocking <- function(name, env) {
  if (is.environment(env) && is.name(name)) note_unlocking(as.character(name), env)
}

note_unlocking <- function(name, env) {
  package <- if (isNamespace(env) || identical(env, baseenv())) environmentName(env) else search_name(env)
  path <- if (startsWith(package, "package:")) "attached" else if (startsWith(package, "imports:")) "imports"
  package <- sub(".*:", "", package)
  is_watched <- nzchar(package) && isNamespaceLoaded(package) && !is_passed_over(package)
  if (is_watched && !name %in% known_scratch(package)) {
    # `assignInNamespace` replaces a registered method too.
    raise("registering")
    privately(survey_binding(find_place(package, path %||% "namespace"), name))
  }
}
