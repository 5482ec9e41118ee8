# The exchange with the engine: serialised R objects over two named pipes. The pipes are open only while the
# runtime is at work, so the author's code finds no connection of ours, and may close all that there are.

# All state of the runtime.
the <- new.env(parent = emptyenv())
the$observing <- the$running <- the$is_private <- the$is_exchanging <- the$is_calm <- FALSE

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value

new_table <- function() new.env(parent = emptyenv())

forget_key <- function(table, key) {
  if (exists(key, table, inherits = FALSE)) the$real$rm(list = key, envir = table)
}

open_pipe <- function(name, mode) file(file.path(the$session, name), mode, raw = TRUE)

put <- function(pipe, value, hook = NULL) serialize(value, pipe, FALSE, xdr = FALSE, version = 3L, refhook = hook)

# `more`, if given, writes what follows the message to the pipe.
tell <- function(message, more = NULL, hook = NULL) {
  if (!the$is_private) {
    return(privately(tell(message, more, hook)))
  }
  if (is.null(the$request)) the$request <- open_pipe("request", "wb")
  put(the$request, message, hook)
  if (!is.null(more)) more(the$request)
  invisible()
}

# `read` takes the reply from the pipe.
ask <- function(message, more = NULL, read = unserialize) {
  if (!the$is_private) {
    return(privately(ask(message, more, read)))
  }
  tell(message, more)
  hear(read)
}

# Takes the reply to the oldest message that has had none.
hear <- function(read = unserialize) {
  flush.connection(the$request)
  if (is.null(the$reply)) the$reply <- open_pipe("reply", "rb")
  read(the$reply)
}

# Evaluates an exchange in which R code runs between the parts of a message.
exchanging <- function(code) {
  the$is_exchanging <- TRUE
  result <- code
  the$is_exchanging <- FALSE
  result
}

hang_up <- function() {
  if (!is.null(the$request)) close.connection(the$request)
  if (!is.null(the$reply)) close.connection(the$reply)
  the$request <- the$reply <- NULL
}

is_forked <- function() Sys.getpid() != the$pid

# A forked worker shares the pipes with its parent, so it has a channel of its own: one short line, which the kernel
# writes whole, and for an answer a file that appears.
tell_from_fork <- function(topic, name) {
  pipe <- open_pipe("forks", "wb")
  on.exit(close(pipe))
  writeBin(charToRaw(paste0(topic, "\t", Sys.getpid(), " ", the$forked_in, "\t", enc2native(name), "\n")), pipe)
}

ask_from_fork <- function(topic, name, read) {
  answer <- file.path(the$session, paste0("answer-", Sys.getpid()))
  tell_from_fork(topic, name)
  while (!file.exists(answer)) Sys.sleep(0.002)
  pipe <- file(answer, "rb", raw = TRUE)
  unlink(answer)
  on.exit(close(pipe))
  read(pipe)
}

# Evaluates the runtime's own work. None of it is observed, and its conditions must not reach the author's handlers:
# they would end up in the document.
privately <- function(code) {
  if (the$is_private) {
    return(code)
  }
  observing <- the$observing
  the$observing <- FALSE
  the$is_private <- TRUE
  on.exit({
    hang_up()
    the$is_private <- FALSE
    if (observing && length(the$stepped_on)) tighten_wires("stepped_on")
    the$observing <- observing
  })
  withCallingHandlers(
    code,
    warning = function(condition) tryInvokeRestart("muffleWarning"),
    message = function(condition) tryInvokeRestart("muffleMessage"),
    error = function(condition) {
      writeLines(describe_error(condition), file.path(the$session, "crash"))
      quit("no", 70L, runLast = FALSE)
    }
  )
}

describe_error <- function(condition) {
  call <- conditionCall(condition)
  c(conditionMessage(condition), if (!is.null(call)) paste("in", deparse(call, nlines = 1L)))
}
