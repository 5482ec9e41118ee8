# Reads code for the names that it may look up and those that it may assign.

# `used` and `called` are the names that may be read before the code has set them. `set` are those that it may assign,
# `sure` those that it must, and `outer` the targets of `<<-`.
scan_code <- function(code) {
  found <- new.env(parent = emptyenv())
  found$depth <- 0L
  found$sure <- scan_part(code, character(), found)
  found
}

add_found <- function(found, topic, names) {
  found[[topic]] <- union(found[[topic]], names)
}

# Returns `known`, the names that are certain to be set, as it is after `code`.
scan_part <- function(code, known, found) {
  if (is.symbol(code)) {
    name <- sub("^[.][.][0-9]+$", "...", as.character(code))
    if (nzchar(name) && !name %in% known) add_found(found, "used", name)
  } else if (is.character(code)) {
    add_found(found, "strings", code)
  } else if (is.call(code)) {
    return(scan_call(code, known, found))
  } else if (is.pairlist(code) || is.expression(code)) {
    scan_each(as.list(code), known, found)
  }
  known
}

# Any argument may go unevaluated, so what it assigns is not certain.
scan_each <- function(parts, known, found) {
  for (i in seq_along(parts)) scan_part(parts[[i]], known, found)
  known
}

scan_call <- function(code, known, found) {
  head <- if (is.symbol(code[[1L]])) as.character(code[[1L]]) else ""
  parts <- as.list(code)[-1L]
  if (nzchar(head)) add_found(found, "called", head) else scan_part(code[[1L]], known, found)
  if (head %in% c("...length", "...elt", "...names")) scan_part(quote(...), known, found)
  if (head %in% c("{", "(")) {
    for (i in seq_along(parts)) known <- scan_part(parts[[i]], known, found)
    return(known)
  }
  if (length(parts) && is.character(parts[[1L]])) note_literal(head, parts[[1L]], found)
  if (length(parts) < 2L) {
    return(scan_each(parts, known, found))
  }
  switch(head,
    "<-" = , "=" = , "<<-" = scan_assignment(head, parts, known, found), # nolint: commas_linter.
    "function" = scan_function(parts, known, found),
    "for" = scan_loop(parts, known, found),
    "$" = , "@" = scan_each(parts[1L], known, found), # nolint: commas_linter.
    "::" = , ":::" = scan_qualified(parts, known, found), # nolint: commas_linter.
    scan_each(parts, known, found)
  )
}

note_literal <- function(head, text, found) {
  if (head == "getOption") add_found(found, "options", text)
  if (head == "Sys.getenv") add_found(found, "variables", text)
  if (head == "assign") note_target(text, found)
}

note_target <- function(name, found) {
  if (found$depth == 0L) add_found(found, "set", name)
}

scan_qualified <- function(parts, known, found) {
  add_found(found, "packages", as.character(parts[[1L]]))
  add_found(found, "qualified", as.character(parts[[2L]]))
  known
}

scan_loop <- function(parts, known, found) {
  known <- scan_part(parts[[2L]], known, found)
  note_target(as.character(parts[[1L]]), found)
  scan_each(parts[-(1:2)], c(known, as.character(parts[[1L]])), found)
  known
}

scan_function <- function(parts, known, found) {
  found$depth <- found$depth + 1L
  scan_each(parts[1:2], c(known, names(parts[[1L]])), found)
  found$depth <- found$depth - 1L
  known
}

scan_assignment <- function(operator, parts, known, found) {
  known <- scan_part(parts[[2L]], known, found)
  target <- parts[[1L]]
  if (is.call(target)) scan_part(target, if (operator != "<<-") known, found)
  while (is.call(target) && length(target) > 1L) {
    if (is.symbol(target[[1L]])) add_found(found, "called", paste0(as.character(target[[1L]]), "<-"))
    target <- target[[2L]]
  }
  name <- as.character(target)[1L]
  if (operator == "<<-") {
    if (!name %in% known) add_found(found, "outer", name)
    return(known)
  }
  note_target(name, found)
  union(known, name)
}

# Whether the code starts by seeding the generator, so that the state before is no input.
seeds_first <- function(code) {
  while (is_call_of(code, "{")) code <- code[[2L]]
  is_call_of(code, "set.seed") && !is.null(code[[2L]]) && !any(vapply(as.list(code)[-1L], is.call, NA))
}

is_call_of <- function(code, name) is.call(code) && length(code) > 1L && identical(code[[1L]], as.name(name))
