# Steps inside an expression. A *site* is a place in the running expression at which one may begin: a statement, the
# value of an assignment, or the function of a map. Each time that control passes it, the site is either *stepped*, with
# a trace of its own, or only timed. What happens between two inner steps is a *stretch*.
#
# The sites that are open form a chain, from `the$inside$top` up to the root, which stands for the expression itself.
# The engine sums all their reports into one, so the expression gets the trace that it would have had without them.

value_id <- "<value>"
shown_id <- "<shown>"

# `mode` says what is wanted of the code: nothing, its "value", or also whether that is "shown".
new_site <- function(parent, code, mode, place, loop = NULL, target = "") {
  fields <- list(nest = parent$nest, parent = parent, code = code, mode = mode, place = place, loop = loop)
  list2env(c(fields, list(target = target, state = "closed", is_dynamic = FALSE)), parent = emptyenv())
}

# Returns TRUE if the caller must force `chunk$result` and call `reveal`, in place of evaluating `code`.
descends <- function(chunk, code, depth = sys.nframe(), env = parent.frame()) {
  if (!chunk$running$descends || sink.number() > chunk$inside + chunk$sinks + (chunk$kind == "sweave")) {
    return(FALSE)
  }
  force(depth)
  force(env)
  privately({
    nest <- new_nest(chunk, depth)
    ref <- chunk$parsed$srcrefs[[chunk$index]]
    place <- nest$top$place <- list(ref = ref, start = ref[[7L]], is_own = TRUE)
    is_open <- chunk$running$statements && has_statements(code) && !sees_its_calls(code)
    prepared <- if (is_open) prepare_whole(code, chunk$parsed$exprs[[chunk$index]], nest$top, place)
    if (!is.null(prepared)) {
      if (the$job$flavour != "script" || !is.null(chunk$outer)) prepared <- with_repairs(prepared, nest$top)
      the$bind_promise_in("result", the$code_to_show(prepared), env, chunk)
    }
    nest$top$is_dynamic <- is.null(prepared)
    nest$top$is_plain <- !is.null(prepared) && !isTRUE(nest$top$is_loud)
    listen_inside()
    !is.null(prepared)
  })
}

# Code that evaluates `code`, by steps if that may pay.
with_descent <- function(chunk, code) {
  inside <- as.call(list(`{`, as.call(list(.subset2, chunk, "result")), as.call(list(reveal, chunk))))
  as.call(list(`if`, as.call(list(descends, chunk, as.call(list(quote, code)))), inside, code))
}

reveal <- function(chunk) {
  result <- chunk$result
  chunk$result <- NULL
  if (result$visible) result$value else invisible(result$value)
}

new_nest <- function(chunk, depth) {
  fields <- list(chunk = chunk, depth = depth, worth = 0L, tries = 0L, known = list(), conditions = list())
  nest <- the$inside <- list2env(fields, parent = emptyenv())
  nest$sinks <- sink.number()
  if (nest$sinks > 0L) nest$sink <- stdout()
  nest$root <- nest$top <- nest$level <- new_site(list(nest = nest), NULL, "shown", NULL)
  open_level(nest$top, chunk$running, 1L)
  nest
}

# A *level* is a site that is being stepped, or the root.
open_level <- function(site, run, number) {
  fields <- list(state = "stepped", run = run, number = number, is_plain = FALSE, has_parts = FALSE, skipped = NULL)
  list2env(c(fields, list(held = list(), lent = NULL, changed = NULL, deferred = list(), script = NULL)), site)
}

# Returns whether the caller must evaluate the site's code. `given` is called for what else the code is given.
begin_site <- function(site, given = NULL, env = parent.frame()) {
  nest <- site$nest
  if (!identical(nest, the$inside) || site$parent$state %in% c("closed", "timed") || !the$observing) {
    return(TRUE)
  }
  while (!identical(nest$top, site$parent)) leave_site(nest$top)
  if (is_stepped(site, env)) {
    return(privately(enter_site(site, if (is.null(given)) list(values = frames_given(env)) else given())))
  }
  nest$top <- site
  site$state <- "timed"
  listen_inside()
  site$since <- now()
  TRUE
}

