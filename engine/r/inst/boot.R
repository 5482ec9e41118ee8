# Loads the runtime and starts it. The runtime is a plain environment, not a namespace, so that it shows neither in
# sessionInfo() nor on the search path. It is byte-compiled once for each version of R.
local(envir = new.env(parent = baseenv()), {
  session <- Sys.getenv("ORCHESTRATE_SESSION")
  home <- Sys.getenv("ORCHESTRATE_RUNTIME")
  Sys.unsetenv(c("ORCHESTRATE_SESSION", "ORCHESTRATE_RUNTIME"))
  compiled <- file.path(home, paste0("compiled-", getRversion(), ".rds"))
  # From memory and in this machine's byte order, it is read more quickly than by readRDS().
  read <- function(size) unserialize(readBin(compiled, "raw", size))
  runtime <- if (file.exists(compiled)) tryCatch(read(file.size(compiled)), error = function(condition) NULL)
  if (is.null(runtime)) {
    runtime <- new.env(parent = baseenv())
    for (code in parse(file.path(home, "runtime.R"), keep.source = FALSE)) eval(code, runtime)
    for (name in names(runtime)) {
      if (is.function(runtime[[name]])) runtime[[name]] <- compiler::cmpfun(runtime[[name]])
    }
    runtime$prepare(runtime$internals)
    draft <- paste0(compiled, ".", Sys.getpid())
    writeBin(serialize(runtime, NULL, xdr = FALSE), draft)
    file.rename(draft, compiled)
  }
  runtime$the$home <- home
  invisible(runtime$start(session))
})
