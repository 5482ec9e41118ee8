# Rebuilds stored values, and prints, saves or compares them. The engine leaves its requests in the file `job`.

# `stored$cells` holds the environments, each cell after those that it refers to: see `r/R/values-cells.R`.
rebuild <- function(stored, find_package_environment) {
  cells <- new.env()
  find <- function(owner) {
    found <- switch(owner[[1L]],
      cell = cells[[owner[[2L]]]][[as.integer(owner[[3L]])]],
      package = find_package_environment(owner),
      # data.table mends a table with this pointer, as it does one that `readRDS` gives it.
      table = methods::new("externalptr")
    )
    if (is.null(found)) emptyenv() else found
  }
  for (name in names(stored$cells)) cells[[name]] <- readRDS(stored$cells[[name]], find)
  readRDS(stored$path, find)
}

# The environment of that name in a package's lazy-load database.
package_environment <- function(owner) {
  bases <- file.path(find.package(owner[[2L]]), c("R", "data"), owner[[3L]])
  loadNamespace(owner[[2L]])
  lazyLoadDBexec(bases[file.exists(paste0(bases, ".rdb"))][[1L]], function(frame) frame$envhook(owner[[4L]]))
}

# A package's own environment is no result, so a comparison needs only its name.
package_name <- function(owner) list2env(list(name = owner), parent = emptyenv())

printed <- function(value) {
  lines <- tryCatch(utils::capture.output(print(value)), error = function(condition) character())
  # A plot prints nothing, and an environment only its address.
  if (typeof(value) == "environment" && !is.object(value)) lines <- utils::capture.output(print(utils::ls.str(value)))
  if (!length(lines)) lines <- utils::capture.output(utils::str(value, max.level = 2L, give.attr = FALSE))
  paste0(lines, "\n", collapse = "")
}

# The text that a weaver would show of one of an expression's outputs.
shown <- function(item) {
  if (is.raw(item)) {
    rawToChar(item)
  } else if (is.character(item)) {
    paste(item, collapse = ", ")
  } else if (inherits(item, "condition")) {
    # Asking for the message of one of rlang's conditions would format it anew.
    paste0(trimws(paste(c(item$message, item$body), collapse = "\n"), "right"), "\n", shown(item$parent))
  } else if (is.null(item) || inherits(item, c("recordedplot", "added_meta"))) {
    ""
  } else if (is.atomic(item)) {
    paste(as.character(item), collapse = ", ")
  } else if (is.list(item) && !is.object(item)) {
    paste(vapply(item, shown, ""), collapse = "")
  } else {
    printed(item)
  }
}

as_text <- function(value, stored) {
  if (stored$is_output) {
    return(shown(value))
  }
  if (is.object(value) || is.list(value)) {
    for (package in stored$packages) requireNamespace(package, quietly = TRUE)
  }
  printed(value)
}

compare_values <- function(task) {
  values <- lapply(task$values, rebuild, package_name)
  verdict <- if (task$values[[1L]]$is_output) {
    c(if (identical(shown(values[[1L]]), shown(values[[2L]]))) "same" else "different", "")
  } else {
    # The engine puts `likeness.R` before this file.
    likeness(values[[1L]], values[[2L]], as.double(task$tolerance), task$incidental) # nolint: object_usage_linter.
  }
  old <- options(max.print = 1000L)
  on.exit(options(old))
  c(verdict, if (verdict[[1L]] != "same") unlist(Map(as_text, values, task$values)))
}

serve <- function(task) {
  if (task$verb == "compare") {
    return(compare_values(task))
  }
  stored <- task$values[[1L]]
  value <- rebuild(stored, package_environment)
  if (task$verb == "save") saveRDS(value, task$path)
  c("done", "", if (task$verb == "print") as_text(value, stored))
}

main <- function() {
  job <- readRDS("job")
  .libPaths(c(unlist(job$libraries), .libPaths()))
  options(device = function(...) grDevices::pdf(NULL), browser = "false", expressions = 50000L)
  for (task in job$tasks) {
    answer <- tryCatch(serve(task), error = function(condition) c("failed", conditionMessage(condition)))
    writeBin(as.character(answer), task$answer, useBytes = TRUE)
  }
}

# A stored function's globals are looked up from the global environment, where it must not find ours.
local({
  ours <- list2env(as.list(globalenv()), parent = baseenv())
  rm(list = names(ours), envir = globalenv())
  for (name in names(ours)) environment(ours[[name]]) <- ours
  ours$main()
})
