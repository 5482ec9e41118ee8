# Finds the changes that compiled code makes to its arguments, by having the engine compare a variable with what it was.
# The engine may put off the look at a large one. We then keep the object until it asks.

has_memory <- function(slot) {
  is_plain <- (!startsWith(slot$id, "<") || startsWith(slot$id, "<given "))
  is_plain <- is_plain && slot$id != ".Random.seed" && !isTRUE(slot$anchored)
  is_plain && !is.null(slot$value) && !is.function(slot$value) && !is.environment(slot$value)
}

# `is_suspect` says whether the expression may have run such code, and `is_last` that no report follows.
changed_in_place <- function(pipe, is_suspect, is_last) {
  read <- list()
  if (is_suspect) read <- Filter(function(slot) slot$id %in% the$seen$reads && has_memory(slot), the$touched)
  if (!length(read) && !length(the$unprobed)) {
    return(FALSE)
  }
  names(read) <- vapply(read, `[[`, "", "id")
  is_due <- function(id) is_last || address(the$slots[[id]]$value) != address(the$unprobed[[id]])
  put(pipe, c("suspects", ""))
  put(pipe, list(read = names(read), due = Filter(is_due, names(the$unprobed))))
  send_probes(pipe, hear(), read)
}

# Sends the values that the engine has `wanted`, and returns its verdict on those that were just `read`.
send_probes <- function(pipe, wanted, read) {
  for (id in wanted$late) send_value(pipe, "late_probe", id, the$unprobed[[id]])
  the$unprobed[wanted$late] <- NULL
  for (id in wanted$now) send_value(pipe, "probe", id, read[[id]]$value)
  for (id in wanted$later) the$unprobed[[id]] <- read[[id]]$value
  if (length(wanted$now)) put(pipe, c("verdict", ""))
  length(wanted$now) > 0L && hear()
}
