# Runs or reuses the expressions of a chunk, as the engine says, and reports what each one did.
#
# A weaver opens a chunk, calls `advance` before each expression, and closes the chunk. Whatever happens between
# chunks (options, hooks, other languages) is reported too, as happening *outside*.

now <- function() unclass(Sys.time())

reset_observations <- function() {
  seen <- the$seen <- new.env(hash = FALSE, parent = emptyenv())
  seen$flags <- seen$reads <- list()
  the$loading <- list()
  the$unsettled <- the$requested <- the$forked_in <- NULL
  reset_lookups()
  if (!is.null(the$jit)) resume_compiling()
  if (length(the$slack)) tighten_wires()
}

# `parsed` is as `parse_chunk` gives it. `context` holds the chunk's options that evaluation
# depends on. `device` describes the device that the weaver has opened for it, if any.
open_chunk <- function(kind, label, parsed, context = NULL, device = NULL, sinks = 0L, policy = NULL) {
  force(policy)
  privately({
    nested <- the$running
    outer <- the$chunk
    nest <- suspend_inside()
    hooked <- raised("hook_set_up")
    is_open <- !is.null(device) && !isTRUE(device$is_early)
    drawn <- raised("hook_drew")
    chunk <- list2env(parent = emptyenv(), list(
      outer = outer, nested = nested, outputs = vector("list", length(parsed$exprs)), done = 0L, inside = 0L,
      kind = kind, parsed = parsed, nest = nest,
      device = if (is_open) current_device(), weaver_devices = the$weaver_devices,
      sinks = if (nested) sink.number() else outer$sinks %||% sinks
    ))
    the$running <- FALSE
    the$weaver_devices <- c(the$weaver_devices, chunk$device)
    reads <- if (!isTRUE(device$is_early) || !the$is_calm) report_outside(chunk)
    the$is_calm <- FALSE
    the$chunk <- chunk
    counts <- isTRUE(device$counts_drawing)
    if (!is.null(device)) device$counts_drawing <- device$is_early <- NULL
    if (!is.null(device) && hooked) device$hooks <- list(graphics::par(no.readonly = TRUE), reads)
    tell(hook = context_hook, list(
      op = "chunk", kind = kind, label = label, code = parsed$lines, exprs = parsed$exprs, texts = parsed$texts,
      layouts = parsed$layouts, context = context, policy = policy, device = device, hooked = hooked, must_run = drawn,
      device_file = if (is_open) device_file(), reusable = isTRUE(device$reusable), counts_drawing = counts
    ))
    chunk
  })
}

close_chunk <- function(chunk) {
  privately({
    finish_step(chunk)
    the$chunk <- chunk$outer
    the$weaver_devices <- chunk$weaver_devices
    the$running <- chunk$nested
    tell(list(op = "close"))
    resume_inside(chunk$nest)
  })
}

# Call when an error leaves a chunk. The engine keeps the place, in case the error ends the weave.
abandon_chunk <- function(chunk) {
  if (identical(the$chunk, chunk)) {
    privately({
      tell(list(op = "abandon"))
      drop_inside()
    })
    chunk$running <- NULL
    close_chunk(chunk)
  }
}

# Asks about expression `index` and those after it. Reused ones get their outputs at once, and their effects.
# `pace` says how far to go: see `Pace` in protocol.rs. With `was_asked`, the question has gone out behind a report.
plan <- function(chunk, index, pace = "run", was_asked = FALSE) {
  reply <- if (was_asked) hear() else ask(list(op = "next", index = index, pace = pace))
  if (is.null(reply$run)) {
    has_changed <- put_back(reply)
    reused <- index - 1L + seq_along(reply$outputs)
    chunk$outputs[reused] <- lapply(reply$outputs, function(bytes) if (length(bytes)) restore_bytes(bytes))
    chunk$done <- index - 1L + length(reused)
    chunk$text <- reply$text
    if (has_changed) report_outside(chunk)
  }
  reply$run
}

# Does what reused steps did. Returns whether that has changed more than variables.
put_back <- function(reply) {
  brings <- length(c(reply$load, reply$attach, reply$absent)) > 0L
  if (brings) restore_packages(reply$load, reply$attach, reply$absent)
  discard(reply$discard)
  if (!is.null(the$scope)) place_locals(reply$unload, reply$locals)
  unload(reply$unload)
  for (id in names(reply$settings)) restore_setting(id, restore_bytes(reply$settings[[id]]))
  for (id in reply$entries) fetch(id)
  if (length(reply$entries)) remember_cells_of_entries()
  brings || length(reply$settings) > 0L
}

