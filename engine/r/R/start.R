# Starts the runtime, does the job that the engine gives it, and reports how that ended.

start <- function(session) {
  the$runtime <- parent.env(environment())
  the$session <- session
  the$pid <- Sys.getpid()
  the$splicing <- "any"
  the$global_count <- 0L
  the$touched <- the$claimed <- the$databases <- list()
  for (name in c("slots", "globals", "cells", "owners", "package_owners", "searched", "recalled")) {
    the[[name]] <- new_table()
  }
  # Every class definition carries this pointer, which leads nowhere.
  tag <- asNamespace("methods")$.newExternalptr()
  the$address_of <- eval(str2lang("function(object) .Internal(address(object))"), baseenv())
  # Sys.getenv() would also split and sort them.
  the$environ <- eval(str2lang("function() .Internal(Sys.getenv(character(), ''))"), baseenv())
  the$set_jit <- eval(str2lang("function(level) .Internal(enableJIT(level))"), baseenv())
  the$class_tag <- address(tag)
  the$null_pointer <- unserialize(serialize(tag, NULL))
  job <- the$job <- ask(list(op = "hello", temporary = tempdir(), libraries = .libPaths(), home = R.home(),
                             share = R.home("share")))
  if (is.null(job$tmpdir)) Sys.unsetenv("TMPDIR") else Sys.setenv(TMPDIR = job$tmpdir)
  setwd(job$folder)
  watch_base()
  watch_devices()
  if (job$portable) watch_files()
  reset_observations()
  for (package in loadedNamespaces()) meet_package(package, asNamespace(package))
  disguise_arguments(job)
  offer_package()
  the$observing <- TRUE
  if (job$flavour == "script") queue_script(job) else weave(job)
}

# Scripts find their own path in commandArgs(). It must not show our driver or its options.
disguise_arguments <- function(job) {
  arguments <- commandArgs()
  file <- if (job$flavour == "script") paste0("--file=", job$source)
  arguments <- c(arguments[!grepl("^--(file|min-nsize)=", arguments)], file)
  wrap_base("commandArgs", function(trailingOnly = FALSE) if (trailingOnly) character() else arguments) # nolint
}

weave <- function(job) {
  for (package in job$needs) {
    if (!requireNamespace(package, quietly = TRUE)) tryCatch(loadNamespace(package), error = fail)
  }
  if (job$flavour == "rmarkdown" && !rmarkdown::pandoc_available()) {
    fail(errorCondition("pandoc is not installed", class = "missing_pandoc"))
  }
  weaver <- switch(job$flavour, sweave = weave_sweave, knitr = weave_knitr, rmarkdown = render_rmarkdown)
  finish(tryCatch(weaver(job), error = function(condition) fail(the$error %||% condition)))
}

finish <- function(result) {
  force(result)
  privately({
    check_patches()
    report_outside(outside_chunk())
    tell(c(op = "finish", splicing = the$splicing, result))
  })
}

fail <- function(condition) {
  privately({
    call <- conditionCall(condition)
    tell(list(
      op = "fail",
      message = enc2native(paste(conditionMessage(condition), collapse = "\n")),
      call = if (!is.null(call)) deparse(call, nlines = 1L),
      package = if (inherits(condition, "packageNotFoundError")) condition$package,
      pandoc = inherits(condition, "missing_pandoc")
    ))
  })
  the$running <- FALSE
  if (!is.null(the$chunk)) the$chunk$running <- NULL
  quit("no", 1L, runLast = FALSE)
}
