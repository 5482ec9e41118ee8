# Gives a knit that is under way a new text. knitr cuts a document into *groups*, which are chunks and the text between
# them. It is made to start again on the new text, and for the groups that it has done it gets its earlier results.

watch_groups <- function() {
  namespace <- asNamespace("knitr")
  native <- namespace$process_group
  if (is.null(the$counter) && is.function(native) && is.function(namespace$chunk_counter)) {
    the$counter <- environment(namespace$chunk_counter)
    # Its methods are found from the frame that calls it.
    call_native <- function(x) native(x)
    environment(call_native) <- list2env(list(native = native), parent = namespace)
    wrapper <- function(x) weave_group(call_native, x, parent.frame())
    rebind(namespace, "process_group", function() assign("process_group", wrapper, namespace))
  }
}

# `frame` is that of knitr's loop over the groups.
weave_group <- function(native, group, frame) {
  is_loop <- all(vapply(c("groups", "res", "i", "text", "output"), exists, NA, frame, inherits = FALSE))
  if (!is_loop || the$running || isTRUE(the$tables$knit$child)) {
    return(native(group))
  }
  earlier <- the$resumed
  if (!is.null(earlier) && frame$i <= length(earlier$groups)) {
    return(privately(earlier_result(earlier, group, frame$i)) %||% native(group))
  }
  if (is.null(the$edit)) privately(approach_chunk(frame))
  if (!is.null(the$edit$text)) resume_knitting(frame)
  native(group)
}

approach_chunk <- function(frame) {
  if (frame$i == 1L) the$parsed <- list(code = the$tables$code, count = the$counter$n)
  chunk <- Find(function(group) !is.null(group[["params"]]), frame$groups[seq(frame$i, length(frame$groups))])
  ask_for_edit(if (!is.null(chunk)) the$tables$code[[chunk$params$label]], "ahead")
}

resume_knitting <- function(frame) {
  namespace <- asNamespace("knitr")
  privately({
    # A format may have knitr read a copy of its own making.
    if (!identical(frame$text, lines_of(the$edit$old)) || !is.numeric(the$counter$n)) start_afresh()
    done <- seq_len(frame$i - 1L)
    added <- the$tables$code[changed_names(the$parsed$code, the$tables$code)]
    the$resumed <- list(groups = frame$groups[done], results = frame$res[done], added = added, count = the$counter$n)
    text <- lines_of(the$edit$text)
    the$edit$text <- NULL
    knitr::knit_code$restore()
    namespace$chunk_counter(reset = TRUE)
  })
  results <- namespace$process_file(text, frame$output)
  the$resumed <- NULL
  do.call(return, list(results), envir = frame)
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
  if (index == 1L) the$parsed_anew <- the$tables$code
  is_same_code <- is.null(label) || identical(the$parsed$code[[label]], the$parsed_anew[[label]])
  is_kept <- identical(old, group) && is_same_code
  if (!is_kept && length(c(old[["params"]], old[["code"]], group[["params"]], group[["code"]]))) start_afresh()
  if (index == 1L) {
    # Children have taken the numbers after those of the document's own chunks.
    if (earlier$count != the$parsed$count && the$counter$n != the$parsed$count) start_afresh()
    if (earlier$count != the$parsed$count) the$counter$n <- earlier$count
    if (length(earlier$added)) knitr::knit_code$set(earlier$added)
  }
  if (is_kept) earlier$results[[index]]
}
