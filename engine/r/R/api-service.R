# Reaches the engine: in a build through the runtime's channel, and elsewhere by running the binary.
#
# The files named `api-*.R` are installed without the others, so they use nothing of the build runtime.

# All state of the package. A build does not watch an environment with this name.
memory <- list2env(list(entries = new.env(parent = emptyenv()), size = 0, calls = list()), parent = emptyenv())

in_build <- function() getOption("orchestrate.build")

refuse <- function(class, ...) {
  stop(errorCondition(paste0(...), class = c(paste0("orchestrate_", class), "orchestrate_error")))
}

program_is_absent <-
  "the program `orchestrate` was not found: put it on the PATH, or run `orchestrate r-package install`"

find_binary <- function() {
  if (is.null(memory$binary) || !file.exists(memory$binary)) {
    note <- system.file("binary", package = "orchestrate")
    recorded <- if (nzchar(note)) readLines(note, warn = FALSE)
    memory$binary <- if (length(recorded) == 1L && file.exists(recorded)) recorded else unname(Sys.which("orchestrate"))
  }
  memory$binary
}

# A forked worker of a build shares its parent's channel, and so cannot use it.
in_worker <- function() !is.null(in_build()) && in_build()$is_forked()

has_service <- function() if (is.null(in_build())) nzchar(unwatched(find_binary())) else !in_worker()

# A build does not track what lies in the runtime's folder.
exchange_file <- function() {
  memory$exchanges <- sum(memory$exchanges, 1)
  folder <- if (is.null(in_build())) tempdir(check = TRUE) else in_build()$folder
  file.path(folder, sprintf("orchestrate-%d-%.0f", Sys.getpid(), memory$exchanges))
}

# Evaluates our own work with files, which is no part of any cached call.
unwatched <- function(code) {
  before <- memory$unwatched
  memory$unwatched <- TRUE
  on.exit(memory$unwatched <- before)
  code
}

write_object <- function(object, path, hook = NULL) {
  connection <- unwatched(file(path, "wb"))
  on.exit(close(connection))
  serialize(object, connection, xdr = FALSE, version = 3L, refhook = hook)
}

read_bytes <- function(path) unwatched(readBin(path, "raw", file.size(path)))

remove_files <- function(paths) unwatched(unlink(paths))

call_service <- function(verb, ..., folder = getwd()) {
  request <- list(op = "service", verb = verb, folder = enc2native(folder), temporary = tempdir(), ...)
  reply <- if (is.null(in_build())) run_binary(request) else in_build()$ask(request)
  if (!is.null(reply$problem)) refuse("store_error", paste(reply$problem, collapse = "\n"))
  reply
}

run_binary <- function(request) {
  exchange <- exchange_file()
  log <- exchange_file()
  on.exit(remove_files(c(exchange, log)))
  write_object(request, exchange)
  arguments <- shQuote(c("-C", request$folder, "r-package", "serve", exchange))
  if (unwatched(system2(find_binary(), arguments, stdout = log, stderr = log)) != 0L) {
    return(list(problem = c(paste(find_binary(), "failed"), rawToChar(read_bytes(log)))))
  }
  unserialize(read_bytes(exchange))
}

is_string <- function(x) is.character(x) && length(x) == 1L && !is.na(x) && nzchar(x)
