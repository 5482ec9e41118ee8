# Runs or reuses a site as a step, and reports the stretch that leads up to it.
#
# Its value, and whatever it is given other than variables, go to the engine as hidden variables that last no longer
# than the step. A variable that a loop keeps changing is *deferred*: the engine hears only that it has changed, until
# some step may read it.

# Returns whether the caller must evaluate the site's code.
enter_site <- function(site, given) {
  nest <- site$nest
  known <- site$known
  since <- now()
  site$given <- sprintf("<given %d %s>", nest$level$number, names(given$values))
  report_stretch(nest$level, known, structure(as.list(given$values), names = site$given))
  for (id in c(value_id, shown_id)) passing_slot(id)
  reply <- ask(list(
    op = "inner", site = known$id, turn = site$loop$turn %||% 0L, of = site$loop$of %||% 0L, tags = site$call$tags,
    max_age = site$call$max_age
  ))
  if (is.null(reply$run)) {
    with_stand_ins(site, reuse_site(site, reply))
    return(FALSE)
  }
  chunk <- nest$chunk
  site$outer <- list(level = nest$level, error = geterrmessage(), meta = count_knit_meta(), mark = mark_output(nest))
  open_level(site, reply$run, nest$level$number + 1L)
  nest$top <- nest$level <- site
  chunk$running <- reply$run
  the$parted <- reply$run$parted
  site$has_frames <- !is.null(given$values$frames) || isTRUE(site$outer$level$has_frames)
  site$is_dynamic <- !isTRUE(site$is_prepared)
  site$is_plain <- !site$is_dynamic && !isTRUE(site$is_loud)
  for (id in c(site$given, intersect(given$names, names(the$slots)))) count_as_read(the$slots[[id]])
  listen_inside()
  site$since <- now()
  site$cost <- site$since - since
  TRUE
}

passing_slot <- function(id, value) {
  slot <- new_slot(id, new_table(), "value")
  if (!missing(value)) {
    slot$env$value <- value[[1L]]
    slot$assigned <- TRUE
    touch(slot)
  }
  slot
}

count_as_read <- function(slot) {
  note_read(slot$id)
  if (slot$live) touch(slot)
}

resend <- function(slot) {
  if (identical(the$slots[[slot$id]], slot) && slot$live) {
    slot$assigned <- TRUE
    touch(slot)
  }
}

# `known` is the record of the site that comes next, if one does.
report_stretch <- function(level, known = NULL, given = NULL) {
  is_plain <- is_plain_so_far(level)
  if (level$is_dynamic && !is_plain) hold_variables(level)
  level$wanted <- if (isFALSE(known$is_new)) c(known$wanted, ".Random.seed")
  recall_deferred(level, known$wanted)
  for (id in names(given)) passing_slot(id, given[id])
  cells <- if (length(given)) names(the$cells)
  report_inside(level, list(op = "stretch", is_plain = is_plain, skipped = level$skipped), is_plain)
  level$wanted <- level$skipped <- NULL
  level$is_plain <- !isTRUE(level$is_loud)
  level$has_parts <- TRUE
  refs <- unlist(lapply(mget(as.character(names(given)), the$slots), refs_of))
  level$lent <- union(level$lent, refs)
  # An environment that the engine knew already may have changed with no variable being touched.
  if (any(names(reachable_cells(refs)) %in% cells)) {
    lend(refs)
    report_inside(level, list(op = "stretch", is_plain = TRUE, skipped = NULL), TRUE)
  }
}

# Whether nothing but control flow and quick assignments has run since the last report.
is_plain_so_far <- function(level) level$is_plain && is.null(level$skipped)

# Has those sent that are wanted, or all if nothing may be deferred. The next step is likely to `read` some variables.
recall_deferred <- function(level, read) {
  wanted <- level$wanted
  for (slot in level$deferred) if (is.null(wanted) || slot$id %in% wanted) resend(slot)
  # A deferred list may share an environment with a variable that the step reads.
  if (length(level$deferred)) {
    lend(Filter(is_cell_id, read))
    lend(lapply(mget(as.character(read), the$slots, ifnotfound = 0L), refs_of))
  }
}

refs_of <- function(slot) if (is.environment(slot) && slot$live) slot$refs

lend <- function(refs) the$seen$lent <- c(the$seen$lent, unlist(refs, use.names = FALSE))

# A function that is under way may still hold what it was given, and change that without naming the variable again.
hold_variables <- function(level) {
  for (slot in the$touched) level$held[[slot$id]] <- slot
  for (slot in level$held) if (!slot$touched && identical(the$slots[[slot$id]], slot) && slot$live) count_as_read(slot)
}

