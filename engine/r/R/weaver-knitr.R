# Weaves with knitr, through its `evaluate` and `evaluate.inline` hooks.

weave_knitr <- function(job) {
  hooks <- knitr::knit_hooks
  # knit() picks the output hooks only if none is set, and we are about to set two.
  if (identical(hooks$get(), hooks$get(default = TRUE))) {
    if (job$latex) knitr::render_latex() else knitr::render_markdown()
  }
  knitr::opts_chunk$set(error = FALSE)
  hook_into_knitr()
  knitr::knit(job$source, job$draft, quiet = TRUE, envir = globalenv())
  concordance <- sub("[.]tex$", "-concordance.tex", job$draft)
  if (job$latex && file.exists(concordance)) {
    the$splicing <- "none"
    lines <- sub(paste0(dirname(job$draft), "/"), "", readLines(concordance), fixed = TRUE)
    writeLines(lines, basename(concordance))
  }
  list()
}

# Returns what it has replaced.
hook_into_knitr <- function() {
  privately({
    if (!the$running) tell(list(op = "knit"))
    replaced <- list(
      hooks = knitr::knit_hooks$get(c("evaluate", "evaluate.inline")), option_hooks = knitr::opts_hooks$get(),
      options = knitr::opts_knit$get()
    )
    native <- knitr::knit_hooks$get(c("evaluate", "evaluate.inline", "text", "document"))
    the$prose_hooks <- native[c("text", "document")]
    if (!identical(native$text, identity) && !identical(native$text, knitr::knit_hooks$get("text", TRUE))) {
      the$splicing <- "none"
    }
    the$evaluate_hook <- function(input, ...) evaluate_chunk(native$evaluate, input, ...)
    knitr::knit_hooks$set(
      evaluate = the$evaluate_hook,
      evaluate.inline = function(code, envir = knitr::knit_global()) {
        evaluate_inline(native$evaluate.inline, code, envir)
      }
    )
    knitr::opts_hooks$set(cache = on_chunk_options)
    # A connection must not be there for a chunk that is reused.
    late <- union(knitr::opts_knit$get("eval.after"), "connection")
    knitr::opts_knit$set(warn.uncached.dep = FALSE, eval.after = late)
    wrap_engines()
    watch_knitr()
    watch_header()
    spare_chunks()
    if (isTRUE(the$job$standby) && !the$running) {
      watch_groups()
      setHook("rmarkdown.onKnitCompleted", function(...) if (!the$running) privately(check_patches()))
    }
    register_method("evaluate", "parse_all.orchestrate_code", function(x, ...) attr(x, "rows"))
    replaced
  })
}

# `knit` does not put back all that it finds, as rmarkdown does.
unhook_from_knitr <- function(replaced) {
  is_ours <- function(hook) is.function(hook) && identical(topenv(environment(hook), the$runtime), the$runtime)
  if (is_ours(knitr::knit_hooks$get("evaluate"))) knitr::knit_hooks$set(replaced$hooks)
  put_back <- function(table, before, names) {
    now <- table$get()
    now[names] <- before[names]
    table$restore(now[!names(now) %in% setdiff(names, names(before))])
  }
  if (is_ours(knitr::opts_hooks$get("cache"))) put_back(knitr::opts_hooks, replaced$option_hooks, "cache")
  put_back(knitr::opts_knit, replaced$options, c("warn.uncached.dep", "eval.after"))
}

register_method <- function(package, name, method) {
  table <- asNamespace(package)$.__S3MethodsTable__.
  place <- the$place_at[[address(table)]]
  if (!is.null(place) && !name %in% place$ignored) {
    note_changes(place)
    ignore_entries(place, name)
  }
  if (is.null(method)) forget_key(table, name) else assign(name, method, table)
}

# Runs for every chunk. A hit in knitr's own cache would skip the `evaluate` hook.
on_chunk_options <- function(options) {
  privately({
    pass_on_pars()
    read_chunk_options(options)
  })
  options$cache <- FALSE
  if (is.language(options$connection) && !isTRUE(options$engine %in% names(embedded_engines))) {
    options$connection <- eval(options$connection, knitr::knit_global())
  }
  if (the$global_count > 200L && is.null(the$real$ls)) spare_knitrs_sorting()
  if (isTRUE(the$job$standby) && !the$running) options$code <- privately(take_turn(options$code))
  if (!identical(options$engine, "R") && !the$running) privately(report_before_engine(options$code))
  options
}

read_chunk_options <- function(options) {
  written <- attr(knitr::knit_code$get(options$label), "chunk_opts")
  is_off <- identical(as_flag(options$cache), FALSE)
  ours <- recall("cache options", names(options), grep("^cache[._-](always|extra|skip|max|tags)", names(options)))
  asked <- c(unclass(options)[ours], if (is_off && !is.null(written[["cache"]])) list(cache = FALSE))
  the$policy <- if (length(asked)) chunk_policy(asked)
  # FALSE is also knitr's default, which says nothing.
  if (is_off && isTRUE(the$sets_cache)) the$policy$off_by_default <- TRUE
  if (any(vapply(written, is.call, NA))) note_option_code(deparse(written))
  if (any(vapply(written, is.language, NA)) || !identical(options$engine, "R")) the$is_calm <- FALSE
}

