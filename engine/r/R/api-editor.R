# What RStudio calls: `knit()` for its Knit button, and the addins.

knit <- function(input, ..., output_format = NULL, params = NULL, quiet = FALSE) {
  if (missing(input) || !is_string(input) || !utils::file_test("-f", input)) {
    refuse("bad_argument", "knit() takes the path of a document that exists, as in knit(\"report.Rmd\")")
  }
  given <- Filter(Negate(is.null), list(...))
  unknown <- setdiff(c(names(given), if (length(given) && is.null(names(given))) ""), c("encoding", "envir"))
  if (length(unknown)) {
    name <- if (nzchar(unknown[[1L]])) sprintf("`%s`", unknown[[1L]]) else "an argument with no name"
    refuse("bad_argument", "knit() cannot take ", name, ": a document is built in its own folder, as its header says")
  }
  built <- withCallingHandlers(
    build_file(input, to = output_format, params = params, quiet = quiet),
    orchestrate_progress = hide_output_marker
  )
  if (length(built$documents)) cat("\nOutput created: ", built$documents[[1L]], "\n", sep = "")
  invisible(built$documents)
}

# RStudio shows the file of the first such line, which may come from another document that this one needs.
hide_output_marker <- function(condition) {
  if (startsWith(conditionMessage(condition), "Output created: ")) {
    message(" ", conditionMessage(condition), appendLF = FALSE)
    invokeRestart("muffleMessage")
  }
}

build_file <- function(path, ...) {
  folder <- normalizePath(dirname(path))
  build(file.path(folder, basename(path)), ..., folder = project_folder(folder))
}

# A first build marks its folder as the workspace. That should be the project's, and not that of one document in it.
project_folder <- function(folder) {
  above <- folder
  while (!length(dir(above, "^(orchestrate\\.yaml|\\.orchestrate|.*\\.Rproj)$", all.files = TRUE))) {
    if (dirname(above) == above) {
      return(folder)
    }
    above <- dirname(above)
  }
  above
}

addin_build_document <- function() {
  in_rstudio({
    path <- rstudioapi::getSourceEditorContext()$path
    if (!is_string(path)) refuse("bad_argument", "open a document in the editor, and save it under a name")
    built <- build_file(path.expand(path))
    if (length(built$documents)) utils::browseURL(built$documents[[1L]])
    built
  })
}

addin_build_all <- function() {
  in_rstudio(build(folder = c(rstudioapi::getActiveProject(), getwd())[[1L]]))
}

# Saves the open files, runs `code`, and lists its problems in the Markers pane.
in_rstudio <- function(code) {
  if (!requireNamespace("rstudioapi", quietly = TRUE) || !rstudioapi::isAvailable()) {
    refuse("unavailable", "the addins need RStudio and the package rstudioapi; elsewhere, call build()")
  }
  rstudioapi::documentSaveAll()
  found <- new.env()
  gather <- function(condition) {
    placed <- condition$problems[!is.na(condition$problems$file), ]
    type <- rep(if (inherits(condition, "error")) "error" else "warning", NROW(placed))
    if (NROW(placed)) found$markers <- rbind(data.frame(type, placed, column = 1L), found$markers)
  }
  on.exit(show_markers(found$markers))
  invisible(withCallingHandlers(code, orchestrate_warning = gather, orchestrate_error = gather))
}

# Those of the last build go when there are none.
show_markers <- function(markers) {
  if (!is.null(markers) || isTRUE(memory$has_markers)) {
    rstudioapi::sourceMarkers("orchestrate", if (is.null(markers)) list() else markers)
  }
  memory$has_markers <- !is.null(markers)
}

# These are called by their full names. Attached, `knit` would mask knitr's in every document that uses both packages,
# and `build` may mask that of devtools.
.onAttach <- function(libname, pkgname) { # nolint: object_name_linter.
  attached <- as.environment(paste0("package:", pkgname))
  others <- setdiff(search(), environmentName(attached))
  is_taken <- any(vapply(others, function(name) exists("build", as.environment(name), inherits = FALSE), NA))
  unwanted <- c("knit", "addin_build_all", "addin_build_document", if (is_taken) "build")
  rm(list = intersect(unwanted, names(attached)), envir = attached)
}
