# Prepares code, by putting a guard before each site and a call after it. The code between them stays in its own frame,
# and R's own `if`, `for` and `{` still run it, so `break`, `parent.frame()` and the like see nothing of this.
#
# A *place* has the `ref` of the nearest statement, whether that `is_own`, and its `file` or else the `start` of the
# expression. Code is walked together with a *twin* that has source references.

# They evaluate their first argument as it stands.
passing_functions <- c(
  "(", "invisible", "local", "suppressMessages", "suppressPackageStartupMessages", "suppressWarnings", "system.time",
  "try", "tryCatch"
)
loops <- c("for", "while", "repeat")
assignments <- c("<-", "=", "<<-")
# `x <- c(x, value)` and its kin do not look at how their arguments are written.
gathering_functions <- c("c", "append", "rbind", "bind_rows")

head_of <- function(code) {
  head <- if (is.call(code) && is.name(code[[1L]])) as.character(code[[1L]]) else ""
  if (nzchar(head) && isTRUE(is.function(the$slots[[head]]$value) || isFALSE(the$slots[[head]]$live))) "" else head
}

# Whether it only calls functions that are quick and leave all else alone.
is_trivial <- function(code) {
  if (!is.call(code)) {
    return(TRUE)
  }
  head <- head_of(code)
  if (head %in% c("function", "~", "quote")) {
    return(TRUE)
  }
  for (i in seq_along(code)[-1L]) if (is.call(code[[i]]) && !is_trivial(code[[i]])) return(FALSE)
  head %in% trivial_functions
}

trivial_functions <- c(
  "<-", "=", "<<-", "(", "{", "if", "break", "next", "+", "-", "*", "/", "^", "%%", "%/%", ":", "==", "!=", "<", ">",
  "<=", ">=", "!", "&", "|", "&&", "||", "[", "[[", "$", "c", "list", "rep", "seq_len", "seq_along", "length", "names",
  "dim", "nrow", "ncol", "abs", "exp", "log", "sqrt", "round", "sum", "min", "max", "is.na", "is.null", "as.numeric",
  "as.integer", "as.character", "numeric", "integer", "character", "logical", "vector", "paste", "paste0", "invisible"
)

# The position of the argument that one of `passing_functions` evaluates.
passed_argument <- function(code) {
  tags <- names(code) %||% character(length(code))
  at <- c(which(tags == "expr"), which(!nzchar(tags))[-1L])
  if (length(at) && is.call(code[[at[[1L]]]])) at[[1L]]
}

is_gathering <- function(target, value) {
  is_call <- head_of(value) %in% gathering_functions && length(value) > 2L && identical(value[[2L]], target)
  is_call && !"deparse.level" %in% names(value) && !any(vapply(value, head_of, "") %in% c("!", ":=", "{"))
}

# Whether some part of it is worth a site of its own.
has_statements <- function(code) {
  head <- head_of(code)
  if (head %in% assignments && length(code) == 3L) {
    is.call(code[[2L]]) || is_gathering(code[[2L]], code[[3L]]) || has_statements(code[[3L]])
  } else if (head %in% passing_functions) {
    at <- passed_argument(code)
    !is.null(at) && if (head == "try") head_of(code[[at]]) == "{" else has_statements(code[[at]])
  } else {
    head %in% c("{", "if", loops)
  }
}

# Whether it could see how the calls around it were prepared.
sees_its_calls <- function(code) any(all.names(code) %in% c("match.call", "sys.call", "sys.calls", "sys.function"))

# Returns NULL if it has no site. The code itself is the step of `parent` already.
prepare_whole <- function(code, twin, parent, place) {
  parent$has_sites <- FALSE
  at <- list(parent = parent, place = place, statement = code, target = "")
  prepared <- if (head_of(code) %in% loops) prepare_loop(code, twin, at) else prepare_code(code, twin, "shown", at)
  if (parent$has_sites) prepared
}

# `at` has the `parent` site, the `place`, the `statement` there, its `target` and the innermost `loop`.
prepare_code <- function(code, twin, mode, at) {
  head <- head_of(code)
  if (is_trivial(code)) {
    return(code)
  }
  if (!is.call(twin) || length(twin) != length(code)) twin <- code
  prepared <- if (head %in% assignments && length(code) == 3L) {
    prepare_assignment(code, twin, at)
  } else if (head %in% loops || !has_statements(code)) {
    return(`attr<-`(prepare_site(code, twin, mode, at), "written", code))
  } else if (head == "{") {
    prepare_block(code, twin, mode, at)
  } else {
    prepare_arguments(code, twin, mode, at)
  }
  # `try` shows the first line of its own call, and would show an attribute there.
  if (head == "try") prepared else `attr<-`(prepared, "written", code)
}

prepare_part <- function(code, twin, i, mode, at) {
  if (is.call(code[[i]])) code[[i]] <- prepare_code(code[[i]], twin[[i]], mode, at)
  code
}