# Another language's code may change the objects in its chunk's options, as SQL does to its `connection`.
report_before_engine <- function(code) {
  lent <- unlist(lapply(the$touched, `[[`, "refs"))
  the$seen$code <- code
  report_outside(outside_chunk())
  the$seen$lent <- lent
}

# Before each chunk knitr lists the global variables for its cache, which is off. With thousands of them, sorting
# that list takes longer than all else. No other caller of `ls` sees a difference.
spare_knitrs_sorting <- function() {
  listing <- the$real$ls <- ls
  is_needed <- function(call, caller) {
    !identical(call, quote(ls(globalenv(), all.names = TRUE))) || environmentName(topenv(caller)) != "knitr"
  }
  formals(listing)$sorted <- as.call(list(is_needed, quote(sys.call()), quote(parent.frame())))
  wrap_base("ls", listing)
}

outside_chunk <- function() list(inside = 0L, sinks = 0L)

evaluate_inline <- function(native, code, envir) {
  parsed <- if (identical(envir, knit_environment()) && !is_forked()) parse_chunk(code)
  if (is.null(parsed)) {
    return(native(code, envir))
  }
  shown <- if (the$job$flavour == "quarto") as_written_inline(code) else code
  single_step("inline", shown, as.call(c(as.name("{"), parsed$exprs)), function() native(code, envir))
}

# The call that stands for a chunk of each engine that works inside R. The chunk is reused as that call would be.
embedded_engines <- list(
  julia = quote(JuliaCall::eng_juliacall), python = quote(reticulate::eng_python), Rcpp = quote(Rcpp::sourceCpp),
  sql = quote(DBI::dbGetQuery), stan = quote(rstan::stan_model)
)

# Other engines only put text together, and run in every weave.
wrap_engines <- function() {
  if (is.null(the$has_engines)) {
    the$has_engines <- TRUE
    engines <- knitr::knit_engines$get()
    is_step <- vapply(engines, identical, NA, engines$bash) | names(engines) %in% c("exec", names(embedded_engines))
    knitr::knit_engines$set(lapply(engines[is_step], function(native) function(options) run_engine(native, options)))
  }
}

run_engine <- function(native, options) {
  if (the$job$flavour == "script" && is.null(the$render)) {
    return(native(options))
  }
  is_external <- options$engine == "python" && isFALSE(options$python.reticulate)
  embedded <- if (!is_external) embedded_engines[[options$engine]]
  kind <- if (is.null(embedded)) "engine" else "embedded"
  code <- if (is.null(embedded)) {
    c(options$engine, options$code)
  } else {
    as.call(c(embedded, paste(options$code, collapse = "\n"), Filter(is.language, options["connection"])))
  }
  single_step(kind, options$code, code, label = options$label, policy = the$policy, function() {
    note("context", "current:**")
    raise("engine")
    if (is.language(options$connection)) options$connection <- eval(options$connection, knitr::knit_global())
    meta <- length(knitr::knit_meta(clean = FALSE))
    output <- native(options)
    if (length(knitr::knit_meta(clean = FALSE)) != meta) raise("must_run")
    output
  })
}

# evaluate runs the whole chunk once, as it always does. We only put `if (advance())` before each expression, and
# gather the output through its handlers so that we know which expression gave what.
evaluate_chunk <- function(native, input, envir = globalenv(), ..., stop_on_error = 0L, keep_warning = TRUE,
                           keep_message = TRUE, output_handler = evaluate::new_output_handler()) {
  run <- function(code, handler) {
    native(
      code,
      envir = envir, ..., stop_on_error = stop_on_error, keep_warning = keep_warning, keep_message = keep_message,
      output_handler = handler
    )
  }
  sheet <- if (!is_forked()) the$sheet
  the$sheet <- NULL
  chunk <- if (identical(envir, knit_environment()) && !is_forked()) {
    privately(adopt_early_chunk(sheet) %||% open_knitr_chunk(input))
  }
  if (is.null(chunk)) {
    return(run(input, output_handler))
  }
  on.exit({
    the$observing <- TRUE
    abandon_chunk(chunk)
  })
  chunk$stop_on_error <- stop_on_error
  chunk$rows <- privately(plain_rows(chunk$parsed) %||% chunk_rows(input, chunk$done == length(chunk$outputs)))
  if (chunk$done < length(chunk$outputs)) {
    chunk$inside <- 1L
    code <- structure(input, class = "orchestrate_code", rows = guard_rows(chunk))
    run(code, gathering_handler(output_handler, chunk))
    chunk$inside <- 0L
  }
  outputs <- privately({
    close_chunk(chunk)
    outputs <- assemble_outputs(chunk)
    if (identical(input, sheet$code)) begin_sheet(the$sheet <- sheet, outputs)
    outputs
  })
  hidden <- c(if (!isTRUE(keep_warning)) "warning", if (!isTRUE(keep_message)) "message")
  if (length(hidden)) outputs[!vapply(outputs, inherits, NA, hidden)] else outputs
}