# Ends the expression before `index`. Returns TRUE if the caller must now evaluate expression `index`, and pass what
# it shows to `emit`.
advance <- function(chunk, index) {
  privately({
    asks_ahead <- index > chunk$done && !is.null(chunk$running)
    finish_step(chunk, if (asks_ahead) list(op = "next", index = index, pace = "run"))
    run <- if (index > chunk$done) plan(chunk, index, was_asked = asks_ahead)
    if (!is.null(run)) start_step(chunk, index, run)
    !is.null(run)
  })
}

emit <- function(chunk, item) {
  if (!is.null(chunk$running)) chunk$items[[length(chunk$items) + 1L]] <- item
  invisible()
}

start_step <- function(chunk, index, run) {
  chunk$running <- run
  chunk$index <- chunk$done <- index
  chunk$items <- list()
  the$parted <- run$parted
  chunk$since <- if (!run$inert) now() else Inf
  chunk$last_error <- geterrmessage()
  the$devices <- own_devices()
  reset_observations()
  tighten_wires("stepped_on")
  the$running <- TRUE
  read_frames()
}

# A worker may outlive the expression that forks it, and keeps the variables of this moment.
on_forking <- function(wire) {
  if (the$running && !is_forked()) {
    raise("forked")
    the$forked_in <- privately(ask(list(op = "fork")))
  }
}

# `question` is sent with the report, which saves an exchange.
finish_step <- function(chunk, question = NULL) {
  if (is.null(chunk$running)) {
    return(invisible())
  }
  suspend_inside()
  note_aftermath(chunk$last_error)
  report(chunk, list(op = "step"), chunk$running, question, function(pipe) {
    if (!is.null(the$grob_counter)) note_grob_names(chunk$items)
    stored <- if (is.null(chunk$pack)) chunk$items else chunk$pack(chunk)
    if (length(stored)) send_item(pipe, "output", "", stored, output_hook)
  })
  chunk$outputs[chunk$index] <- list(chunk$items)
  chunk$running <- chunk$items <- NULL
  the$running <- FALSE
}

# `last_error` is R's memory of one as the step found it.
note_aftermath <- function(last_error) {
  if (!identical(geterrmessage(), last_error)) {
    raise("caught_error")
    note_error(geterrmessage())
  }
  if (raised("forked") || isTRUE(the$has_workers)) the$has_workers <- length(asNamespace("parallel")$children()) > 0L
  if (isTRUE(the$has_workers)) raise("has_workers")
}

# Returns the variables that were read.
report_outside <- function(chunk) {
  reads <- unlist(the$seen$reads)
  if (is.null(the$settings)) {
    the$settings <- the$first_settings <- take_settings()
    the$first_settings$process$folder <- the$settings$process$folder <- NULL
    the$first_settings$attached <- the$settings$attached <- list()
    adopt_hosts_options()
    tell(list(op = "begin", settings = describe_first_settings()))
  }
  report(chunk, list(op = "between"), list(inert = FALSE))
  reads
}

# A report is a message, then items (a kind and name, a value, and the cells that it refers to), then a summary.
report <- function(chunk, message, run, question = NULL, send_output = NULL) {
  the$is_calm <- FALSE
  settle_peeks()
  is_step <- message$op != "between"
  if (is_step && the$job$flavour == "script") survey_default_device()
  reply <- exchanging(ask(message, function(pipe) {
    if (!is.null(send_output)) send_output(pipe)
    namespaces <- describe_new_namespaces()
    # Code that calls only pure functions of base R needs no comparison of the settings.
    quiet <- run$inert && is.null(namespaces) && !raised("graphical")
    find_unnoticed(run$targets)
    the$seen$data <- run$data
    if (!quiet) compare_packages(if (is_step) now() - chunk$since else 0)
    is_suspect <- is_step && may_change_in_place(run, !is.null(namespaces))
    if (changed_in_place(pipe, is_suspect && !raised("in_place"), isTRUE(chunk$is_last))) raise("in_place")
    gone <- send_heap(pipe, quiet, is_suspect)
    changed <- if (!quiet) send_settings(pipe, take_settings())
    send_context(pipe)
    put(pipe, NULL)
    put(pipe, summarise(chunk, is_step, gone, namespaces, "attached" %in% changed))
    if (!is.null(question)) put(pipe, question)
  }))
  settle_cells(reply$settled)
  discard(reply$discard)
  reset_observations()
}

compare_packages <- function(seconds) {
  if (classes_changed()) raise("classes")
  survey(seconds)
}

may_change_in_place <- function(run, has_loaded) run$look_again || raised("look_again") || (has_loaded && !run$is_known)

# The cells that the expression could reach, with those `in_packages`.
cells_in_reach <- function(in_packages) {
  held <- if (length(the$held)) the$held[c(paste0("option:", names(the$options)), if (raised("engine")) "knitr")]
  refs <- unlist(c(lapply(the$touched, `[[`, "refs"), held), use.names = FALSE)
  refs <- unique(c(refs, the$pinned, the$seen$lent, in_packages))
  if (length(refs)) reachable_cells(refs)
}

