# Makes rmarkdown's call of `knit` a step with the document's chunks inside it. After an edit of prose the engine has the
# knitted text, and only the conversion runs.

# rmarkdown is about to knit.
hook_into_render <- function() {
  hook_into_knitr()
  if (the$running || isTRUE(the$job$standby) || the$job$portable) {
    return(invisible())
  }
  namespace <- asNamespace("knitr")
  native <- namespace$knit
  bind <- function(value) privately(rebind(namespace, "knit", function() assign("knit", value, namespace)))
  bind(function(input, output, ..., envir = parent.frame()) {
    bind(native)
    knit <- function() native(input, output, ..., envir = envir)
    format <- get0("output_format", parent.frame(), inherits = FALSE)
    is_step <- inherits(format, "rmarkdown_output_format") && identical(envir, knit_environment())
    if (is_step) knit_as_step(knit, input, output, format) else knit()
  })
}

knit_as_step <- function(knit, input, output, format) {
  code <- call("knit", without_root(input), without_root(output))
  parsed <- list(lines = "", exprs = list(code), texts = paste(deparse(code), collapse = ""), layouts = "")
  paths <- c(normalizePath(input), file.path(normalizePath(dirname(output)), basename(output)))
  chunk <- open_chunk("knit", paste(paths, collapse = "\n"), parsed, describe_scope())
  on.exit(abandon_chunk(chunk))
  runs <- advance(chunk, 1L)
  the$running <- FALSE
  if (runs) {
    before <- privately(list(hooks_memory(format), own_engines(), knitr::knit_meta(clean = FALSE)))
    is_plain <- identical(knitr::knit_hooks$get("document"), identity)
    value <- knit()
    privately({
      emit(chunk, list(value, knitr::knit_meta(clean = FALSE)))
      if (!identical(before[[2L]], own_engines())) raise("changed_tables")
      is_plain <- is_plain && the$splicing == "any" && !length(before[[3L]]) && is_same(before[[1L]], hooks_memory(format))
      if (!is_plain) raise("must_run")
    })
  }
  close_chunk(chunk)
  result <- chunk$outputs[[1L]][[1L]]
  meta <- result[[2L]]
  if (!runs && length(meta)) knitr::knit_meta_add(meta, attr(meta, "knit_meta_id"))
  result[[1L]]
}

# A format's hooks may gather things for its later steps, in the environments that they were made in.
hooks_memory <- function(format) {
  found <- list()
  visit <- function(value) {
    if (is.function(value)) value <- environment(value)
    if (is.list(value)) {
      for (inner in unclass(value)) if (!missing(inner) && is.recursive(inner)) visit(inner)
    } else if (is.environment(value) && !is_top(value) && is.null(found[[at <- address(value)]])) {
      visit(c(found[[at]] <<- contents_of(value), parent.env(value)))
    }
  }
  visit(format$knitr)
  found
}
