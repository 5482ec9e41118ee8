# Compares the places of state-places.R between expressions. Each *entry* that differs from how loading left it becomes
# a hidden variable, "<entry PACKAGE PATH NAME>", whose value is a list of what the binding holds, or an empty list.
#
# Nothing in a place is armed, so a package finds its state as it left it. The engine takes an entry to be read by all
# code that could run the package, and has it put back as soon as the expression that set it is reused.

is_entry_id <- function(id) startsWith(id, "<entry ")

entry_id <- function(place, name) sprintf("<entry %s %s %s>", place$package, place$path, name)

# Starts comparing `place`.
survey_place <- function(place) {
  place$index <- length(the$surveyed) + 1L
  place$first <- look_afresh(place)
}

# A sealed place is compared only where it has been unlocked.
survey_binding <- function(place, name) {
  if (!is.null(place) && !name %in% place$only && has_binding(place$env, name) && !bindingIsActive(name, place$env)) {
    if (!is.null(place$index)) note_changes(place)
    place$index <- place$index %||% (length(the$surveyed) + 1L)
    place$only <- c(place$only, name)
    place$first[name] <- list(get(name, place$env))
    look_afresh(place)
  }
}

# With no `names`, all of them.
ignore_entries <- function(place, names = NULL) {
  if (is.null(names)) place$is_ignored <- TRUE else place$ignored <- c(place$ignored, names)
  if (!is.null(place$index)) look_afresh(place)
}

# One call looks at all places, since a loop over them would take ten times as long. Returns what `place` holds.
look_afresh <- function(place) {
  look <- if (!isTRUE(place$is_ignored)) {
    names <- place$only %||% names_in(place$env)
    size <- if (is.null(place$only)) as.call(list(if (is.object(place$env)) the$list_names else length, place$env))
    call("list", glance_at(place$env, if (is.null(place$ignored)) names else names[!names %in% place$ignored]), size)
  }
  seen <- eval(look, baseenv())
  the$surveyed[[place$index]] <- place
  the$looks[place$index] <- list(look)
  the$sights[place$index] <- list(seen)
  the$is_table[[place$index]] <- place$path == "S3" && !is.null(look)
  the$survey <- NULL
  seen_in(seen[[1L]])
}

# The names of the entries that have changed since the last look.
look_for_changes <- function(place) {
  before <- seen_in(the$sights[[place$index]][[1L]])
  after <- look_afresh(place)
  names <- changed_names(before, after)
  names[!vapply(after[names], is_definition, NA) & !vapply(before[names], is_definition, NA)]
}

# The tables of S3 methods hold most entries, and hardly change but by growing or through `registerS3method`. Unless
# `is_thorough`, they are only counted.
changed_places <- function(is_thorough) {
  if (is.null(the$survey)) {
    sizes <- function(parts) replace(parts, the$is_table, lapply(parts[the$is_table], function(all) all[[length(all)]]))
    the$survey <- list(call = as.call(c(list(list), sizes(the$looks))), sights = sizes(the$sights))
  }
  before <- if (is_thorough) the$sights else the$survey$sights
  sights <- eval(if (is_thorough) as.call(c(list(list), the$looks)) else the$survey$call, baseenv())
  if (is_same(sights, before)) list() else the$surveyed[!unlist(.mapply(identical, list(sights, before), NULL))]
}

note_changes <- function(place, names = look_for_changes(place)) {
  for (name in names) the$changes[[entry_id(place, name)]] <- list(place = place, name = name)
}

# `seconds` is how long code has run since the last survey, which pays for a thorough one.
survey <- function(seconds = 0) {
  for (place in changed_places(raised("registering") || seconds > 0.05)) note_changes(place)
}

# What packages do to places as they load is part of them, and comes back by loading them again.
absorb_changes <- function() {
  the$seen$flags$registering <- NULL
  tighten_wires()
  for (place in changed_places(TRUE)) {
    authors <- c(names(the$entries), names(the$changes), character())
    if (place$path == "S3" && !any(startsWith(authors, paste("<entry", place$package, "S3 ")))) {
      before <- place$first
      place$first <- look_afresh(place)
      methods <- place$first[vapply(place$first, is.function, NA)]
      note_registered(methods[!is_as_in(methods, before)])
      next
    }
    names <- look_for_changes(place)
    is_authors <- entry_id(place, names) %in% authors
    note_changes(place, names[is_authors])
    now <- seen_in(the$sights[[place$index]][[1L]])
    absorbed <- now[names(now) %in% names[!is_authors]]
    place$first <- c(place$first[!names(place$first) %in% names[!is_authors]], absorbed)
    if (place$path == "S3") note_registered(absorbed) else explore_entries(absorbed, place$package, place$path)
    if (place$path != "S3") note_touched(place, now, names[!is_authors])
  }
}

