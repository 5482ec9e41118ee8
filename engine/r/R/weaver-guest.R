# bookdown and rmarkdown may start a new R for each chapter, page or format. The engine starts that *guest* in their
# place, with this runtime in it.

watch_guests <- function() {
  the$plain_options <- Filter(is.atomic, as.vector(.Options, "list"))
  intercept_commands(host_guest)
}

# `take` gets the frame of each call of `system2`. If it returns TRUE, the command is done with.
intercept_commands <- function(take) {
  runner <- system2
  the$real$system2 <- the$real$system2 %||% runner
  taking <- as.call(list(take, quote(environment())))
  body(runner) <- call("{", call("if", taking, quote(return(invisible(.status)))), body(runner))
  wrap_base("system2", runner)
}

# `frame` is that of `system2`. Returns whether the command has run, and then leaves its status there.
host_guest <- function(frame) {
  is_plain <- function(name) eval(call("missing", as.name(name)), frame)
  others <- setdiff(names(formals(system2)), c("command", "args", "wait"))
  is_wanted <- c(
    is.null(the$chunk), !is_forked(), isTRUE(frame$wait), vapply(others, is_plain, NA),
    identical(frame$command, file.path(R.home("bin"), "Rscript")), length(frame$args) > 0L,
    grepl("^'[^']*'$", frame$args)
  )
  words <- unquoted(frame$args)
  if (!all(is_wanted) || !file.exists(words[[1L]])) {
    return(FALSE)
  }
  request <- list(
    op = "guest", words = enc2native(words), folder = getwd(), environment = the$environ(),
    options = the$job$options %||% serialize(the$plain_options, NULL)
  )
  frame$.status <- if (privately(ask(request))) 0L else 1L
  TRUE
}

unquoted <- function(words) sub("^'([^']*)'$", "\\1", words)

run_guest <- function(job) {
  for (code in parse(job$source, keep.source = FALSE)) eval(code, globalenv())
  list()
}

# An R that another has started may have other options from the start, such as `papersize`. As settings, these count
# only for the code that asks for them, and all other results serve both.
adopt_hosts_options <- function() {
  if (!is.null(the$job$options)) {
    hosts <- unserialize(the$job$options)
    names <- intersect(changed_names(hosts, the$plain_options), intersect(names(hosts), names(the$plain_options)))
    the$settings$option[names] <- the$first_settings$option[names] <- hosts[names]
  }
}
