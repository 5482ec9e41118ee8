# Finds the settings that an unknown package keeps to itself. Before an expression runs we look at the package
# functions that it names: the environments that their code mentions are *places*, and are compared around the run.
#
# A place has a path that finds it again in another process: the package, a name in its namespace, then steps, where
# "()" is the environment of a function and anything else is an element. Or it is the package, "<" and one of its
# databases, and a number in that.

# Setters are short and lie near the surface. These bounds keep the search from loading a whole package.
place_limits <- list(functions = 30L, depth = 5L, methods = 8L, names = 200L, entries = 500L)

follow_path <- function(path) {
  if (startsWith(path[[2L]], "<")) {
    return(package_environment(c("package", path[[1L]], substring(path[[2L]], 2L), paste0("env::", path[[3L]]))))
  }
  object <- get(path[[2L]], asNamespace(path[[1L]]))
  for (step in path[-(1:2)]) object <- if (step == "()") environment(object) else .subset2(object, step)
  object
}

is_place <- function(object) {
  is.environment(object) && !isS4(object) && environmentName(object) == "" && length(object) <= place_limits$entries &&
    !any(vapply(the$known_places, identical, NA, object))
}

read_place <- function(env) {
  names <- sort(names(env), method = "radix")
  names <- names[!vapply(names, bindingIsActive, NA, env)]
  tryCatch(mget(names, env), error = function(condition) list())
}

# The paths of the places in one object of a namespace.
places_in <- function(object, path) {
  if (is.function(object)) {
    places_in(environment(object), c(path, "()"))
  } else if (typeof(object) == "list" && !is.null(names(object)) && is.function(.subset2(object, 1L))) {
    places_in(.subset2(object, 1L), c(path, names(object)[[1L]]))
  } else if (is_place(object) && !any(is_memo(path[-1L]))) {
    inner <- as.character(if (!is.object(object)) names(Filter(is_place, read_place(object))))
    c(list(path), lapply(inner[!is_memo(inner)], function(name) c(path, name)))
  } else if (is_place(object) && length(path) == 2L) {
    list(path)
  }
}

# By their names, these only remember results.
is_memo <- function(names) grepl("cache|memo", names, ignore.case = TRUE)

# Follows the names in a function's code, breadth first. `native` says whether it goes where we cannot follow, and
# `rebinds` whether it may change its own namespace. `asked` are the global names that it may look for.
search_function <- function(package, name) {
  queue <- list(list(path = c(package, name), depth = 0L))
  found <- list(paths = list(), native = FALSE, rebinds = FALSE)
  visited <- name
  for (i in seq_len(place_limits$functions)) {
    if (i > length(queue)) break
    next_up <- queue[[i]]
    object <- follow_path(next_up$path)
    found$paths <- c(found$paths, places_in(object, next_up$path))
    names <- names_to_follow(object, next_up$path[[2L]], next_up$depth)
    if (next_up$depth <= 1L) {
      found$native <- found$native || any(names %in% c(".Call", ".C", ".External", "<too long>"))
      found$rebinds <- found$rebinds || any(names %in% c("unlockBinding", "assignInMyNamespace", "assignInNamespace"))
      looks_up <- any(names %in% c("exists", "get0", "mget")) && any(names %in% c("globalenv", ".GlobalEnv"))
      if (looks_up) found$asked <- setdiff(c(found$asked, names_asked_for(body(object))), ".Random.seed")
    }
    for (path in c(resolve_names(setdiff(names, visited), object), methods_of(object, next_up$path))) {
      visited <- c(visited, path[[2L]])
      queue[[length(queue) + 1L]] <- list(path = path, depth = next_up$depth + 1L)
    }
  }
  found$paths <- unique(found$paths)
  found
}

names_to_follow <- function(object, name, depth) {
  if (typeof(object) != "closure" || is_s4_generic(object) || depth >= place_limits$depth) {
    return(character())
  }
  names <- all.names(body(object), unique = TRUE)
  if ("UseMethod" %in% names) {
    return(paste0(name, ".", c("default", "character", "list", "logical", "numeric")))
  }
  if (length(names) > place_limits$names) "<too long>" else names
}

is_s4_generic <- function(object) isS4(object) && !is.null(attr(object, "generic")) && is.null(attr(object, "target"))