# One that may change hidden state is stepped for as long as there is slow work beside it, which may depend on that.
is_stepped <- function(site, env) {
  force(env)
  if (is.null(site$known)) privately(register_site(site, isTRUE(site$is_large) || has_large_locals(env)))
  known <- site$known
  known$credit > 0L || (known$is_sticky && known$worth < site$nest$worth)
}

# Returns the value of the site's code.
end_site <- function(site) {
  nest <- site$nest
  if (site$state != "closed" && identical(nest, the$inside)) {
    while (!identical(nest$top, site)) leave_site(nest$top)
    leave_site(site, is_finished = TRUE)
  }
  if (!is.null(site$events)) replay_events(site)
  result <- site$result
  site$result <- NULL
  if (isFALSE(result$visible)) invisible(result[[1L]]) else result[[1L]]
}

# The innermost one that is under way. An error may have left the function of a map, or a call of `cache()`.
current_site <- function() {
  while (isTRUE(the$inside$top$has_exited)) leave_site(the$inside$top)
  the$inside$top
}

# The code of site `id`, or of "all", has had a part in the stretch so far.
note_skipped <- function(nest, id) nest$level$skipped <- union(nest$level$skipped, id)

note_timed_sites <- function(nest) {
  site <- nest$top
  while (!identical(site, nest$level)) {
    if (site$state == "timed") note_skipped(nest, site$known$id)
    site <- site$parent
  }
}

# An error, `break` or the like may have left it unfinished.
leave_site <- function(site, is_finished = FALSE) {
  nest <- site$nest
  if (site$state == "stepped") {
    privately(finish_site(site, is_finished))
  } else if (site$state == "timed") {
    seconds <- now() - site$since
    note_skipped(nest, site$known$id)
    if (seconds >= 0.01) note_time(site, seconds)
  }
  site$state <- "closed"
  site$has_exited <- FALSE
  nest$top <- site$parent
  listen_inside()
}

register_site <- function(site, is_large = FALSE) {
  nest <- site$nest
  context <- handlers_around(nest)
  place <- site$place
  text <- enc2native(text_at(place, site$statement %||% site$code))
  reply <- ask(list(
    op = "site", code = if (site$mode == "value") call("<-", as.name(value_id), site$code) else site$code,
    mode = site$mode, context = if (is.null(site$call$skip)) context else list(context, site$call$skip),
    text = text, target = site$target, file = place$file, line = line_at(place),
    skip = site$call$skip
  ))
  id <- reply$id
  if (is.null(nest$known[[id]])) {
    credit <- if (reply$is_slow) 50L else as.integer(!is_large)
    fields <- list(id = reply$id, credit = credit, wanted = reply$wanted, costs = rep(0.002, 3L), is_sticky = FALSE)
    nest$known[[id]] <- list2env(c(fields, list(worth = 0L, is_new = TRUE)), parent = emptyenv())
  }
  site$known <- nest$known[[id]]
  site$has_entries <- reply$has_entries
  site$is_refused <- isFALSE(context) || reply$is_refused
  if (site$is_refused) list2env(list(credit = 0L, costs = Inf), site$known)
}

# The handlers between the expression and here, which decide what becomes of a step's conditions. FALSE if one of them
# runs code of the author's in the step's midst, or may stand in for it.
handlers_around <- function(nest) {
  found <- NULL
  for (at in seq(nest$depth, sys.nframe())) {
    fun <- sys.function(at)
    if (identical(fun, tryCatch)) found <- c(found, names(sys.frame(at)$handlers))
    if (identical(fun, withCallingHandlers)) found <- c(found, calling_handlers(sys.frame(at), sys.parents()[[at]]))
  }
  if (anyNA(found)) FALSE else if (any(found != "error")) setdiff(found, "error")
}

