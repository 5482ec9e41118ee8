# evaluate takes a chunk as *rows*: the expressions that share lines, or a line with none.

# How evaluate splits the chunk: the source and expressions of each row, and how many those are. For a chunk that is
# wholly reused, the store has all but the expressions.
chunk_rows <- function(input, is_reused) {
  stored <- if (is_reused) ask(list(op = "rows"))
  if (!is.null(stored)) {
    return(unserialize(stored))
  }
  parsed <- evaluate::parse_all(input)
  rows <- list(src = parsed$src, sizes = lengths(parsed$expr))
  tell(list(op = "keep_rows", rows = serialize(rows, NULL)))
  c(rows, list(expr = parsed$expr))
}

# Where each expression has its lines to itself and no other lines stand between, they are the rows. That spares a
# second parse, which takes longer than short expressions do. Versions of evaluate end the last row differently.
plain_rows <- function(parsed) {
  count <- length(parsed$texts)
  starts <- vapply(parsed$srcrefs, `[[`, 0L, 7L)
  ends <- vapply(parsed$srcrefs, `[[`, 0L, 8L)
  # Whether code keeps its source is for evaluate to say.
  has_source <- any(nzchar(parsed$layouts) | grepl("{", parsed$texts, fixed = TRUE, useBytes = TRUE))
  if (count == 0L || has_source || !identical(c(starts, length(parsed$lines) + 1L), c(1L, ends + 1L))) {
    return(NULL)
  }
  the$row_ends <- the$row_ends %||% substring(evaluate::parse_all(c("a", "b"))$src, 2L)
  src <- paste0(parsed$texts, the$row_ends[c(rep(1L, count - 1L), 2L)])
  list(src = src, sizes = rep(1L, count), expr = lapply(parsed$exprs[seq_len(count)], list))
}

guard_rows <- function(chunk) {
  rows <- c(chunk$rows$expr, list(as.expression(as.call(list(invisible)))))
  # An error ends its row, which is the same only if it ends the weave.
  is_quiet <- if (chunk$stop_on_error == 2L) vapply(rows, is_quiet_row, NA) else logical(length(rows))
  is_joined <- is_quiet & c(FALSE, is_quiet[-length(rows)])
  index <- 0L
  guard <- function(expr, advance, i) {
    index <<- index + 1L
    if (is.call(expr) && !is_quiet[[i]]) expr <- with_descent(chunk, expr)
    as.call(list(`if`, as.call(list(advance, chunk, index)), expr))
  }
  for (i in which(lengths(rows) > 0L)) {
    advance <- if (is_joined[[i]]) advance_in_row else advance_in_knitr
    rows[[i]] <- as.expression(lapply(rows[[i]], guard, advance, i))
  }
  join <- function(run) if (length(run) == 1L) run[[1L]] else as.expression(as.call(c(`{`, lapply(run, `[[`, 1L))))
  exprs <- unname(lapply(split(rows, cumsum(!is_joined)), join))
  list2DF(list(src = c(chunk$rows$src, "")[!is_joined], expr = exprs))
}

# Setting a row up takes evaluate far longer than such an assignment does, so those that follow each other share one.
is_quiet_row <- function(row) {
  code <- if (length(row) == 1L) row[[1L]]
  is_assignment <- is.call(code) && (identical(code[[1L]], quote(`<-`)) || identical(code[[1L]], quote(`=`)))
  is_assignment && length(all.names(code, max.names = 50L)) < 50L && is_trivial(code)
}

# Does what evaluate would between two rows. A method may have printed or drawn after all.
advance_in_row <- function(chunk, index) {
  if (!is.null(chunk$running)) {
    the$observing <- FALSE
    evaluate::flush_console()
    is_evaluates <- function(hook) is.function(hook) && environmentName(topenv(environment(hook))) == "evaluate"
    if (raised("graphical")) for (hook in Filter(is_evaluates, getHook("before.plot.new"))) hook()
  }
  advance_in_knitr(chunk, index)
}

# The list that evaluate would have returned: each row's source, then the output of its expressions.
assemble_outputs <- function(chunk) {
  rows <- chunk$rows
  last <- cumsum(rows$sizes)
  sources <- lapply(rows$src, function(src) list(structure(list(src = src), class = "source")))
  shown <- c(sources, mark_plots(chunk))
  position <- c(last - rows$sizes + 0.5, seq_along(chunk$outputs))
  if (chunk$stop_on_error == 1L && !is.null(chunk$failed)) {
    shown[position > min(last[last >= chunk$failed])] <- list(NULL)
  }
  outputs <- unlist(shown[order(position)], recursive = FALSE, use.names = FALSE)
  is_meta <- vapply(outputs, inherits, NA, "added_meta")
  for (added in outputs[is_meta]) knitr::knit_meta_add(added[[1L]], added[[2L]])
  is_pars <- vapply(outputs, inherits, NA, "final_pars")
  the$final_pars <- if (any(is_pars)) outputs[is_pars][[1L]]
  as.list(outputs[!is_meta & !is_pars])
}
