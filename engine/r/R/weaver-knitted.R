# Makes rmarkdown's call of `knit` a step with the document's chunks inside it. After an edit of prose the engine has
# the knitted text, and only the conversion runs.

# rmarkdown is about to knit.
hook_into_render <- function() {
  hook_into_knitr()
  if (!the$running) {
    intercept_once("knit", function(native, frame, input, output, ..., envir = frame) {
      format <- get0("output_format", frame, inherits = FALSE)
      is_step <- inherits(format, "rmarkdown_output_format") && identical(envir, knit_environment())
      knit <- function() native(input, output, ..., envir = envir)
      if (is_step) knit_as_step(knit, input, output, format) else knit()
    })
  }
}

# The next call of one of knitr's functions goes to `take`, with that function and the caller's frame. Returns a
# function that calls this off.
intercept_once <- function(name, take) {
  namespace <- asNamespace("knitr")
  native <- privately(namespace[[name]])
  bind <- function(value) privately(rebind(namespace, name, function() assign(name, value, namespace)))
  if (!is.function(native)) {
    return(invisible)
  }
  bind(function(...) {
    bind(native)
    frame <- parent.frame()
    take(native, frame, ...)
  })
  function() bind(native)
}

# The step begins once knitr has read the document and set its own options. Those are the settings that it starts from.
knit_as_step <- function(knit, input, output, format) {
  chunk <- before <- NULL
  call_off <- intercept_once("process_file", function(native, frame, ...) {
    if (isTRUE(the$job$standby) || the$job$portable) {
      privately(report_outside(outside_chunk()))
    } else if (advance(chunk <<- open_knit(input, output), 1L)) {
      the$running <- FALSE
      before <<- privately(knit_surroundings(format))
    } else {
      do.call(return, list(NULL), envir = frame)
    }
    native(...)
  })
  on.exit({
    call_off()
    if (!is.null(chunk)) abandon_chunk(chunk)
  })
  value <- knit()
  if (is.null(chunk)) value else privately(close_knit(chunk, value, before, format))
}

open_knit <- function(input, output) {
  code <- call("knit", without_root(input), without_root(output))
  parsed <- list(lines = "", exprs = list(code), texts = paste(deparse(code), collapse = ""), layouts = "")
  paths <- c(normalizePath(input), file.path(normalizePath(dirname(output)), basename(output)))
  open_chunk("knit", paste(paths, collapse = "\n"), parsed, describe_scope())
}

knit_surroundings <- function(format) {
  is_plain <- identical(the$tables$hooks$document, identity) && count_meta() == 0L
  list(memory = hooks_memory(format), engines = own_engines(), is_plain = is_plain)
}

# `before` is NULL if the step was reused. Returns what `knit` has, or would have.
close_knit <- function(chunk, value, before, format) {
  if (!is.null(before)) {
    emit(chunk, list(value, knitr::knit_meta(clean = FALSE)))
    if (!identical(before$engines, own_engines())) raise("changed_tables")
    if (!before$is_plain || the$splicing != "any" || !is_same(before$memory, hooks_memory(format))) raise("must_run")
  }
  close_chunk(chunk)
  result <- chunk$outputs[[1L]][[1L]]
  meta <- result[[2L]]
  if (is.null(before) && length(meta)) knitr::knit_meta_add(meta, attr(meta, "knit_meta_id"))
  result[[1L]]
}

# A format's hooks may gather things for its later steps, in the environments that they were made in.
hooks_memory <- function(format) {
  found <- list()
  visit <- function(value) {
    if (is.function(value)) value <- environment(value)
    if (is.list(value)) {
      lapply(Filter(is.recursive, unclass(value)), visit)
    } else if (is.environment(value) && !is_top(value) && is.null(found[[at <- address(value)]])) {
      visit(c(found[[at]] <<- contents_of(value), parent.env(value)))
    }
  }
  visit(format$knitr)
  found
}
