# In watch mode a weave may start before the edit that it is for. It asks the engine before each chunk, is held there,
# and is then told which chunks have new code, or the document's new text.

ask_for_edit <- function(code, point) {
  if (isTRUE(the$job$standby) && is.null(the$edit)) {
    the$edit <- ask(list(op = "turn", code = as.character(code), point = point))
  }
}

# Returns the code to weave in place of `code`.
take_turn <- function(code) {
  ask_for_edit(code, "chunk")
  at <- Position(function(patch) identical(as_utf8(patch$old), as.character(code)), the$edit$chunks)
  if (is.na(at)) {
    return(code)
  }
  new <- as_utf8(the$edit$chunks[[at]]$new)
  the$edit$chunks[at] <- NULL
  new
}

as_utf8 <- function(text) {
  Encoding(text) <- "UTF-8"
  text
}

start_afresh <- function() ask(list(op = "need", name = ""))

# An edit that found no place has been woven with its old text.
check_patches <- function() {
  ask_for_edit(NULL, "end")
  if (length(the$edit$chunks) || !is.null(the$edit$text)) start_afresh()
}
