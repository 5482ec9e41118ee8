# What an inner step shows: its text and conditions, in order. They pass to the weaver as always. We only look at its
# sink, since taking text out early would move it in front of a plot. A reused step prints and signals them again.

# Where the output has got to.
mark_output <- function(nest) list(bytes = sink_size(nest), conditions = length(nest$conditions))

# NA if the author has put another sink in its place.
sink_size <- function(nest) {
  sink <- nest$sink
  if (is.null(sink)) {
    0
  } else if (!identical(as.integer(stdout()), as.integer(sink)) || sink.number() != nest$sinks) {
    NA
  } else if (inherits(sink, "file")) {
    flush(sink)
    unread <- seek(sink, rw = "read")
    seek(sink, 0, "end", rw = "read")
    seek(sink, unread, rw = "read")
  } else if (inherits(sink, "rawConnection")) {
    seek(sink)
  } else {
    length(nest$text <- text_so_far(nest$chunk))
  }
}

# A text connection keeps its last line to itself. So evaluate takes the text out, and we print it again.
text_so_far <- function(chunk) {
  items <- chunk$items
  evaluate::flush_console()
  all <- chunk$items
  chunk$items <- items
  for (text in all[seq_along(all) > length(items)]) cat(text)
  unlist(lapply(Filter(function(item) is.character(item) && !is.object(item), all), charToRaw))
}

read_sink <- function(nest, from, to) {
  sink <- nest$sink
  if (!inherits(sink, "file")) {
    return((if (inherits(sink, "rawConnection")) rawConnectionValue(sink) else nest$text)[(from + 1):to])
  }
  unread <- seek(sink, rw = "read")
  seek(sink, from, rw = "read")
  on.exit(seek(sink, unread, rw = "read"))
  charToRaw(readChar(sink, to - from, useBytes = TRUE))
}

# For one that has got past the author's handlers, and that the weaver shows in a place of its own.
note_condition <- function(condition) {
  nest <- the$inside
  is_ignored <- inherits(condition, "warning") && getOption("warn") < 0L
  if (!is.null(nest$level$code) && !is_ignored && !is_forked()) {
    at <- privately(sink_size(nest))
    nest$conditions[[length(nest$conditions) + 1L]] <- list(at = at, condition = condition)
  }
}

# FALSE if that cannot be told.
output_since <- function(nest, mark) {
  conditions <- nest$conditions[seq_along(nest$conditions) > mark$conditions]
  ends <- c(mark$bytes, vapply(conditions, function(event) as.double(event$at), 0), sink_size(nest))
  if (anyNA(ends) || is.unsorted(ends)) {
    return(FALSE)
  }
  events <- list()
  for (i in seq_along(ends)[-1L]) {
    if (ends[[i]] > ends[[i - 1L]]) events <- c(events, list(read_sink(nest, ends[[i - 1L]], ends[[i]])))
    if (i < length(ends)) events <- c(events, list(conditions[[i - 1L]]$condition))
  }
  events
}

replay_events <- function(site) {
  events <- site$events
  site$events <- NULL
  for (event in events) {
    if (is.raw(event)) cat(rawToChar(event)) else if (inherits(event, "warning")) warning(event) else message(event)
  }
}

# A prepared call remembers how it was written.
as_written <- function(code) {
  if (!is.call(code)) {
    return(code)
  }
  written <- if (has_repairs(code)) as_written(code[[3L]]) else attr(code, "written", exact = TRUE)
  if (is.null(written)) {
    for (i in seq_along(code)) if (is.call(code[[i]])) code[[i]] <- as_written(code[[i]])
  }
  written %||% code
}

# Signals a condition anew if its call shows our preparations. `place` is that of the statement that is running.
repair <- function(condition, parent = NULL, place = NULL) {
  if (inherits(condition, "error") && !is.null(parent)) note_failure(condition, parent, place)
  call <- if (is.list(condition)) .subset2(condition, "call")
  written <- if (is.call(call)) as_written(call)
  if (is.call(call) && !identical(written, call)) {
    condition$call <- written
    if (inherits(condition, "error")) stop(condition)
    is_warning <- inherits(condition, "warning")
    if (is_warning) warning(condition) else message(condition)
    tryInvokeRestart(if (is_warning) "muffleWarning" else "muffleMessage")
  }
}

# The handler lasts until the function around the code returns.
with_repairs <- function(code, parent, place = NULL, statement = NULL) {
  if (!is.null(place)) place$statement <- statement
  force(parent)
  handler <- function(condition) repair(condition, parent, place)
  call("{", the$code_to_handle(c("error", "warning", "message"), handler), code)
}

has_repairs <- function(code) {
  first <- if (identical(code[[1L]], quote(`{`)) && length(code) == 3L) code[[2L]]
  is.call(first) && identical(all.names(first, max.names = 2L), c(".Internal", ".addCondHands"))
}

# The engine knows the place of an error in a step. This is for one in a site that is only timed, or between sites.
note_failure <- function(condition, parent, place) {
  nest <- parent$nest
  top <- nest$top
  is_timed <- top$state == "timed"
  if (is_timed || (identical(top, parent) && !is.null(place))) {
    if (is_timed) place <- c(top$place[names(top$place) != "statement"], statement = top$statement %||% top$code)
    text <- privately(conditionMessage(condition))
    if (!identical(the$failed_at$message, text)) the$failed_at <- list(message = text, place = place)
  }
}

# For a fatal error with this message.
describe_failure <- function(message) {
  if (!is.null(the$failed_at) && identical(trimws(the$failed_at$message), trimws(message))) {
    place <- the$failed_at$place
    list(file = place$file, line = line_at(place), text = enc2native(text_at(place, place$statement)))
  }
}
