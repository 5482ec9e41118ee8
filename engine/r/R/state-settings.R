# Observes the settings of the process, by comparing them between expressions. A setting is named "facet:name", and
# travels as an *entry*: a list of its value, or an empty list when it is not set.

locale_categories <- c("LC_COLLATE", "LC_CTYPE", "LC_MONETARY", "LC_NUMERIC", "LC_TIME", "LC_MESSAGES", "LC_PAPER")

take_settings <- function() {
  loading <- loading_settings()
  list(
    option = loading$option,
    variable = loading$variable,
    locale = recall("locale", Sys.getlocale(), vapply(locale_categories, Sys.getlocale, "")),
    process = list(folder = working_folder(), libraries = .libPaths(), umask = Sys.umask()),
    graphics = c(
      list(palette = grDevices::palette(), pdf = grDevices::pdf.options(), ps = grDevices::ps.options()),
      if (length(the$default$pars)) the$default["pars"]
    ),
    asked = default_settings(),
    hook = loading$hook,
    attached = attached_data(),
    generator = if (isNamespaceLoaded("parallel")) as.list(stream_place()) else list()
  )
}

# Where parallel keeps the random stream of its next worker.
stream_place <- function() asNamespace("parallel")$RNGenv

# Those that packages add to as they load.
loading_settings <- function() {
  options <- as.vector(.Options, "list")
  scratch <- unlist(the$job$known$scratch_options, use.names = FALSE)
  # evaluate sets the first two around the code that it runs, and the next two are ours.
  options[c("try.outFile", "rlang_trace_top_env", "orchestrate.step", "orchestrate.build", scratch)] <- NULL
  # `sys.source` sets this for as long as it runs.
  if (!is.null(the$inside)) options["topLevelEnvironment"] <- NULL
  # R sets the first while a package loads, and the second holds the number of the process for Python.
  lines <- the$environ()
  lines <- lines[!startsWith(lines, "_R_NS_LOAD_=") & !startsWith(lines, "R_SESSION_INITIALIZED=")]
  hooks <- names(.userHooksEnv)
  hooks <- mget(hooks[!startsWith(hooks, "UserHook::")], .userHooksEnv)
  list(
    option = options,
    variable = recall("variable", lines, split_variables(lines)),
    hook = recall("hook", hooks, authors_hooks(hooks))
  )
}

# Evaluates `value` only if `source` is not what it was at the last call.
recall <- function(name, source, value) {
  known <- the$recalled[[name]]
  if (is.null(known) || !identical(known$source, source)) {
    known <- the$recalled[[name]] <- list(source = source, value = value)
  }
  known$value
}

split_variables <- function(lines) {
  without <- function(pattern) `Encoding<-`(sub(pattern, "", lines, useBytes = TRUE), "unknown")
  structure(without("^[^=]*="), names = without("=.*"))
}

working_folder <- function() {
  folder <- paste0(getwd(), "/")
  root <- paste0(the$job$root, "/")
  if (startsWith(folder, root)) paste0("./", substring(folder, nchar(root) + 1L)) else folder
}

authors_hooks <- function(hooks) {
  hooks <- lapply(hooks, function(hooks) {
    Filter(function(hook) !is.function(hook) || environmentName(topenv(environment(hook))) != "evaluate", c(hooks))
  })
  hooks[lengths(hooks) > 0L]
}

attached_data <- function() {
  path <- search()
  plain <- which(!startsWith(path, "package:") & !path %in% c(".GlobalEnv", "Autoloads"))
  structure(lapply(plain, function(i) read_place(as.environment(i))), names = make.unique(path)[plain])
}

read_place <- function(env) {
  names <- sort(names_in(env), method = "radix")
  names <- names[!vapply(names, bindingIsActive, NA, env)]
  tryCatch(mget(names, env), error = function(condition) list())
}

entry <- function(values, name) if (name %in% names(values)) list(values[[name]]) else list()

