# Leaves packages *absent*: a reused expression has loaded them, and no code that runs has any use for them.
#
# What a package adds to the session is noted as it loads. In a later weave a trap stands in for each such thing: its
# names on the search path, its methods, the functions among its options, its engines for knitr, and its hooks on the
# loading of others. If one is sprung, this process ends, and the engine weaves again with all packages.

is_absent <- function(package) isTRUE(the$absent[[as.character(package)[1L]]])

miss <- function(package) {
  the$observing <- FALSE
  writeLines(package, file.path(the$session, "missed"))
  the$absent$tools <- NULL
  tools::pskill(c(the$pid, Sys.getpid()), tools::SIGKILL)
}

trap <- function(package) {
  force(package)
  function(...) miss(package)
}

load_hooks <- function() {
  hooks <- names(.userHooksEnv)
  hooks <- mget(hooks[startsWith(hooks, "UserHook::")], .userHooksEnv)
  hooks[lengths(hooks) > 0L]
}

is_plain_data <- function(value) is.null(value) || (is.atomic(value) && !isS4(value))

count_meta <- function() length(.getNamespace("knitr")$.knitEnv$meta)

# The package that is loading does something that no trap can stand for.
insist_on_loading <- function() the$loading[[length(the$loading)]]$is_needed <- TRUE

note_engines <- function(names) {
  the$packages_engines <- union(the$packages_engines, names)
  last <- length(the$loading)
  the$loading[[last]]$engines <- c(the$loading[[last]]$engines, names)
}

# `added` are the settings that `package` has added since `span` began.
note_brought <- function(package, added, span) {
  is_function <- vapply(added$option, is.function, NA)
  values <- as.list(c(added$option[!is_function], added$variable))
  texts <- unlist(rapply(values, identity, "character", how = "list"))
  can_be_absent <- c(
    rapply(values, is_plain_data), !grepl(the$session, texts, fixed = TRUE, useBytes = TRUE), !length(added$hook),
    is.null(span$is_needed), identical(span$meta, count_meta()),
    # Until knitr's tables are watched, what is done to them is not seen.
    !is.null(the$tables) || !isNamespaceLoaded("knitr")
  )
  if (all(can_be_absent)) {
    the$seen$brought[[package]] <- serialize(connection = NULL, list(
      option = added$option[!is_function], functions = names(is_function)[is_function], variable = added$variable,
      engines = span$engines, events = setdiff(changed_names(span$hooks, load_hooks()), packageEvent(package, "onLoad"))
    ))
  }
}

# For each S3 method that has come with `namespaces`: its package, that of a table in which it stands, and its name.
place_methods <- function(namespaces) {
  tables <- lapply(the$namespaces, function(name) names(asNamespace(name)$.__S3MethodsTable__.))
  homes <- rep(the$namespaces, lengths(tables))
  present <- unlist(tables)
  declared <- lapply(namespaces, function(loaded) paste(loaded$name, paste0(loaded$generics, ".", loaded$classes)))
  pairs <- c(unlist(declared), the$seen$registered)
  places <- split(homes, factor(present, unique(sub("^[^ ]* ", "", pairs))))[sub("^[^ ]* ", "", pairs)]
  pairs <- rep(pairs, lengths(places))
  sprintf("%s %s %s", sub(" .*", "", pairs), unlist(places, use.names = FALSE), sub("^[^ ]* ", "", pairs))
}

leave_absent <- function(absent) {
  if (is.null(the$absent)) watch_registry()
  for (package in absent$packages) {
    refuse_foreign_hooks(package, "onLoad")
    the$absent[[package]] <- TRUE
  }
  before <- loading_settings()
  for (i in seq_along(absent$packages)) bring_settings(absent$packages[[i]], unserialize(absent$brought[[i]]))
  absorb_settings(before)
  for (home in Filter(isNamespaceLoaded, unique(absent$homes))) {
    trap_methods(home, absent$methods[absent$homes == home], absent$owners[absent$homes == home])
  }
}

# The author's hooks may do anything, and no trace holds their code.
refuse_foreign_hooks <- function(package, event) {
  for (hook in getHook(packageEvent(package, event))) {
    home <- if (is.function(hook)) topenv(environment(hook), the$runtime)
    if (!identical(home, the$runtime) && !isNamespace(home)) miss(package)
  }
}

bring_settings <- function(package, brought) {
  functions <- sapply(brought$functions, function(name) trap(package), simplify = FALSE)
  options <- c(brought$option, functions)
  if (length(options)) options(options[!names(options) %in% names(.Options)])
  if (length(brought$variable)) do.call(Sys.setenv, as.list(brought$variable))
  for (event in brought$events) setHook(event, trap(package))
  for (name in brought$engines) {
    the$packages_engines <- union(the$packages_engines, name)
    the$tables$engines[[name]] <- trap(package)
    if (!is.null(the$render$tables$engines)) the$render$tables$engines[[name]] <- the$tables$engines[[name]]
  }
}

trap_methods <- function(home, names, owners) {
  table <- asNamespace(home)$.__S3MethodsTable__.
  is_trapped <- owners %in% names(the$absent) | !names %in% names(table)
  for (owner in unique(owners[is_trapped])) {
    frame <- list2env(list(miss = trap(if (is_absent(owner)) owner else "*")), parent = emptyenv())
    for (name in names[is_trapped & owners == owner]) the$real$delayedAssign(name, miss(), frame, table)
  }
  place <- the$place_at[[address(table)]]
  if (!is.null(place$index) && any(is_trapped)) {
    now <- look_afresh(place)
    place$first <- c(place$first[!names(place$first) %in% names[is_trapped]], now[names(now) %in% names[is_trapped]])
  }
}

attach_absent <- function(package, path, names) {
  refuse_foreign_hooks(package, "attach")
  env <- attach(NULL, name = paste0("package:", package), warn.conflicts = FALSE)
  attr(env, "path") <- path
  binding <- trap(package)
  for (name in names) the$bind_function(name, binding, env)
  lockEnvironment(env, bindings = TRUE)
}

# Whoever asks is told that an absent package is loaded. To get at it, they must load it, and so find it first: see
# `offer_package`.
watch_registry <- function() {
  the$absent <- new_table()
  real <- mget(c("isNamespaceLoaded", "loadedNamespaces", ".getNamespace"), baseenv())
  list2env(real, the$runtime)
  wrap_base("isNamespaceLoaded", function(name) real$isNamespaceLoaded(name) || is_absent(name))
  wrap_base("loadedNamespaces", function() c(real$loadedNamespaces(), names(the$absent)))
  wrap_base(".getNamespace", function(name) real$.getNamespace(name) %||% if (is_absent(name)) miss(as.character(name)))
}
