# `build()`: runs the program from the console, passes on its progress, and raises its problems as conditions.

build <- function(targets = NULL, to = NULL, params = NULL, always = FALSE, keep_going = FALSE, weave_only = FALSE,
                  jobs = NULL, executor = "local", quiet = FALSE, folder = getwd()) {
  if (!is.null(in_build())) {
    refuse("unavailable", "build() is for the console: a build cannot start another")
  }
  switches <- list(always = always, keep_going = keep_going, weave_only = weave_only, quiet = quiet)
  check_build_arguments(targets, to, jobs, executor, folder, switches)
  flags <- c(
    sprintf("--%s", chartr("_", "-", names(switches))[unlist(switches)]), sprintf("--to=%s", to),
    sprintf("--jobs=%.0f", jobs), sprintf("--executor=%s", executor), parameter_flags(params)
  )
  outcome <- follow_build(path.expand(folder), c(flags, "--", path.expand(as.character(targets))))
  for (problem in if (!quiet) outcome$warnings) warning(problem_condition(list(problem), "orchestrate_warning"))
  if (outcome$status == 130L) {
    refuse("interrupted", "the build was interrupted; what had finished is kept")
  }
  if (outcome$status != 0L) {
    kind <- if (outcome$status == 2L) "orchestrate_usage_error" else "orchestrate_build_error"
    stop(problem_condition(outcome$errors, c(kind, "orchestrate_error")))
  }
  invisible(c(list(documents = as.character(unlist(outcome$documents))), lapply(outcome$counts, as.numeric)))
}

check_build_arguments <- function(targets, to, jobs, executor, folder, switches) {
  are_names <- function(x) is.null(x) || (is.character(x) && all(vapply(x, is_string, NA)))
  faults <- c(
    "`targets` are the names of files, as in build(\"paper.Rnw\")" = !are_names(targets),
    "`to` names output formats, as in to = \"pdf\"" = !are_names(to),
    "`jobs` is a whole number from 1 on" = !is.null(jobs) && !(is.numeric(jobs) && isTRUE(jobs >= 1 & jobs %% 1 == 0)),
    "`executor` is \"local\" or \"slurm\"" = !isTRUE(executor %in% c("local", "slurm")),
    "`folder` must be a folder that exists" = !is_string(folder) || !dir.exists(folder)
  )
  unset <- names(Filter(function(value) !isTRUE(value) && !isFALSE(value), switches))
  faults <- c(names(faults)[faults], sprintf("`%s` is TRUE or FALSE", unset))
  if (length(faults)) refuse("bad_argument", faults[[1L]])
}

# The program reads each value as YAML, as it would be read in the header.
parameter_flags <- function(params) {
  is_plain <- function(value) is.atomic(value) && length(value) > 0L && !anyNA(value)
  if (length(params) && !(all(nzchar(names(params)), !is.null(names(params))) && all(vapply(params, is_plain, NA)))) {
    refuse("bad_argument", "`params` is a named list of strings, numbers or logical values")
  }
  as_yaml <- function(value) {
    words <- if (is.logical(value)) {
      tolower(value)
    } else if (is.numeric(value)) {
      vapply(value, yaml_number, "")
    } else {
      sprintf("\"%s\"", gsub("\n", "\\n", gsub("([\"\\])", "\\\\\\1", as.character(value)), fixed = TRUE))
    }
    if (length(words) == 1L) words else sprintf("[%s]", paste(words, collapse = ", "))
  }
  sprintf("--param=%s=%s", names(params), vapply(params, as_yaml, ""))
}

# YAML takes a number for a double only if it has a point.
yaml_number <- function(value) {
  if (is.integer(value) || is.infinite(value)) {
    return(sub("Inf", ".inf", as.character(value), fixed = TRUE))
  }
  texts <- sprintf(c("%.15g", "%.17g"), value)
  sub("^(-?[0-9]+)(e|$)", "\\1.0\\2", c(texts[as.numeric(texts) == value], texts[[2L]])[[1L]])
}

# R only sleeps meanwhile, so it can be interrupted. The program stops when its input closes, also if R dies.
follow_build <- function(folder, arguments) {
  if (!nzchar(find_binary())) refuse("unavailable", program_is_absent)
  files <- c(exchange = exchange_file(), log = exchange_file(), status = exchange_file())
  file.create(files)
  on.exit(unlink(files))
  words <- c(find_binary(), "-C", folder, "--color", "never", "r-package", "build", files[["exchange"]], arguments)
  command <- sprintf(
    "trap : INT; %s; %s > %s 2>&1; echo $? > %s", shell_surroundings(),
    paste(shQuote(enc2native(words)), collapse = " "), shQuote(files[["log"]]), shQuote(files[["status"]])
  )
  program <- pipe(command, "w")
  on.exit(close(program), add = TRUE, after = FALSE)
  log <- file(files[["log"]], "r", blocking = FALSE)
  on.exit(close(log), add = TRUE, after = FALSE)
  repeat {
    has_ended <- !isTRUE(file.size(files[["status"]]) == 0)
    for (line in readLines(log, warn = FALSE)) message(progress_condition(line))
    if (has_ended) break
    Sys.sleep(0.02)
  }
  status <- as.integer(readLines(files[["status"]]))
  if (file.size(files[["exchange"]]) == 0 && status != 130L) {
    again <- "if it is older or newer than this package, run `orchestrate r-package install`"
    refuse("unavailable", find_binary(), " ended with status ", status, " and no result: ", again)
  }
  c(list(status = status), if (status != 130L) unserialize(read_bytes(files[["exchange"]])))
}

progress_condition <- function(line) {
  structure(list(message = paste0(line, "\n"), call = NULL), class = c("orchestrate_progress", "message", "condition"))
}

# The first of the problems gives the condition its place.
problem_condition <- function(problems, class) {
  field <- function(name) vapply(problems, function(problem) c(problem[[name]], NA_character_)[[1L]], "")
  table <- data.frame(file = field("file"), line = as.integer(field("line")), message = field("message"))
  text <- paste(c(vapply(problems, describe_problem, ""), if (!length(problems)) "the build failed"), collapse = "\n")
  make <- if ("orchestrate_error" %in% class) errorCondition else warningCondition
  make(text, file = table$file[1L], line = table$line[1L], problems = table, class = class)
}

describe_problem <- function(problem) {
  here <- paste0(normalizePath("."), "/")
  file <- as.character(problem$file)
  place <- sprintf("%s:%s: ", ifelse(startsWith(file, here), substring(file, nchar(here) + 1L), file), problem$line)
  code <- sub("(?s)\n.*", " ...", trimws(problem$code), perl = TRUE, useBytes = TRUE)
  details <- c(code[nzchar(code)], sprintf("note: %s", problem$notes), sprintf("help: %s", problem$hint))
  paste(c(paste0(place, problem$message), details), collapse = "\n  ")
}