# Notes a package whose state another has changed by loading.
note_touched <- function(place, now, names) {
  own <- place$as_loaded
  place$as_loaded <- NULL
  if (length(names) && (is.null(own) || !identical(own[names], now[names]))) {
    the$seen$touched <- union(the$seen$touched, place$package)
  }
}

# Methods that a package's code registers are in no NAMESPACE file. Those that are come as promises.
note_registered <- function(methods) {
  methods <- methods[vapply(methods, typeof, "") == "closure"]
  packages <- vapply(methods, function(method) environmentName(topenv(environment(method))), "")
  the$seen$registered <- c(the$seen$registered, paste(packages, names(methods)))
}

sorted_names <- function(items) {
  if (length(items) > 1L) names(items)[order(names(items), method = "radix")] else names(items)
}

# Returns the entries that are again as loading left them.
send_entries <- function(pipe) {
  changes <- the$changes
  the$changes <- list()
  gone <- character()
  for (id in sorted_names(changes)) {
    place <- changes[[id]]$place
    name <- changes[[id]]$name
    if (isTRUE(place$is_ignored) || name %in% place$ignored) next
    now <- seen_in(the$sights[[place$index]][[1L]])
    value <- entry(now, name)
    if (place$path == "S3" && length(value)) value <- tryCatch(list(get(name, place$env)), error = function(e) value)
    first <- entry(place$first, name)
    if (!is_same(value, first)) {
      the$entries[[id]] <- as.character(send_value(pipe, entry_kind(value, first, now), id, value))
    } else if (!is.null(the$entries[[id]])) {
      gone <- c(gone, id)
      the$entries[[id]] <- NULL
    }
  }
  gone
}

# A "fixed" entry cannot be put back by itself: it may be a promise, or belong with what a pointer beside it leads to.
# A "first" one may say no more than that compiled code has been set going, which the engine must judge.
entry_kind <- function(value, first, neighbours) {
  is_code <- length(value) && is.language(value[[1L]]) && !is.object(value[[1L]])
  if (is_code || any(vapply(neighbours, typeof, "") == "externalptr")) {
    "fixed_entry"
  } else if (!length(first) || is.null(first[[1L]]) || identical(first[[1L]], FALSE)) {
    "first_entry"
  } else {
    "variable"
  }
}

# `value` is NULL to go back to how loading left the entry.
restore_entry <- function(id, value = NULL, refs = NULL) {
  parts <- regmatches(id, regexec("^<entry ([^ ]+) ([^ ]+) (.*)>$", id))[[1L]]
  name <- parts[[4L]]
  place <- if (isNamespaceLoaded(parts[[2L]])) find_place(parts[[2L]], parts[[3L]])
  if (!is.null(place$only)) survey_binding(place, name)
  is_bound <- !is.null(place) && has_binding(place$env, name)
  wanted <- value %||% entry(place$first, name)
  if (is.null(place$index) || (environmentIsLocked(place$env) && is_bound != (length(wanted) > 0L))) {
    ask(list(op = "need", name = id))
  }
  note_changes(place)
  if (is_bound) rebind(place$env, name, function() set_entry(place$env, name, wanted))
  if (!is_bound) set_entry(place$env, name, wanted)
  look_afresh(place)
  the$changes[[id]] <- NULL
  the$entries[[id]] <- if (!is.null(value)) as.character(refs)
}

set_entry <- function(env, name, entry) if (length(entry)) assign(name, entry[[1L]], env) else forget_key(env, name)

# The cells that entries lead to are changed through the package, with no variable being read.
cells_of_entries <- function() {
  refs <- unique(unlist(the$entries, use.names = FALSE))
  if (length(refs)) Filter(function(cell) cell$kind == "cell", reachable_cells(refs))
}

glance_at_cell <- function(cell) lapply(cell$members, contents_of)

changed_cells_of_entries <- function() {
  names(Filter(function(cell) !is_same(cell$glance, glance_at_cell(cell)), cells_of_entries()))
}

remember_cells_of_entries <- function() for (cell in cells_of_entries()) cell$glance <- glance_at_cell(cell)
