# Runs an R script. R is reading its commands from a driver file, and we append the script's expressions to that file,
# each behind a guard. So they run at the real top level, where R prints values and `sys.nframe()` is 0.

script_guard <- paste(
  "if (base::getOption('orchestrate.step')(%1$dL)) {",
  "if (base::getOption('orchestrate.step')(%1$dL, 'descends')) {",
  "base::getOption('orchestrate.step')(%1$dL, 'chunk')$result; base::getOption('orchestrate.step')(%1$dL, 'reveal')",
  "} else {"
)

queue_script <- function(job) {
  code <- readLines(job$source, warn = FALSE)
  parsed <- parse_chunk(code)
  if (is.null(parsed)) {
    fail(simpleError("the script has a syntax error"))
  }
  texts <- vapply(parsed$srcrefs, source_text, "")
  guarded <- paste0(sprintf(script_guard, seq_along(texts)), texts, "\n}}")
  driver <- file(file.path(the$session, "driver.R"), "ab")
  writeLines(c(guarded, "base::invisible(base::getOption('orchestrate.step')(NA))"), driver, useBytes = TRUE)
  close(driver)
  parts <- split_script(parsed)
  options(orchestrate.step = function(index, what = "advance") {
    if (what != "advance") {
      return(step_inside_script(what, texts[[index]], sys.nframe()))
    }
    part <- if (!is.na(index)) parts[[index]]
    if (is.null(part) || part$first == index) {
      if (!is.null(the$chunk)) close_chunk(the$chunk)
      if (is.null(part)) finish(list()) else open_chunk("script", "", part, policy = script_policy(part$options))
    }
    !is.null(part) && advance(the$chunk, index - part$first + 1L)
  })
  watch_script_end()
  watch_conditions()
}

step_inside_script <- function(what, text, depth) {
  chunk <- the$chunk
  switch(what, chunk = chunk, reveal = reveal(chunk), descends(chunk, parse(text = text)[[1L]], depth, globalenv()))
}

# The top level has no frame that could hold a handler. R shows its warnings only once the expression has ended.
watch_conditions <- function() {
  handler <- function(condition) {
    nest <- the$inside
    if (!is.null(nest) && is.null(nest$chunk$outer)) {
      repair(condition, nest$root)
      if (inherits(condition, "warning") && getOption("warn") == 0L) note_condition(condition)
    }
  }
  the$handle_globally(c(list(error = handler, warning = handler, message = handler), globalCallingHandlers()))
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
      exprs = parsed$exprs[at], texts = parsed$texts[at], layouts = parsed$layouts[at], srcrefs = parsed$srcrefs[at]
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