# Of the call of `withCallingHandlers` in `frame`, which the frame `parent` has made. NA if they are the author's.
calling_handlers <- function(frame, parent) {
  caller <- sys.function(parent)
  muffler <- Find(function(name) identical(caller, baseenv()[[name]]), mufflers)
  is_harmless <- identical(names(frame$handlers), "error") && isNamespace(environment(caller))
  if (!is.null(muffler)) {
    c(muffler, sys.frame(parent)$classes)
  } else if (!is_harmless && !identical(caller, privately)) {
    NA
  }
}

mufflers <- c("suppressWarnings", "suppressMessages", "suppressPackageStartupMessages")

# Stepping goes on while it costs little beside the work. A site that is only timed gets its turn again once it is slow.
note_time <- function(site, seconds) {
  known <- site$known
  pays <- seconds >= min(known$costs) * if (seconds >= 0.25) 2 else 8
  if (pays) {
    known$credit <- max(known$credit, 2L)
    site$nest$worth <- site$nest$worth + 1L
    if (site$state == "timed" && seconds >= 0.25) tell(list(op = "slow_site", site = known$id))
  }
}

# A loop whose last turns were all quick goes on at R's own speed. Call at the start of each turn.
is_hot <- function(loop) {
  turn <- loop$turn <- loop$turn + 1L
  if (turn %% 32L == 1L) {
    since <- loop$since
    loop$since <- now()
    is_quick <- turn > 1L && loop$worth == loop$nest$worth && loop$since - since < 0.064
    loop$worth <- loop$nest$worth
    loop$is_hot <- loop$can_switch && (is_quick || loop$parent$state %in% c("closed", "timed"))
  }
  loop$is_hot
}

new_loop <- function(parent) list2env(list(nest = parent$nest, parent = parent), parent = emptyenv())

start_loop <- function(loop, of = 0L, can_switch = TRUE) {
  list2env(list(turn = 0L, of = of, is_hot = FALSE, can_switch = can_switch), loop)
}

# The step is about to open a chunk of its own, or to end. Returns what `resume_inside` takes.
suspend_inside <- function() {
  nest <- the$inside
  if (!is.null(nest)) {
    site <- nest$top
    while (!is.null(site$code)) {
      if (site$state == "stepped") finish_site(site, FALSE)
      if (site$state == "timed") note_skipped(nest, site$known$id)
      site$state <- "open"
      site <- site$parent
    }
    settle_level(site)
    the$inside <- NULL
    listen_inside()
  }
  nest
}

resume_inside <- function(nest) {
  if (!is.null(nest)) {
    the$inside <- nest
    open_level(nest$level, nest$level$run, 1L)
    nest$level$is_dynamic <- TRUE
  }
}

# An error has left the expression, and nothing more is reported of it.
drop_inside <- function() {
  site <- the$inside$top
  while (is.environment(site)) {
    if (site$state == "stepped") {
      for (slot in site$deferred) resend(slot)
      the$seen$closed <- c(the$seen$closed, site$given)
      for (id in site$given) forget_key(the$slots, id)
    }
    site$state <- "closed"
    site <- site$parent
  }
  the$inside <- NULL
  listen_inside()
}

# Maps and sourced files are looked for only in code that names them, and only directly below a level.
listen_inside <- function() {
  top <- the$inside$top
  run <- if (identical(top$state, "stepped") && top$is_dynamic) top$run
  observers <- the$all_observers
  observers$scope <- if (any(!is.null(the$scope), the$inside$level$has_frames)) TRUE
  observers$map <- if (isTRUE(run$maps)) observe_map
  goes_on <- !is.null(top$script) && top$state == "open"
  observers$statement <- if (any(run$sources, goes_on)) observe_statement
}
