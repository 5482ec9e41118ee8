# In watch mode a weave may start before the edit that it is for. It asks the engine before each chunk, is held there,
# and is then told which chunks have new code.

# Returns the code to weave in place of `code`.
take_turn <- function(code, last = FALSE) {
  if (isTRUE(the$job$standby) && is.null(the$patches)) {
    the$patches <- ask(list(op = "turn", code = as.character(code), last = last))
  }
  at <- Position(function(patch) identical(as_utf8(patch$old), as.character(code)), the$patches)
  if (is.na(at)) {
    return(code)
  }
  new <- as_utf8(the$patches[[at]]$new)
  the$patches[[at]] <- NULL
  new
}

as_utf8 <- function(text) {
  Encoding(text) <- "UTF-8"
  text
}

# A chunk whose new code found no place has been woven with its old code. The engine then starts afresh.
check_patches <- function() {
  take_turn(NULL, last = TRUE)
  if (length(the$patches)) ask(list(op = "need", name = ""))
}
