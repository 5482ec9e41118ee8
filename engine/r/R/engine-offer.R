# Makes the package `orchestrate` loadable in a build. Nothing shows, and nothing is installed, until code looks for it.

offer_package <- function() {
  real <- find.package
  wrap_base("find.package", function(package = NULL, lib.loc = NULL, quiet = FALSE, verbose = getOption("verbose")) { # nolint
    call <- sys.call()
    for (name in if (!is.null(the$absent)) package) if (is_absent(name)) miss(name)
    ours <- if ("orchestrate" %in% package && !isNamespaceLoaded("orchestrate")) provide_package()
    withCallingHandlers(
      real(package, if (is.null(ours)) lib.loc else c(ours, lib.loc %||% .libPaths()), quiet, verbose),
      packageNotFoundError = function(condition) {
        condition$call <- call
        stop(condition)
      }
    )
  })
  if (isNamespaceLoaded("orchestrate")) share_runtime()
}

# Returns the library that holds the package.
provide_package <- function() {
  share_runtime()
  library <- file.path(the$home, paste0("library-", getRversion()))
  r <- file.path(R.home("bin"), "R")
  if (privately(dir.exists(file.path(library, "orchestrate")))) {
    return(library)
  }
  if (is_forked()) {
    library <- file.path(the$session, paste0("library-", Sys.getpid()))
    flags <- c("--vanilla CMD INSTALL --no-docs --no-test-load --no-byte-compile -l", shQuote(library))
    privately({
      dir.create(library)
      system2(r, c(flags, shQuote(file.path(the$home, "orchestrate"))), FALSE, FALSE,
              env = paste0("TMPDIR=", shQuote(the$session)))
    })
  } else {
    problem <- ask_service(list(op = "service", verb = "install", r = r, library = library))$problem
    if (!is.null(problem)) stop(errorCondition(paste(problem, collapse = "\n"), class = "orchestrate_error"))
  }
  library
}

ask_service <- function(request) {
  force(request)
  privately(ask(request))
}

share_runtime <- function() {
  options(orchestrate.build = list(
    ask = ask_service, is_forked = is_forked, folder = the$session, generator = peek_generator,
    was_seeded = function() raised("seeded"), bind = bind_formula, step = step_call,
    portable = the$job$portable
  ))
}

# The generator's state, without making the running expression depend on it.
peek_generator <- function() {
  slot <- the$slots[[".Random.seed"]]
  if (is.null(slot) || !slot$armed || !is_bound(slot)) {
    return(get0(".Random.seed", globalenv(), inherits = FALSE))
  }
  if (!slot$live) fetch(slot$id)
  slot$value
}

# A variable made by `%<-%` has no state of its own, so unlike other active bindings a use of it changes nothing.
# Like a promise, it is known by the expression that made it. Its readers read what `compute` does.
bind_formula <- function(name, compute) {
  slot <- claim_slot(name)
  name <- slot$id
  token <- slot$promise <- new_table()
  slot$refs <- NULL
  slot$binding <- function(value) {
    if (!missing(value)) {
      return(write_slot(slot, value))
    }
    if (!identical(slot$promise, token)) {
      return(read_slot(slot, sys.call(-1L)))
    }
    if (is_forked()) note("reads", name) else if (!slot$touched) the$seen$reads[[length(the$seen$reads) + 1L]] <- name
    touch(slot)
    compute()
  }
  arm(slot)
}
