# Records what an expression does beside giving a value, as an *entry*, and does it again on a hit.

generator_state <- function() {
  if (is.null(in_build())) get0(".Random.seed", globalenv(), inherits = FALSE) else in_build()$generator()
}

# Each as a list of its value, or an empty list if it is not there.
target_value <- function(target) {
  if (!exists(target$name, target$env, inherits = FALSE)) {
    return(list())
  }
  tryCatch(list(get(target$name, target$env)), error = function(condition) list())
}

plain_options <- function() Filter(is.atomic, as.list(.Options))

# Evaluates `code`, and lets its output and conditions pass as usual.
watch_output <- function(code, env) {
  seen <- list2env(list(events = list(), devices = integer(), taken = 0L))
  text <- rawConnection(raw(), "wb")
  take <- function(condition = NULL) {
    bytes <- rawConnectionValue(text)
    if (length(bytes) > seen$taken) seen$events <- c(seen$events, list(bytes[(seen$taken + 1L):length(bytes)]))
    seen$taken <- length(bytes)
    if (!is.null(condition)) seen$events <- c(seen$events, list(condition))
  }
  drawn <- function(...) seen$devices <- c(seen$devices, grDevices::dev.cur())
  hooks <- c("plot.new", "grid.newpage")
  for (hook in hooks) setHook(hook, drawn)
  sink(text, split = TRUE)
  level <- sink.number()
  on.exit({
    while (sink.number() >= level) sink()
    close(text)
    for (hook in hooks) setHook(hook, Filter(function(other) !identical(other, drawn), getHook(hook)), "replace")
  })
  result <- withCallingHandlers(withVisible(eval(code, env)), message = take, warning = take)
  take()
  c(result, list(events = seen$events, drew = any(seen$devices %in% grDevices::dev.list())))
}

record_entry <- function(code, env, inputs) {
  before <- lapply(inputs$targets, function(target) if (!target$sure) target_value(target))
  state <- list(search = search(), loaded = loadedNamespaces(), options = plain_options(), folder = getwd())
  devices <- grDevices::dev.list()
  entry <- watch_output(code, env)
  entry$assigned <- lapply(inputs$targets, target_value)
  # A variable that looks the same may not have been assigned, so the entry holds only where it is so again.
  entry$kept <- as.logical(Map(identical, before, entry$assigned))
  entry$loads <- sort(setdiff(loadedNamespaces(), state$loaded), method = "radix")
  entry$attaches <- rev(setdiff(search(), state$search))
  now <- plain_options()
  entry$options <- now[!as.logical(Map(identical, now, state$options[names(now)]))]
  entry$is_whole <- !entry$drew && identical(devices, grDevices::dev.list()) && identical(getwd(), state$folder) &&
    all(startsWith(entry$attaches, "package:")) && !has_unseen_effect(inputs)
  entry
}

# It changed an object in place, or added to a plot.
has_unseen_effect <- function(inputs) {
  changed_objects(inputs) || (length(setdiff(inputs$drawing, "hist")) > 0L && !"dev.off" %in% inputs$named)
}

changed_objects <- function(inputs) {
  in_place <- c(":=", "set", "setnames", "setkey", "setkeyv", "setorder", "setorderv", "setattr", "setcolorder")
  !identical(as.list(inputs$contents), lapply(inputs$objects, environment_content)) ||
    ("data.table" %in% inputs$classes && any(in_place %in% inputs$named))
}

is_null_pointer <- function(pointer) {
  tag <- format.default(methods::getClass("numeric")@versionKey)
  typeof(pointer) == "externalptr" && format.default(pointer) %in% c("<pointer: (nil)>", "<pointer: 0x0>", tag)
}

# data.table mends a table whose pointer is lost.
is_table_mark <- function(pointer) {
  isNamespaceLoaded("data.table") && identical(pointer, attr(data.table::data.table(a = 1L), ".internal.selfref"))
}

# The entry as bytes, or NULL if it cannot outlive the process. Environments that were there before stay themselves.
pack_entry <- function(entry, inputs) {
  known <- c(inputs$frames, inputs$objects)
  found <- list2env(list(native = FALSE))
  bytes <- serialize(entry, NULL, xdr = FALSE, version = 3L, refhook = function(object) {
    if (is.environment(object)) {
      position <- position_of(object, known)
      if (position > 0L) as.character(position)
    } else if (is_table_mark(object)) {
      "table"
    } else {
      found$native <- found$native || !is_null_pointer(object)
      NULL
    }
  })
  if (entry$is_whole && !found$native) bytes
}

# The entry, or NULL if it does not apply after all.
unpack_entry <- function(bytes, inputs) {
  known <- c(inputs$frames, inputs$objects)
  find <- function(name) if (name == "table") methods::new("externalptr") else known[[as.integer(name)]]
  entry <- tryCatch(unserialize(bytes, find), error = function(condition) NULL)
  applies <- !is.null(entry) && current_time() < entry$expires &&
    identical(lapply(inputs$targets[entry$kept], target_value), entry$assigned[entry$kept])
  if (applies) entry
}

replay_entry <- function(entry, inputs) {
  bring_packages(entry$loads, sub("^package:", "", entry$attaches))
  if (length(entry$options)) options(entry$options)
  for (event in entry$events) {
    if (is.raw(event)) cat(rawToChar(event)) else if (inherits(event, "warning")) warning(event) else message(event)
  }
  for (i in which(!entry$kept & lengths(entry$assigned) > 0L)) {
    assign(inputs$targets[[i]]$name, entry$assigned[[i]][[1L]], inputs$targets[[i]]$env)
  }
  if (!is.null(entry$generator)) replay_generator(entry$generator)
}

bring_packages <- function(load, attach) {
  for (package in unique(load)) requireNamespace(package, quietly = TRUE)
  for (package in unique(attach)) suppressMessages(library(package, character.only = TRUE, warn.conflicts = FALSE))
}

# A real draw and a real seeding show a build how the call used the generator.
replay_generator <- function(use) {
  if (use$reads) sample.int(2L, 1L)
  if (use$seeds) set.seed(0L)
  if (is.null(use$state)) memory$unseeded <- generator_state() else assign(".Random.seed", use$state, globalenv())
}
