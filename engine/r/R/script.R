# Runs an R script. R is reading its commands from a driver file, and we append the script's expressions to that file,
# each behind a guard. So they run at the real top level, where R prints values and `sys.nframe()` is 0.

queue_script <- function(job) {
  code <- readLines(job$source, warn = FALSE)
  parsed <- parse_chunk(code)
  if (is.null(parsed)) {
    fail(simpleError("the script has a syntax error"))
  }
  texts <- vapply(attr(parse(text = code, keep.source = TRUE), "srcref"), source_text, "")
  guarded <- sprintf("if (base::getOption('orchestrate.step')(%dL)) {%s\n}", seq_along(texts), texts)
  last <- "base::invisible(base::getOption('orchestrate.step')(NA))"
  driver <- file(file.path(the$session, "driver.R"), "ab")
  writeLines(c(guarded, last), driver, useBytes = TRUE)
  close(driver)
  chunk <- open_chunk("script", "", parsed)
  options(orchestrate.step = function(index) {
    if (!is.na(index)) {
      return(advance(chunk, index))
    }
    close_chunk(chunk)
    finish(list())
  })
  watch_script_end(chunk)
}

watch_script_end <- function(chunk) {
  # A script may end itself with quit().
  reg.finalizer(the, onexit = TRUE, function(state) {
    if (!is.null(chunk$running) && !is_forked()) {
      raise("must_run")
      close_chunk(chunk)
      finish(list())
    }
  })
  # R calls this only for an error that nothing caught.
  options(error = function() fail(simpleError(trimws(geterrmessage()))))
}
