# The runtime's functions that call into R directly, which the code of a package may not. Each is on a path so hot that
# R's own wrapper would take most of its time, or does what no wrapper offers.

internals <- list()

internals$address_of <- function(object) .Internal(address(object))

internals$list_names <- function(env) .Internal(ls(env, TRUE, FALSE))

# A promise is copied as it is, unforced.
internals$copy_binding <- function(name, from, to) .Internal(importIntoEnv(to, name, from, name))

# Sys.getenv() would also split and sort them.
internals$environ <- function() .Internal(Sys.getenv(character(), ""))

internals$set_jit <- function(level) .Internal(enableJIT(level))

# The symbols of those of `names` whose bindings are not active.
internals$plain_symbols <- function(names, env) {
  symbols <- vector("list", length(names))
  is_plain <- names != "..."
  for (i in seq_along(names)) {
    symbols[[i]] <- symbol <- .Internal(as.vector(names[[i]], "symbol"))
    if (.Internal(bindingIsActive(symbol, env))) is_plain[[i]] <- FALSE
  }
  `names<-`(symbols, names)[is_plain]
}

# With a mode, `exists` would force a promise. So such a search is taken to go on, unless it is in a namespace.
internals$reaches_globals <- function(name, env, inherits, has_mode, scope) { # nolint: cyclocomp_linter.
  while (!.Internal(identical(env, .GlobalEnv, TRUE, TRUE, TRUE, TRUE, FALSE, TRUE, FALSE))) {
    if (!is.null(scope) && identical(env, scope)) break
    is_found <- .Internal(exists(name, env, "any", FALSE)) && (!has_mode || .Internal(isNamespaceEnv(env)))
    if (is_found || !inherits || .Internal(environmentName(env)) == "R_EmptyEnv") {
      return(FALSE)
    }
    # Compiled code may make an environment with no parent at all.
    if (is.null(env <- .Internal(parent.env(env)))) {
      return(FALSE)
    }
  }
  TRUE
}

# The binding must be there, and stays locked if it was.
internals$bind_promise <- function(name, code, frame, env) {
  symbol <- .Internal(as.vector(name, "symbol"))
  is_locked <- .Internal(bindingIsLocked(symbol, env))
  if (is_locked) .Internal(unlockBinding(symbol, env))
  .Internal(delayedAssign(name, code, frame, env))
  if (is_locked) .Internal(lockBinding(symbol, env))
}

# Returns whether there was one, and it was locked.
internals$remove_binding <- function(name, env) {
  if (!.Internal(exists(name, env, "any", FALSE))) {
    return(FALSE)
  }
  is_locked <- .Internal(bindingIsLocked(.Internal(as.vector(name, "symbol")), env))
  .Internal(remove(name, env, FALSE))
  is_locked
}

internals$bind_function <- function(name, fun, env) {
  .Internal(makeActiveBinding(.Internal(as.vector(name, "symbol")), fun, env))
}

internals$bind_promise_in <- function(name, code, frame, env) .Internal(delayedAssign(name, code, frame, env))

# These make code that does what `withVisible`, `assign` and `withCallingHandlers` do, but with no frame.
internals$code_to_show <- function(code) as.call(c(quote(.Internal), call("withVisible", code)))

internals$code_to_keep <- function(code, env) as.call(c(quote(.Internal), call("assign", "result", code, env, FALSE)))

internals$code_to_handle <- function(classes, handler) {
  handlers <- rep(list(handler), length(classes))
  as.call(c(quote(.Internal), call(".addCondHands", classes, handlers, globalenv(), NULL, TRUE)))
}

# As `globalCallingHandlers`, which would list them.
internals$handle_globally <- function(handlers) {
  .Internal(.addGlobHands(names(handlers), handlers, globalenv(), NULL, TRUE))
}
