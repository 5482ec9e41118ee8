# Runs an R script. R is reading its commands from a driver file, and we append the script's expressions to that file,
# each behind a guard. So they run at the real top level, where R prints values and `sys.nframe()` is 0.

queue_script <- function(job) {
  code <- readLines(job$source, warn = FALSE)
  parsed <- parse_chunk(code)
  if (is.null(parsed)) {
    fail(simpleError("the script has a syntax error"))
  }
  texts <- vapply(parsed$srcrefs, source_text, "")
  guarded <- sprintf("if (base::getOption('orchestrate.step')(%dL)) {%s\n}", seq_along(texts), texts)
  driver <- file(file.path(the$session, "driver.R"), "ab")
  writeLines(c(guarded, "base::invisible(base::getOption('orchestrate.step')(NA))"), driver, useBytes = TRUE)
  close(driver)
  parts <- split_script(parsed)
  options(orchestrate.step = function(index) {
    part <- if (!is.na(index)) parts[[index]]
    if (is.null(part) || part$first == index) {
      if (!is.null(the$chunk)) close_chunk(the$chunk)
      if (is.null(part)) finish(list()) else open_chunk("script", "", part, policy = script_policy(part$options))
    }
    !is.null(part) && advance(the$chunk, index - part$first + 1L)
  })
  watch_script_end()
}

# An expression under `#|` comments is a chunk by itself, and the runs between those are chunks. Returns the chunk of
# each expression.
split_script <- function(parsed) {
  starts <- vapply(parsed$srcrefs, `[[`, 0L, 7L)
  ends <- vapply(parsed$srcrefs, `[[`, 0L, 8L)
  between <- function(from, to) parsed$lines[from + seq_len(max(to - from - 1L, 0L))]
  gaps <- .mapply(between, list(c(0L, ends)[seq_along(ends)], starts), NULL)
  options <- lapply(gaps, grep, pattern = "^\\s*#[|].*(cache|,\\s*$)", value = TRUE)
  annotated <- lengths(options) > 0L
  chunks <- cumsum(annotated | c(TRUE, annotated)[seq_along(annotated)])
  lapply(split(seq_along(chunks), chunks), function(at) {
    list(
      first = at[[1L]], options = options[[at[[1L]]]], lines = parsed$lines[starts[[at[[1L]]]]:max(ends[at])],
      exprs = parsed$exprs[at], texts = parsed$texts[at], layouts = parsed$layouts[at]
    )
  })[chunks]
}

watch_script_end <- function() {
  # A script may end itself with quit().
  reg.finalizer(the, onexit = TRUE, function(state) {
    if (!is.null(the$chunk$running) && !is_forked()) {
      raise("must_run")
      close_chunk(the$chunk)
      finish(list())
    }
  })
  # R calls this only for an error that nothing caught.
  options(error = function() fail(simpleError(trimws(sub("^Error(: | in .*? : )", "", geterrmessage())))))
}
