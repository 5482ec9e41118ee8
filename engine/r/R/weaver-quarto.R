# Runs the script that Quarto has for R, which takes its request from standard input and calls rmarkdown.

run_for_quarto <- function(job) {
  info <- file.path(tempdir(), "quarto-execute-info.json")
  if (privately(file.exists(info))) Sys.setenv(QUARTO_EXECUTE_INFO = info)
  setHook("rmarkdown.onKnit", function(...) hook_into_quarto())
  setHook("rmarkdown.onKnitCompleted", function(...) if (!the$running) privately(report_outside(outside_chunk())))
  run_guest(job)
}

hook_into_quarto <- function() {
  if (!the$running) {
    privately(free_quartos_functions())
    privately(drop_quartos_connection())
    intercept_once("knit", function(native, frame, ..., quiet) native(..., quiet = TRUE))
  }
  hook_into_knitr()
  if (!identical(the$prose_hooks$document, identity)) the$splicing <- "none"
}

# Quarto leaves some functions for the document's code, and puts some into packages. They were made in frames that hold
# the whole text and the names of temporary files, so their callers would be stale in every weave.
free_quartos_functions <- function() {
  tools <- if ("tools:quarto" %in% search()) as.environment("tools:quarto")
  for (place in c(globalenv(), tools, .getNamespace("htmltools"), .getNamespace("htmlwidgets"))) {
    for (name in intersect(c(".QuartoInlineRender", "ojs_define", "htmlPreserve", "resolveSizing"), names(place))) {
      fun <- place[[name]]
      if (is_from_a_frame(fun)) rebind(place, name, function() assign(name, without_frames(fun), place))
    }
  }
}

is_from_a_frame <- function(value) typeof(value) == "closure" && !is_top(environment(value))

# With only what it names of its frames, if that is no more than functions of packages.
without_frames <- function(fun) {
  used <- setdiff(all.names(body(fun)), names(formals(fun)))
  frame <- environment(fun)
  held <- list()
  while (!is_top(frame)) {
    held <- c(held, mget(setdiff(intersect(used, names(frame)), names(held)), frame))
    frame <- parent.env(frame)
  }
  is_fixed <- vapply(held, function(value) is.function(value) && !is_from_a_frame(value), NA)
  if (all(is_fixed) && !(length(held) && "<<-" %in% used)) {
    environment(fun) <- if (length(held)) list2env(held, parent = frame) else frame
  }
  fun
}

# It has read its request from a connection, which is closed by now. Whatever holds that frame could not be stored.
drop_quartos_connection <- function() {
  for (frame in sys.frames()) {
    if (has_binding(frame, "stdin") && inherits(frame$stdin, "connection")) rm("stdin", envir = frame)
  }
}

# Quarto puts a call of its own around the code in `{r} code`.
as_written_inline <- function(code) sub("(?s)^[.]QuartoInlineRender[(](.*)[)]$", "\\1", code, perl = TRUE)
