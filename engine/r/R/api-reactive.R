# Variables that follow their dependencies: each read is a cached call.

`%<-%` <- function(x, expr) bind_reactive(substitute(x), substitute(expr), parent.frame()) # nolint: object_name_linter.

`%->%` <- function(expr, x) bind_reactive(substitute(x), substitute(expr), parent.frame()) # nolint: object_name_linter.

bind_reactive <- function(target, code, env) {
  if (!is.symbol(target) && !is_string(target)) {
    refuse(
      "bad_argument", "the arrow must point at a name, not at `", deparse(target, nlines = 1L), "`: ",
      "write x %<-% (a + b) or (a + b) %->% x"
    )
  }
  name <- as.character(target)
  busy <- FALSE
  compute <- function() {
    if (busy) refuse("cycle", "`", name, "` depends on itself")
    busy <<- TRUE
    on.exit(busy <<- FALSE)
    cached_by_reading(new_call(NULL, NULL, NULL, NULL), code, new.env(parent = env))$value
  }
  if (!is.null(in_build()) && identical(env, globalenv())) {
    in_build()$bind(name, compute)
    return(invisible())
  }
  unbind_name(name, env)
  makeActiveBinding(name, env = env, function(value) {
    if (missing(value)) {
      return(compute())
    }
    unbind_name(name, env)
    assign(name, value, env)
  })
  invisible()
}

unbind_name <- function(name, env) {
  if (exists(name, env, inherits = FALSE)) rm(list = name, envir = env)
}
