# The environment in which `build()` starts the program. Results depend on R's environment variables, so it must be
# that of a shell, or a build from here and one from there would each make the other's results stale.

# A command for the shell that makes it so.
shell_surroundings <- function() {
  if (is.null(memory$set_by_r)) memory$set_by_r <- variables_set_by_r()
  now <- unclass(Sys.getenv())
  own <- memory$set_by_r[intersect(names(memory$set_by_r), names(now))]
  names <- c(names(own)[own == now[names(own)]], "R_SESSION_TMPDIR", grep("^R_CLI_", names(now), value = TRUE))
  names <- setdiff(grep("^[A-Za-z_][A-Za-z0-9_]*$", names, value = TRUE), c("HOME", "PATH", "PWD"))
  sprintf("unset %s; export PATH=%s", paste(names, collapse = " "), shQuote(path_with_this_r()))
}

# Those that an R which starts with none gives itself, and so will set again. No project's `.Renviron` counts.
variables_set_by_r <- function() {
  file <- exchange_file()
  on.exit(unlink(file))
  words <- c(
    "env", "-i", paste0(c("HOME=", "PATH="), Sys.getenv(c("HOME", "PATH"))), file.path(R.home("bin"), "Rscript"),
    "--no-site-file", "--no-init-file", "--default-packages=NULL",
    "-e", "saveRDS(Sys.getenv(), commandArgs(TRUE))", file
  )
  system(sprintf("cd %s && %s > /dev/null 2>&1", shQuote(dirname(file)), paste(shQuote(words), collapse = " ")))
  if (file.exists(file)) unclass(readRDS(file)) else character()
}

# The build takes the Rscript on the PATH, and an editor may have started another R.
path_with_this_r <- function() {
  found <- if (nzchar(Sys.which("R"))) suppressWarnings(system2("R", "RHOME", stdout = TRUE, stderr = FALSE))
  is_same <- nzchar(Sys.which("Rscript")) && normalizePath(R.home()) %in% normalizePath(c(found, ""), mustWork = FALSE)
  paste(c(if (!is_same) R.home("bin"), Sys.getenv("PATH")), collapse = ":")
}
