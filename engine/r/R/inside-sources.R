# Makes sites of the statements of a sourced file. `source` and `sys.source` show us each statement as they are about to
# evaluate it, and take a prepared one in its place.

# What stands in for the statement in which each function evaluates. NULL for any other `code`.
source_change <- function(code) {
  if (all(identical(all.names(code, max.names = 2L), c("<-", "yy")), c("eval", "ei") %in% all.names(code))) {
    bquote({
      .written <- ei
      if (!is.null(.AutoloadEnv$.Observers$statement)) ei <- .AutoloadEnv$.Observers$statement(ei, i, envir)
      .(code)
      ei <- .written
    })
  }
}

sys_source_change <- function(code) {
  if (identical(code, quote(eval(exprs[i], envir)))) {
    bquote({
      if (!is.null(.AutoloadEnv$.Observers$statement)) exprs[i] <- .AutoloadEnv$.Observers$statement(exprs[i], i, envir)
      .(code)
    })
  }
}

# `statement` is an expression vector of length one.
observe_statement <- function(statement, index, env) {
  frame <- parent.frame()
  is_open <- is_listening() && !is_forked() && is.environment(env) && is.expression(statement)
  if (is_open && is.call(statement[[1L]]) && (identical(env, knit_environment()) || !is_top(env))) {
    statement[[1L]] <- privately(prepare_statement(statement[[1L]], index, frame))
  }
  statement
}

prepare_statement <- function(code, index, frame) {
  parent <- current_site()
  level <- the$inside$level
  if (!identical(parent$script$frame, frame)) {
    parent$script <- read_script(frame)
    level$is_plain <- FALSE
  }
  script <- parent$script
  is_printed <- any(isTRUE(frame$print.eval), isTRUE(frame$verbose))
  is_closed <- is.null(script$file) || (has_statements(code) && sees_its_calls(code))
  if (!is_closed) {
    place <- list(ref = attr(script$twins, "srcref")[[index]], file = script$file, is_own = TRUE)
    mode <- if (is_printed || index == length(script$twins)) "shown" else "dropped"
    at <- list(parent = parent, place = place, statement = code, target = "")
    code <- with_repairs(prepare_code(code, script$twins[[index]], mode, at), parent, place, code)
  }
  # What `source` prints is no part of any statement.
  level$is_loud <- any(level$is_loud, parent$is_loud, is_closed, is_printed, isTRUE(frame$echo))
  level$is_plain <- level$is_plain && !level$is_loud
  code
}

# The file that `source` is at, parsed with its source references.
read_script <- function(frame) {
  path <- if (has_binding(frame, "ofile")) frame$ofile else if (has_binding(frame, "keep.parse.data")) frame$file
  if (!is.character(path) || length(path) != 1L) {
    return(list(frame = frame))
  }
  path <- path.expand(path)
  if (!startsWith(path, "/")) path <- file.path(frame$owd %||% getwd(), path)
  twins <- tryCatch(error = function(condition) NULL, if (file.size(path) > 0) {
    lines <- readLines(path, warn = FALSE)
    lines[!validEnc(lines)] <- iconv(lines[!validEnc(lines)], "latin1", "")
    parse(text = lines, keep.source = TRUE, srcfile = source_of(lines))
  })
  list(frame = frame, twins = twins, file = if (length(twins) == length(frame$exprs)) normalizePath(path))
}
