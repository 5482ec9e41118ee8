# Weaves with Sweave, through a driver that is its LaTeX driver with our evaluator.

weave_sweave <- function(job) {
  privately(stand_in_for_old_caches(job$source))
  driver <- utils::RweaveLatex()
  native <- driver
  driver$runcode <- run_sweave_chunk
  driver$writedoc <- function(object, chunk) native$writedoc(object, route_inline(object, chunk))
  driver$finish <- function(object, error = FALSE) {
    # The concordance names the output by its connection, and holds only while lines keep their numbers.
    close(object$output)
    # Unless it is raw, R reads the file to see whether it is compressed, and the last good output would be hidden.
    object$output <- file(basename(job$draft), raw = TRUE)
    if (object$haveconcordance) the$splicing <- "same_lines"
    native$finish(object, error)
  }
  withCallingHandlers(
    utils::Sweave(job$source, driver, output = job$draft, quiet = TRUE),
    warning = show_warning
  )
  list()
}

# R would hold warnings back until the end. Shown at once, they are part of their expression's output.
show_warning <- function(condition) {
  if (getOption("warn") == 0L) {
    cat("Warning: ", paste(describe_error(condition), collapse = "\n  "), "\n", sep = "", file = stderr())
    tryInvokeRestart("muffleWarning")
  }
}

run_sweave_chunk <- function(object, code, options) {
  if (isTRUE(the$job$standby)) {
    # The first line is Sweave's note of where the chunk stands.
    code <- `attributes<-`(c(code[[1L]], privately(take_turn(code[-1L]))), attributes(code))
  }
  parsed <- if (options$engine %in% c("R", "S")) privately(parse_chunk(code))
  if (!is.null(parsed)) parsed$lines <- parsed$lines[!startsWith(parsed$lines, "#line ")]
  chunk <- NULL
  index <- 0L
  figure <- NULL
  evaluate <- function(expr, options) {
    if (is.null(chunk)) {
      # Only now has Sweave opened its device and run its hooks.
      device <- if (options$fig && options$figs.only) privately(sweave_device(options))
      figure <<- if (isTRUE(device$reusable)) privately(device_file())
      context <- options[c("print", "term")]
      chunk <<- open_chunk("sweave", options$label %||% "", parsed, context, device, 1L, sweave_policy(options))
    }
    index <<- index + 1L
    evaluate_in_sweave(chunk, index, expr, options)
  }
  object <- utils::makeRweaveLatexCodeRunner(evaluate)(object, code, options)
  if (!is.null(figure)) {
    privately(ask(list(op = "figure", figure = list(step = index, plot = 0L, copy = 1L, path = figure))))
  }
  object
}

sweave_device <- function(options) {
  formats <- unlist(options[c("pdf", "eps", "png", "jpeg")])
  if (any(formats) || nzchar(options$grdevice)) {
    names <- c("width", "height", "resolution", "pdf.version", "pdf.encoding", "pdf.compress", "grdevice")
    list(options = list(formats, options[names]), reusable = any(formats))
  }
}

evaluate_in_sweave <- function(chunk, index, expr, options) {
  on.exit(abandon_chunk(chunk))
  if (advance(chunk, index)) {
    text <- rawConnection(raw(), "w")
    # Sweave takes the author's sink off in place of its own, and ours must not stand between the two.
    captures <- !is.call(expr) || !identical(expr[[1L]], quote(sink))
    if (captures) sink(text)
    if (all(captures, chunk$running$descends)) expr <- with_descent(chunk, expr)
    result <- tryCatch(utils::RweaveEvalWithOpt(expr, options), finally = if (captures) sink())
    printed <- rawConnectionValue(text)
    close(text)
    if (inherits(result, "try-error")) {
      the$error <- attr(result, "condition")
      return(result)
    }
    if (any(options$print, result$visible)) note("classes", .class2(result$value))
    if (length(printed)) emit(chunk, printed)
    privately(finish_step(chunk))
  }
  for (printed in chunk$outputs[[index]]) cat(rawToChar(printed))
  if (index == length(chunk$outputs)) close_chunk(chunk)
  on.exit()
  NULL
}

# Sweave evaluates `\Sexpr` by itself. We give it, in place of each one's code, a call that runs or reuses that code.
route_inline <- function(object, lines) {
  pattern <- object$syntax$docexpr
  at <- grep(pattern, lines)
  if (!length(at) || !object$options$eval || pattern != utils::SweaveSyntaxNoweb$docexpr) {
    return(lines)
  }
  found <- gregexpr(pattern, lines[at])
  written <- regmatches(lines[at], found)
  codes <- sub(pattern, "\\1", unlist(written))
  the$inline <- c(the$inline, codes)
  calls <- sprintf("base::getOption('orchestrate.step')(%d)", length(the$inline) - length(codes) + seq_along(codes))
  calls <- sprintf("\\Sexpr{%s}", calls)
  routed <- lines[at]
  regmatches(routed, found) <- split(calls, rep(seq_along(written), lengths(written)))
  lines[at] <- routed
  options(orchestrate.step = function(number) evaluate_sexpr(the$inline[[number]]))
  lines
}

evaluate_sexpr <- function(code) {
  exprs <- str2expression(code)
  expr <- as.call(c(as.name("{"), as.list(exprs)))
  single_step("inline", code, expr, function() as.character(eval(exprs, envir = globalenv())))
}
