# Gives a knit that is under way a new text. knitr cuts a document into *groups*, which are chunks and the text between
# them. Its pass over the old ones is cut short, and in a second pass it gets its earlier results for those it has done.

watch_groups <- function() {
  namespace <- asNamespace("knitr")
  native <- mget(c("process_group", "process_file", "chunk_counter"), namespace, ifnotfound = list(NULL))
  if (is.null(the$counter) && all(vapply(native, is.function, NA))) {
    the$counter <- environment(native$chunk_counter)
    # Its methods are found from the frame that calls it.
    process_group <- function(x) native$process_group(x)
    environment(process_group) <- list2env(list(native = native), parent = namespace)
    wrappers <- list(
      process_group = function(x) weave_group(process_group, x, parent.frame()),
      process_file = function(text, ...) weave_groups(native, text, ...)
    )
    for (name in names(wrappers)) rebind(namespace, name, function() assign(name, wrappers[[name]], namespace))
  }
}

weave_groups <- function(native, text, ...) {
  results <- native$process_file(text, ...)
  if (!is.null(the$resumed$text)) {
    text <- the$resumed$text
    the$resumed$text <- NULL
    privately({
      knitr::knit_code$restore()
      native$chunk_counter(reset = TRUE)
      assign("labels", NULL, asNamespace("knitr")$.knitEnv)
    })
    results <- native$process_file(text, ...)
    the$resumed <- NULL
  }
  results
}

# `frame` is that of knitr's loop over the groups.
weave_group <- function(native, group, frame) {
  is_loop <- all(vapply(c("groups", "res", "i", "text"), exists, NA, frame, inherits = FALSE))
  if (!is_loop || the$running || isTRUE(the$tables$knit$child)) {
    return(native(group))
  }
  if (is.null(the$edit)) privately(approach_chunk(frame))
  if (!is.null(the$edit$text)) privately(cut_short(frame))
  if (!is.null(the$resumed$text)) {
    return("")
  }
  kept <- if (frame$i <= length(the$resumed$groups)) privately(earlier_result(the$resumed, group, frame$i))
  kept %||% native(group)
}

approach_chunk <- function(frame) {
  if (frame$i == 1L) the$parsed <- list(code = the$tables$code, count = the$counter$n)
  chunk <- Find(function(group) !is.null(group[["params"]]), frame$groups[seq(frame$i, length(frame$groups))])
  ask_for_edit(if (!is.null(chunk)) the$tables$code[[chunk$params$label]], "ahead")
}

cut_short <- function(frame) {
  # A format may have knitr read a copy of its own making.
  if (!identical(frame$text, lines_of(the$edit$old)) || !is.numeric(the$counter$n)) start_afresh()
  done <- seq_len(frame$i - 1L)
  the$resumed <- list(
    text = lines_of(the$edit$text), groups = frame$groups[done], results = frame$res[done], count = the$counter$n,
    added = the$tables$code[changed_names(the$parsed$code, the$tables$code)]
  )
  the$edit$text <- NULL
}

lines_of <- function(bytes) {
  connection <- rawConnection(bytes)
  on.exit(close(connection))
  readLines(connection, encoding = "UTF-8", warn = FALSE)
}

# NULL for edited text with no code in it, which knitr may as well go over again.
earlier_result <- function(earlier, group, index) {
  old <- earlier$groups[[index]]
  label <- group[["params"]]$label
  if (index == 1L) take_over_chunks(earlier)
  is_same_code <- is.null(label) || identical(the$parsed$code[[label]], the$parsed_anew[[label]])
  is_kept <- identical(old, group) && is_same_code
  if (!is_kept && length(c(old[["params"]], old[["code"]], group[["params"]], group[["code"]]))) start_afresh()
  if (is_kept) earlier$results[[index]]
}

# Those that children and `read_chunk` have added. They have taken the numbers after the document's own.
take_over_chunks <- function(earlier) {
  the$parsed_anew <- the$tables$code
  if (earlier$count != the$parsed$count) {
    if (the$counter$n != the$parsed$count) start_afresh()
    the$counter$n <- earlier$count
  }
  if (length(earlier$added)) knitr::knit_code$set(earlier$added)
}