report_inside <- function(level, message, is_inert, send_output = NULL) {
  chunk <- level$nest$chunk
  run <- level$run
  if (is_inert) run[c("inert", "look_again")] <- list(TRUE, FALSE)
  report(chunk, message, run, send_output = send_output)
  chunk$since <- now()
  the$devices <- own_devices()
  read_frames()
}

# Sends a changed variable without its value, if the engine has that or can do without. Returns whether it did.
send_in_short <- function(pipe, slot, value) {
  level <- the$inside$level
  # Other code could have changed it in place.
  last <- if (is_plain_so_far(level)) the$inside$last
  is_last <- !is.null(last) && is.null(slot$encode) && address(value) == address(last[[1L]])
  kind <- if (is_last) "result" else if (can_defer(level, slot$id, value)) "deferred"
  level$changed <- union(level$changed, slot$id)
  level$deferred[[slot$id]] <- if (identical(kind, "deferred")) slot
  if (!is.null(kind)) {
    slot$refs <- NULL
    send_item(pipe, kind, slot$id)
  }
  !is.null(kind)
}

can_defer <- function(level, id, value) {
  all(
    !is.null(level$wanted), id %in% level$changed, !id %in% level$wanted, !startsWith(id, "<"),
    is.list(value) | is.atomic(value), !inherits(value, "data.table")
  )
}

# Call before the last report on a level.
settle_level <- function(level) {
  if (level$has_parts) {
    deferred <- level$deferred
    if (length(deferred)) report_stretch(level)
    lend(c(lapply(deferred, refs_of), level$lent))
    if (level$is_dynamic) hold_variables(level)
    level$nest$chunk$since <- -Inf
  }
}

finish_site <- function(site, is_finished) {
  nest <- site$nest
  chunk <- nest$chunk
  since <- now()
  settle_level(site)
  note_aftermath(site$outer$error)
  events <- output_since(nest, site$outer$mark)
  for (id in site$given) count_as_read(the$slots[[id]])
  if (is_finished && site$mode != "dropped") passing_slot(value_id, site$result[1L])
  if (is_finished && isTRUE(site$result$visible)) passing_slot(shown_id, list(TRUE))
  with_stand_ins(site, report_inside(site, list(op = "inner_end"), FALSE, function(pipe) {
    if (!is.null(the$grob_counter)) note_grob_names(events)
    if (length(events)) send_item(pipe, "output", "", events, output_hook)
  }))
  # A result that holds the frame of its map holds all the elements.
  is_closed <- is.null(site$frame) || is.null(the$owners[[address(site$frame)]])
  is_shown <- !isFALSE(events) && count_knit_meta() == site$outer$meta
  is_sound <- all(is_finished, is_closed, is_shown, !isTRUE(site$is_spoilt))
  nest$level <- site$outer$level
  chunk$running <- nest$level$run
  the$parted <- chunk$running$parted
  conclude_site(site, is_sound)
  known <- site$known
  # A first step has much to set up, and the machine may have been busy.
  known$costs <- c(site$cost + now() - since, known$costs[1:2])
  known$credit <- known$credit - 1L
  note_time(site, since - site$since)
  known$worth <- nest$worth
}

conclude_site <- function(site, is_sound) {
  ids <- c(site$given, value_id, shown_id)
  site$given <- NULL
  reply <- ask(list(op = "conclude", is_sound = is_sound, names = ids))
  # An environment of the value that a package holds too must be saved without stand-ins.
  if (!is.null(site$call)) lend(refs_of(the$slots[[value_id]]))
  for (id in ids) forget_key(the$slots, id)
  site$made <- as.double(reply$made)
  discard(reply$discard)
  site$nest$last <- if (reply$has_value) site$result[1L]
  known <- site$known
  known$wanted <- union(known$wanted, reply$reads)
  known$is_sticky <- known$is_sticky || reply$is_sticky
  known$is_new <- FALSE
}

reuse_site <- function(site, reply) {
  nest <- site$nest
  if (put_back(reply)) nest$level$is_plain <- FALSE
  if (length(reply$outputs[[1L]])) site$events <- restore_bytes(reply$outputs[[1L]])
  if (value_id %in% reply$unload) {
    fetch(value_id)
    site$result <- mget("value", the$slots[[value_id]]$env)
    the$touched <- Filter(function(slot) slot$id != value_id, the$touched)
    if (site$mode == "shown") site$result$visible <- shown_id %in% reply$unload
  }
  conclude_site(site, FALSE)
  site$known$credit <- max(site$known$credit, 2L)
  nest$worth <- nest$worth + 1L
}

count_knit_meta <- function() if (isNamespaceLoaded("knitr")) count_meta() else 0L