# Returns NULL if the code does not parse.
open_knitr_chunk <- function(input, is_early = FALSE) {
  parsed <- parse_chunk(input)
  if (is.null(parsed)) {
    return(NULL)
  }
  options <- knitr::opts_current$get()
  # One more step, for the plot that evaluate takes from an unfinished page.
  parsed$exprs <- c(parsed$exprs, list(NULL))
  context <- c(list(options[["render"]], options[["calling.handlers"]]), describe_scope())
  device <- c(knitr_device(options), is_early = is_early)
  chunk <- open_chunk("knitr", options$label, parsed, context, device, policy = the$policy)
  chunk$pack <- pack_outputs
  plan_early(chunk, is_early)
  chunk
}

# Takes in the reused expressions at the start of a chunk. Before knitr has set it up, none may change a setting.
plan_early <- function(chunk, is_early) {
  while ((done <- chunk$done) < length(chunk$outputs)) {
    plan(chunk, done + 1L, if (is_early) "early" else "peek")
    if (chunk$done == done) break
  }
}

advance_in_knitr <- function(chunk, index) {
  # What evaluate does between expressions is not observed.
  run <- the$observing <- advance(chunk, index)
  if (run) {
    chunk$meta <- length(knitr::knit_meta(clean = FALSE))
    if (index == length(chunk$outputs)) use_device("chunk")
  }
  run
}

gathering_handler <- function(handler, chunk) {
  gather <- function(native) {
    force(native)
    function(item) {
      if (identical(list(item), chunk$value)) chunk$value <- NULL
      if (inherits(item, "error")) note_error(conditionMessage(item))
      emit(chunk, item)
      native(item)
    }
  }
  kinds <- c("text", "graphics", "message", "warning", "error")
  handler[kinds] <- lapply(handler[kinds], gather)
  notice <- lapply(c(message = "message", warning = "warning"), function(kind) {
    function(condition) {
      chunk$signalled <- union(chunk$signalled, kind)
      note_condition(condition)
    }
  })
  handler$calling_handlers <- c(notice, handler$calling_handlers)
  show <- handler$value
  takes_visible <- length(formals(show)) > 1L
  handler$value <- function(x, visible) {
    if (is.null(chunk$running)) {
      return(invisible())
    }
    if (visible) note_shown(x)
    shown <- withCallingHandlers(
      withVisible(if (takes_visible) show(x, visible) else if (visible) show(x) else invisible()),
      message = notice$message, warning = notice$warning
    )
    the$observing <- FALSE
    listen(FALSE)
    # evaluate adds the value after the text that showing it printed.
    if (shown$visible) (chunk$value <- list(shown$value))[[1L]] else invisible(shown$value)
  }
  handler
}

# A `knit_print` method is given the chunk's options.
note_shown <- function(value) {
  classes <- .class2(value)
  note("classes", classes)
  table <- asNamespace("knitr")$.__S3MethodsTable__.
  has_method <- function(name) !is.null(table[[name]]) || !is.null(the$slots[[name]])
  if (any(vapply(paste0("knit_print.", classes), has_method, NA)) || !is.null(privately(render_option()))) {
    note("context", "current:*")
  }
}

render_option <- function() knitr::opts_current$get("render")

# Conditions that were shown can be hidden later without a run, unless they split printed text in two.
note_conditions <- function(chunk, items) {
  has_text <- any(vapply(items, function(item) is.character(item) && !is.object(item), NA))
  for (kind in chunk$signalled) {
    if (has_text || !any(vapply(items, inherits, NA, kind))) {
      the$seen$context <- c(the$seen$context, paste0("current:", kind))
    }
  }
  chunk$signalled <- NULL
}

# What is stored of an expression's output. `chunk$items` becomes what this weave shows.
pack_outputs <- function(chunk) {
  items <- c(chunk$items, chunk$value)
  chunk$value <- NULL
  if (length(items) && any(vapply(items, inherits, NA, "error"))) {
    raise("error")
    # Here the error also decides which expressions come next.
    shares_line <- isTRUE(rep(chunk$rows$sizes, chunk$rows$sizes)[chunk$index] > 1L)
    if (chunk$stop_on_error != 0L || shares_line) raise("must_run")
    chunk$failed <- chunk$index
  }
  note_conditions(chunk, items)
  stored <- chunk$items <- items
  for (i in which(vapply(items, inherits, NA, "recordedplot"))) stored[[i]] <- stand_in(chunk, items[[i]])
  meta <- knitr::knit_meta(clean = FALSE)
  if (length(meta) < chunk$meta) raise("must_run")
  if (length(meta) > chunk$meta) {
    added <- seq(chunk$meta + 1L, length(meta))
    stored <- c(stored, list(structure(list(meta[added], attr(meta, "knit_meta_id")[added]), class = "added_meta")))
  }
  c(stored, final_pars(chunk))
}