# Cells go first, so that a new environment which an old one holds joins the old one's cell.
send_heap <- function(pipe, quiet, is_suspect) {
  for (copy_out in the$seen$notices) copy_out()
  in_place <- raised("in_place")
  in_packages <- if (!quiet) changed_cells_of_entries()
  cells <- cells_in_reach(in_packages)
  if (in_place) {
    touch_aliases()
    others <- touch_other_holders(cells)
    cells[names(others)] <- others
  }
  the$natives <- Filter(function(cell) cell$kind == "native", cells)
  for (cell in cells) if (may_have_changed(cell, is_suspect || in_place)) send_cell(pipe, cell, "recheck")
  gone <- c(send_variables(pipe, in_place), send_entries(pipe))
  send_natives(pipe)
  if (!quiet) remember_cells_of_entries()
  gone
}

summarise <- function(chunk, is_step, gone, namespaces, attached_changed) {
  seen <- the$seen
  own_device <- is_step && compare_devices()
  seed <- the$slots[[".Random.seed"]]$value
  search <- describe_search_path(attached_changed)
  list(
    reads = enc2native(as.character(unlist(seen$reads))), gone = enc2native(c(gone, seen$closed)),
    flags = names(seen$flags), locals = enc2native(as.character(seen$locals)), in_scope = !is.null(the$scope),
    environment = seen$environment, context = seen$context, listed = seen$listed, patterns = seen$patterns,
    pinned = seen$pinned,
    aliases = seen$aliases, partial_aliases = seen$partial_aliases,
    asked = names(the$asked), options = names(the$options), parsed = seen$parsed,
    computed = names(the$computed), computed_data = if (length(the$computed)) computed_data(),
    hollow = seen$hollow, constants = seen$constants, constant_for = seen$constant_for,
    loading_packages = seen$loading_packages, loading_variables = seen$loading_variables,
    loading_options = unique(seen$loading_options), registered = seen$registered, classes = seen$classes,
    methods = if (length(namespaces) && !is.null(the$chunk)) place_methods(namespaces), touched = seen$touched,
    loading = seen$loading, requested = seen$requested, namespaces = namespaces, search = search,
    libraries = the$settings$process$libraries, code = seen$code,
    folder = getwd(), devices = seen$devices, own_device = own_device, seed = if (is.integer(seed)) seed[1:2],
    sinks = sink.number() - (the$inside$sinks %||% (chunk$inside + chunk$sinks)) + (sink.number("message") != 2L)
  )
}

# A chunk of one expression, whose result is the value of `evaluate`.
single_step <- function(kind, code, expr, evaluate, label = "", policy = NULL) {
  text <- paste(code, collapse = "\n")
  parsed <- list(lines = as.character(code), exprs = list(expr), texts = text, layouts = text)
  chunk <- open_chunk(kind, label, parsed, describe_scope(), policy = policy)
  on.exit(abandon_chunk(chunk))
  if (advance(chunk, 1L)) emit(chunk, list(evaluate()))
  close_chunk(chunk)
  chunk$outputs[[1L]][[1L]][[1L]]
}

source_text <- function(srcref) paste(as.character(srcref), collapse = "\n")

# As `srcfilecopy` gives it, without asking the system for the time and the folder.
source_of <- function(code) {
  fields <- list(lines = code, filename = "<text>", isFile = FALSE, Enc = "unknown")
  `class<-`(list2env(fields, parent = emptyenv()), c("srcfilecopy", "srcfile"))
}

# Parses a chunk for the engine, which needs each expression and its text. A syntax error is left for the weaver to
# report in its own way.
parse_chunk <- function(code) {
  exprs <- tryCatch(parse(text = code, keep.source = TRUE, srcfile = source_of(code)), error = function(condition) {
    privately(tell(list(op = "unparsed", code = enc2native(code), message = conditionMessage(condition))))
    NULL
  })
  if (!is.null(exprs)) {
    lines <- unlist(strsplit(paste0(code, "\n"), "\n", fixed = TRUE))
    spans <- matrix(as.integer(unlist(attr(exprs, "srcref"))), 8L)
    texts <- lines[spans[7L, ]]
    for (i in which(spans[8L, ] > spans[7L, ])) texts[[i]] <- paste(lines[spans[7L, i]:spans[8L, i]], collapse = "\n")
    # Only the text of a function outlives parsing, and a comment after it is no part of that.
    has <- function(word) grepl(word, texts, fixed = TRUE, useBytes = TRUE)
    exact <- has("function") | has("\\(")
    layouts <- character(length(texts))
    layouts[exact] <- vapply(attr(exprs, "srcref")[exact], source_text, "")
    list(exprs = as.list(exprs), texts = texts, layouts = layouts, lines = lines, srcrefs = attr(exprs, "srcref"))
  }
}