# The paths of a generic's methods in its own package, if they are few.
methods_of <- function(object, path) {
  package <- path[[1L]]
  if (typeof(object) != "closure" || length(path) > 2L || package %in% plain_methods) {
    return(list())
  }
  paths <- if (is_s4_generic(object)) {
    lapply(names(environment(object)$.MTable), function(signature) c(path, "()", ".MTable", signature))
  } else {
    registered <- getNamespaceInfo(package, "S3methods")
    names <- as.character(registered[registered[, 1L] == path[[2L]], 3L])
    lapply(intersect(names, visible_names(package, asNamespace(package))), function(name) c(package, name))
  }
  if (length(paths) <= place_limits$methods) paths
}

names_asked_for <- function(code) {
  if (!is.call(code)) {
    return(NULL)
  }
  is_look_up <- is.name(code[[1L]]) && as.character(code[[1L]]) %in% c("exists", "get0", "mget") && length(code) > 1L
  c(if (is_look_up && is.character(code[[2L]])) code[[2L]], unlist(lapply(as.list(code), names_asked_for)))
}

resolve_names <- function(names, fun) {
  namespace <- if (length(names)) topenv(environment(fun))
  if (!isNamespace(namespace) || environmentName(namespace) %in% c(base_packages, "knitr")) {
    return(list())
  }
  package <- environmentName(namespace)
  lapply(names[names %in% visible_names(package, namespace)], function(name) c(package, name))
}

visible_names <- function(package, namespace) {
  the$searched[[package]] <- the$searched[[package]] %||% c(names(namespace), names(parent.env(namespace)))
}

# `functions` and `packages` run in step. A package of "" means that the function is not found yet.
watch_places <- function(functions, packages) {
  the$watched <- list()
  loaded <- packages %in% the$namespaces
  the$pending <- list(functions = functions[!loaded], packages = packages[!loaded])
  for (i in which(loaded)) watch_function(packages[[i]], functions[[i]])
}

# `methods` and `packages` run in step too.
watch_methods <- function(methods, packages) {
  for (i in which(!packages %in% plain_methods)) watch_function(packages[[i]], methods[[i]])
}

watch_pending <- function(package) {
  functions <- the$pending$functions[the$pending$packages %in% c(package, "")]
  for (name in intersect(functions, getNamespaceExports(package))) watch_function(package, name)
}

watch_function <- function(package, name) {
  if (package %in% c(base_packages, "knitr") || !exists(name, asNamespace(package))) {
    return(invisible())
  }
  key <- paste(package, name)
  found <- the$searched[[key]] <- the$searched[[key]] %||%
    tryCatch(search_function(package, name), error = function(condition) list(native = TRUE))
  if (found$native) the$seen$native_calls <- c(the$seen$native_calls, key)
  if (isTRUE(found$rebinds)) the$seen$rebinding_calls <- c(the$seen$rebinding_calls, key)
  the$seen$asked <- c(the$seen$asked, found$asked)
  for (path in found$paths) watch_place(path)
}

watch_place <- function(path) {
  id <- paste(path, collapse = ":")
  env <- if (is.null(the$watched[[id]])) follow_path(path)
  if (is.environment(env) && !any(vapply(the$watched, function(other) identical(other$env, env), NA))) {
    the$watched[[id]] <- list(env = env, before = read_place(env), is_memo = is_memo(path[[2L]]))
  }
}

# A variable may be just another name for one of a package's environments or functions.
watch_if_packages <- function(value) {
  env <- if (is.function(value)) environment(value) else value
  if (is.function(value)) {
    for (path in resolve_names(names_to_follow(value, "", 0L), value)) watch_function(path[[1L]], path[[2L]])
  }
  owner <- package_owner(address(env))
  if (!is.null(owner) && is_place(env)) {
    watch_place(c(owner[[2L]], paste0("<", owner[[3L]]), sub("env::", "", owner[[4L]], fixed = TRUE)))
  }
}

send_places <- function(pipe) {
  for (id in names(the$watched)) {
    place <- the$watched[[id]]
    after <- read_place(place$env)
    for (name in changed_names(place$before, after)) {
      kind <- if (place$is_memo && is.null(place$before[[name]])) "memo_setting" else "setting"
      send_item(pipe, kind, paste("package", id, name, sep = ":"), entry(after, name), setting_hook)
    }
  }
  the$watched <- the$pending <- NULL
}

restore_place <- function(name, entry) {
  path <- strsplit(name, ":", fixed = TRUE)[[1L]]
  restore_entry(follow_path(path[-length(path)]), path[[length(path)]], entry)
}

restore_entry <- function(env, name, entry) if (length(entry)) assign(name, entry[[1L]], env) else forget_key(env, name)
