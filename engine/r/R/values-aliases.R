# data.table's functions change tables, plain data frames and vectors in place, and with them whatever shares their
# memory: a second name, a column that was taken out, or the vector of names. Only real sharing gives the result of a
# clean run, so the engine is told which expressions make some.

# The addresses of a vector or list, then of its names and of what it holds, as far as a short search goes.
memory_of <- function(value) {
  if (!is_shareable(value)) {
    return(character())
  }
  parts <- level <- list(value)
  for (depth in 1:3) {
    lists <- level[vapply(level, typeof, "") == "list"]
    if (!length(lists) || (depth > 1L && sum(lengths(lapply(lists, unclass))) > 200L)) break
    level <- unlist(lapply(lists, parts_of), recursive = FALSE, use.names = FALSE)
    parts <- c(parts, level)
  }
  as.character(lapply(parts, the$address_of))
}

is_shareable <- function(value) typeof(value) == "list" || (is.atomic(value) && length(unclass(value)) > 0L)

parts_of <- function(holder) {
  parts <- if (is.data.frame(holder)) c(list(attr(holder, "names")), unclass(holder)) else unclass(holder)
  if (is.data.frame(holder) || length(parts) <= 200L) parts[vapply(parts, is_shareable, NA)]
}

# An alias is a data frame or a column of one under another name. A partial one shares less, or with something else.
note_alias <- function(slot, value, touched) {
  others <- Filter(function(other) !identical(other, slot) && is_shareable(other$value), touched)
  data <- mget(as.character(the$seen$data), parent.env(globalenv()), inherits = TRUE, ifnotfound = list(NULL))
  the$data_sets[names(data)] <- data
  others <- c(others, lapply(data, function(set) list(value = set)))
  own <- if (length(others) && !inherits(value, "data.table")) memory_of(value)
  for (other in if (length(own)) others) {
    shared <- own %in% memory_of(other$value)
    kind <- if (shared[[1L]] && is.data.frame(other$value)) "aliases" else "partial_aliases"
    if (any(shared)) the$seen[[kind]] <- c(the$seen[[kind]], slot$id)
  }
}

touch_aliases <- function() {
  changed <- unlist(lapply(the$touched, function(slot) memory_of(slot$value)))
  # A package's own copy of a data set can be neither watched nor put back.
  if (any(unlist(lapply(the$data_sets, memory_of)) %in% changed)) raise("changed_r")
  for (slot in if (length(changed)) as.list(the$slots, all.names = TRUE, sorted = TRUE)) {
    if (!slot$touched && !inherits(slot$value, "data.table") && any(memory_of(slot$value) %in% changed)) touch(slot)
  }
}