prepare_block <- function(code, twin, mode, at) {
  refs <- attr(twin, "srcref")
  for (i in seq_along(code)[-1L]) {
    at$place$is_own <- length(refs) == length(code)
    if (at$place$is_own) at$place$ref <- refs[[i]]
    at["statement"] <- list(code[[i]])
    code <- prepare_part(code, twin, i, if (i == length(code)) mode else "dropped", at)
  }
  code
}

# A statement that has no braces of its own has no source reference either.
prepare_body <- function(code, twin, i, mode, at) {
  at$place$is_own <- FALSE
  at["statement"] <- list(code[[i]])
  prepare_part(code, twin, i, mode, at)
}

prepare_arguments <- function(code, twin, mode, at) {
  head <- head_of(code)
  if (head == "if") {
    code <- prepare_body(code, twin, 2L, "value", at)
    for (i in seq_along(code)[-(1:2)]) code <- prepare_body(code, twin, i, mode, at)
    return(code)
  }
  i <- passed_argument(code)
  catches <- head %in% c("try", "tryCatch")
  if (catches || !all(vapply(as.list(code)[-c(1L, i)], is_trivial, NA))) at$parent$is_loud <- TRUE
  code <- prepare_part(code, twin, i, if (head == "system.time") "dropped" else mode, at)
  if (catches) code[[i]] <- with_repairs(code[[i]], NULL)
  code
}

prepare_assignment <- function(code, twin, at) {
  target <- code[[2L]]
  if (!is_trivial(target)) at$parent$is_loud <- TRUE
  while (is.call(target) && length(target) > 1L) target <- target[[2L]]
  if (is.name(target)) at$target <- as.character(target)
  value <- code[[3L]]
  if (!is_gathering(code[[2L]], value)) {
    return(prepare_part(code, twin, 3L, "value", at))
  }
  if (head_of(value) != "c") at$parent$is_loud <- TRUE
  for (i in seq_along(value)[-(1:2)]) value <- prepare_part(value, twin[[3L]], i, "value", at)
  code[[3L]] <- value
  code
}

prepare_site <- function(code, twin, mode, at) {
  is_loop <- head_of(code) %in% loops
  site <- new_site(at$parent, code, if (is_loop) "dropped" else mode, at$place, at$loop, at$target)
  site$statement <- at$statement
  at$parent$has_sites <- TRUE
  inner <- if (is_loop) prepare_whole(code, twin, site, at$place)
  site$is_prepared <- !is.null(inner)
  code <- inner %||% code
  if (site$mode != "dropped") {
    code <- the$code_to_keep(if (mode == "shown") the$code_to_show(code) else as.call(list(list, code)), site)
  }
  ending <- c(as.call(list(end_site, site)), if (is_loop) as.call(list(invisible)))
  as.call(c(as.name("{"), call("if", as.call(list(begin_site, site)), code), ending))
}

# The loop runs prepared until it turns out hot, and then goes on as it was written.
prepare_loop <- function(code, twin, at) {
  head <- head_of(code)
  loop <- new_loop(at$parent)
  is_hot_now <- as.call(list(is_hot, loop))
  start <- as.call(list(start_loop, loop))
  first <- rest <- code
  if (head == "for") {
    first <- prepare_body(first, twin, 3L, "value", at)
    is_range <- head_of(code[[3L]]) %in% c(":", "seq_len", "seq_along")
    keep <- the$code_to_keep(as.call(list(list, first[[3L]])), loop)
    start <- call("{", keep, as.call(list(start_for, loop, is_range)))
    first[[3L]] <- as.call(list(items_of, loop))
    rest[[3L]] <- as.call(list(items_left, loop))
  }
  at$loop <- loop
  last <- length(code)
  first <- prepare_body(first, twin, last, "dropped", at)
  if (head == "while") {
    first[[2L]] <- call("if", is_hot_now, FALSE, prepare_body(code, twin, 2L, "value", at)[[2L]])
  } else {
    first[[last]] <- call("{", call("if", is_hot_now, quote(break)), first[[last]])
  }
  attr(first, "written") <- attr(rest, "written") <- code
  call("{", start, first, call("if", as.call(list(goes_on_hot, loop)), rest))
}

start_for <- function(loop, is_range) {
  items <- loop$result[[1L]]
  is_vector <- (is.atomic(items) || typeof(items) == "list") && !inherits(items, "factor")
  loop$is_range <- is_range && is.integer(items) && !is.object(items)
  start_loop(loop, if (is_vector) length(unclass(items)) else 0L, is_vector)
}

items_of <- function(loop) loop$result[[1L]]

# A range stays compact.
items_left <- function(loop) {
  items <- items_of(loop)
  if (loop$is_range) items[[loop$turn]]:items[[loop$of]] else .subset(items, loop$turn:loop$of)
}

goes_on_hot <- function(loop) {
  if (loop$is_hot && identical(loop$nest, the$inside)) note_skipped(loop$nest, "all")
  loop$is_hot
}

# The line in its file, or else after the first of the expression.
line_at <- function(place) if (is.null(place$ref)) 0L else place$ref[[7L]] - (place$start %||% 0L)

text_at <- function(place, code) {
  if (isTRUE(place$is_own)) source_text(place$ref) else paste(deparse(code, nlines = 20L), collapse = "\n")
}