# Whether `before` has each of `values`, under the same name.
is_as_in <- function(values, before) {
  at <- match(names(values), names(before))
  same <- !is.na(at)
  for (i in which(same)) same[[i]] <- identical(values[[i]], before[[at[[i]]]])
  same
}

changed_names <- function(before, after) {
  if (identical(before, after)) {
    return(character())
  }
  changed <- c(names(after)[!is_as_in(after, before)], names(before)[!names(before) %in% names(after)], character())
  if (length(changed) > 1L) sort(changed, method = "radix") else changed
}

# What a package adds to the settings as it loads is part of the package, and comes back by loading it again.
# Returns that.
absorb_settings <- function(before) {
  after <- loading_settings()
  absorbed <- list()
  for (facet in names(after)) {
    if (identical(before[[facet]], after[[facet]])) next
    added <- names(after[[facet]])
    is_kept <- if (facet == "option") added %in% names(before$option) else is_as_in(after[[facet]], before[[facet]])
    added <- added[!is_kept]
    the$settings[[facet]][added] <- the$first_settings[[facet]][added] <- absorbed[[facet]] <- after[[facet]][added]
  }
  absorbed
}

# Sends each setting that changed, and returns the names of the facets.
send_settings <- function(pipe, now) {
  changed <- character()
  for (facet in names(now)) {
    for (name in changed_names(the$settings[[facet]], now[[facet]])) {
      value <- entry(now[[facet]], name)
      kind <- if (identical(value, entry(the$first_settings[[facet]], name))) "first_setting" else "setting"
      id <- paste0(facet, ":", name)
      send_item(pipe, kind, id, value, setting_hook(id))
      changed <- c(changed, facet)
    }
  }
  the$settings <- now
  changed
}

restore_setting <- function(id, entry) {
  facet <- sub(":.*", "", id)
  name <- substring(id, nchar(facet) + 2L)
  value <- if (length(entry)) entry[[1L]]
  named <- structure(list(value), names = name)
  switch(if (facet %in% c("process", "graphics", "asked")) name else facet,
    option = options(named),
    variable = if (is.null(value)) Sys.unsetenv(name) else do.call(Sys.setenv, named),
    locale = Sys.setlocale(name, value),
    folder = setwd(if (startsWith(value, "./")) file.path(the$job$root, value) else value),
    libraries = .libPaths(value),
    umask = Sys.umask(value),
    palette = grDevices::palette(value),
    pdf = do.call(grDevices::pdf.options, value),
    ps = do.call(grDevices::ps.options, value),
    pars = , page = , device = restore_default_device(name, value),
    generator = set_entry(stream_place(), name, entry)
  )
}

# Whether the author defined or changed S4 classes, generics or methods since the last call.
classes_changed <- function() {
  if (is.null(the$metadata)) {
    return(FALSE)
  }
  tables <- lapply(mget(the$metadata, globalenv(), ifnotfound = list(NULL)), function(value) {
    if (typeof(value) == "environment") read_place(value) else value
  })
  # The methods that are registered for the author's own S3 generics.
  registered <- tables[[".__S3MethodsTable__."]]
  if (length(registered) && !identical(registered, the$registered)) raise("changed_r")
  the$registered <- registered
  tables[[".__S3MethodsTable__."]] <- NULL
  changed <- length(tables) > 0L && !identical(tables, the$class_tables)
  the$class_tables <- tables
  changed
}

# The settings that the document starts from, as far as they are plain data and say nothing of where it lies.
describe_first_settings <- function() {
  settings <- the$settings
  options <- settings$option[vapply(settings$option, is.atomic, NA)]
  options[c("tikzMetricsDictionary", "texi2dvi", "editor", "pager", "pdfviewer", "browser", "printcmd")] <- NULL
  list(R.version.string, R.version$platform, options[order(names(options), method = "radix")], settings$locale)
}
