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
    intercept_once("knit", function(native, frame, ..., quiet) native(..., quiet = TRUE))
  }
  hook_into_knitr()
  if (!identical(the$prose_hooks$document, identity)) the$splicing <- "none"
}

# Quarto leaves some functions for the document's code. They were made in frames that hold the whole text and the names
# of temporary files, so their callers would be stale in every weave. They need nothing of those frames.
free_quartos_functions <- function() {
  tools <- if ("tools:quarto" %in% search()) as.environment("tools:quarto")
  for (place in c(globalenv(), tools)) {
    for (name in intersect(c(".QuartoInlineRender", "ojs_define"), names(place))) {
      fun <- place[[name]]
      if (is.function(fun) && !uses_its_frames(fun)) {
        environment(fun) <- globalenv()
        assign(name, fun, place)
      }
    }
  }
}

uses_its_frames <- function(fun) {
  used <- setdiff(all.names(body(fun)), names(formals(fun)))
  frame <- environment(fun)
  while (!is_top(frame) && !any(used %in% names(frame))) frame <- parent.env(frame)
  !is_top(frame)
}

# Quarto puts a call of its own around the code in `{r} code`.
as_written_inline <- function(code) sub("(?s)^[.]QuartoInlineRender[(](.*)[)]$", "\\1", code, perl = TRUE)
