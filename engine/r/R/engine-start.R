# Starts the runtime, does the job that the engine gives it, and reports how that ended.

# Runs when the runtime is compiled, which is once for each version of R.
prepare <- function(internals) {
  list2env(lapply(internals, compile_fully), the)
  the$interposed <- Map(interpose, mget(names(interposed), baseenv()), interposed)
  the$interposed$source <- replace_statement(the$interposed$source, source_change)
  the$interposed$sys.source <- replace_statement(sys.source, sys_source_change)
  the$interposed$mapply <- replace_statement(mapply, mapply_change)
  the$interposed$match.fun <- show_maps(match.fun)
}

start <- function(session) {
  the$runtime <- parent.env(environment())
  the$session <- session
  the$pid <- Sys.getpid()
  the$splicing <- "any"
  the$global_count <- 0L
  the$is_table <- logical()
  lists <- c("touched", "claimed", "surveyed", "looks", "sights", "changes", "entries", "held", "unprobed", "data_sets")
  for (name in lists) the[[name]] <- list()
  tables <- c(
    "slots", "globals", "cells", "owners", "recalled", "hollow", "met", "databases", "place_at", "package_owners",
    "package_environments", "sent_tables"
  )
  for (name in tables) the[[name]] <- new_table()
  # Every class definition carries this pointer, which leads nowhere.
  tag <- asNamespace("methods")$.newExternalptr()
  the$class_tag <- target_of(tag)
  the$empty_pointer <- serialize(tag, NULL)
  job <- the$job <- ask(list(op = "hello", temporary = tempdir(), libraries = .libPaths(), home = R.home(),
                             share = R.home("share")))
  if (is.null(job$tmpdir)) Sys.unsetenv("TMPDIR") else Sys.setenv(TMPDIR = job$tmpdir)
  setwd(job$folder)
  watch_base()
  watch_lookups()
  watch_devices()
  if (job$portable) watch_files()
  reset_observations()
  privately(for (package in loadedNamespaces()) meet_namespace(package))
  disguise_arguments(job)
  if (job$flavour %in% c("script", "site", "guest")) privately(watch_renders())
  if (job$flavour %in% c("book", "site", "guest")) watch_guests()
  offer_package()
  the$observing <- TRUE
  if (job$flavour == "script") queue_script(job) else weave(job)
}

# Scripts find their own path in commandArgs(). It must not show our driver or its options.
disguise_arguments <- function(job) {
  given <- as.character(job$arguments)
  arguments <- commandArgs()
  file <- if (job$flavour %in% c("script", "guest", "quarto")) paste0("--file=", job$source)
  arguments <- c(arguments[!grepl("^--(file|min-[nv]size)=", arguments)], file, if (length(given)) "--args", given)
  wrap_base("commandArgs", function(trailingOnly = FALSE) { # nolint
    if (the$observing && !is.null(file)) raise("read_arguments")
    if (trailingOnly) given else arguments
  })
}

weave <- function(job) {
  for (package in job$needs) {
    if (!requireNamespace(package, quietly = TRUE)) tryCatch(loadNamespace(package), error = fail)
  }
  if (job$flavour %in% c("rmarkdown", "book", "site") && !rmarkdown::pandoc_available()) {
    fail(errorCondition("pandoc is not installed", class = "missing_pandoc"))
  }
  if (job$flavour %in% c("rmarkdown", "book")) setHook("rmarkdown.onKnit", function(...) hook_into_render())
  weaver <- switch(job$flavour,
    sweave = weave_sweave, knitr = weave_knitr, rmarkdown = render_document, book = render_book, site = render_site,
    guest = run_guest, quarto = run_for_quarto
  )
  finish(tryCatch(weaver(job), error = function(condition) fail(the$error %||% condition)))
}

finish <- function(result) {
  force(result)
  privately({
    check_patches()
    report_outside(c(outside_chunk(), is_last = TRUE))
    tell(list(op = "finish", splicing = the$splicing, outputs = result$outputs, format = result$format))
  })
}

fail <- function(condition) {
  privately({
    note_error(conditionMessage(condition))
    call <- conditionCall(condition)
    tell(list(
      op = "fail",
      message = enc2native(paste(conditionMessage(condition), collapse = "\n")),
      call = if (!is.null(call)) deparse(call, nlines = 1L),
      package = if (inherits(condition, "packageNotFoundError")) condition$package,
      pandoc = inherits(condition, "missing_pandoc"), place = describe_failure(conditionMessage(condition))
    ))
  })
  the$running <- FALSE
  if (!is.null(the$chunk)) the$chunk$running <- NULL
  quit("no", 1L, runLast = FALSE)
}
