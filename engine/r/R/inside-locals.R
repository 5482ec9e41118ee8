# No binding fires in an environment other than the document's. So a step there is given all such *frames* as one cell,
# and each of their variables by itself too. `reuse/inside/locals.rs` says when those that it names are enough.

# From `env` outwards.
frames_of <- function(env) {
  if (!identical(env, knit_environment()) && !is_top(env)) c(list(env), frames_of(parent.env(env)))
}

frames_given <- function(env) {
  frames <- frames_of(env)
  if (is.null(frames)) {
    return(if (!identical(env, knit_environment())) list(frames = list(env)))
  }
  given <- list(frames = list(env))
  if (sum(lengths(lapply(frames, names_in))) <= 100L) {
    for (frame in frames) {
      contents <- contents_of(frame)
      for (name in names_in(frame)) {
        id <- paste("local", name)
        given[[id]] <- c(given[[id]], local_given(name, frame, contents))
      }
    }
    given$apart <- TRUE
  }
  given
}

# What looks like code may be a promise, which is copied as it is.
local_given <- function(name, frame, contents) {
  if (name %in% names(contents) && !is.language(contents[[name]])) {
    contents[name]
  } else if (bindingIsActive(name, frame)) {
    list(frame)
  } else {
    copy <- new_table()
    the$copy_binding(name, frame, copy)
    list(copy)
  }
}

# Hashing such a value is put off until its site has turned out slow.
is_large <- function(value) {
  is_data <- is.atomic(value) || typeof(value) == "list"
  is_data && (length(unclass(value)) > 1e6 || (is.data.frame(value) && .row_names_info(value, 2L) > 1e5))
}

has_large_locals <- function(env) {
  any(unlist(lapply(frames_of(env), function(frame) vapply(contents_of(frame), is_large, NA))))
}

# Code has looked `name` up as a string, and has found it on the way from `env`.
note_local <- function(name, env) {
  if (isTRUE(the$inside$level$has_frames) && is.null(the$computed[[name]]) && is_authors_frame(env)) {
    hear_of("computed", name)
  }
}
