# Reads the chunk options that control the cache, in the syntax of knitr, of Sweave and of scripts.

# `options` is a named list; `cache` is in it only if the author wrote it. Returns what the engine's `chunk_policy`
# takes, or NULL if there is nothing to say.
chunk_policy <- function(options) {
  options <- options[startsWith(as.character(names(options)), "cache")]
  names(options) <- chartr("-_", "..", names(options))
  if (!length(options)) {
    return(NULL)
  }
  flags <- lapply(options[intersect(c("cache", "cache.always"), names(options))], as_flag)
  words <- function(name) unlist(strsplit(as.character(unlist(options[[name]])), "[[:space:],;+]+"))
  age <- options[["cache.max.age"]]
  if (inherits(age, "difftime")) age <- paste(format(as.numeric(age, "secs"), scientific = FALSE), "s")
  list(
    never = identical(flags[["cache"]], FALSE),
    always = isTRUE(flags[["cache.always"]]),
    extra = if (!is.null(options[["cache.extra"]])) list(options[["cache.extra"]]),
    skip = words("cache.skip"),
    tags = words("cache.tags"),
    max_age = if (!is.null(age)) format(age),
    problem = if (anyNA(unlist(flags))) paste(names(flags)[is.na(unlist(flags))][[1L]], "must be TRUE or FALSE")
  )
}

as_flag <- function(value) {
  if (is.numeric(value)) {
    return(isTRUE(value > 0))
  }
  c(true = TRUE, t = TRUE, yes = TRUE, false = FALSE, f = FALSE, no = FALSE)[tolower(value)[1L]][[1L]]
}

# The weaver's own code may look at the clock or at a file's time too. The engine is told, as no tracer would show it.
note_option_code <- function(code) {
  code <- paste(code, collapse = " ")
  if (!is.null(the$chunk)) {
    for (name in regmatches(code, gregexpr("[[:alpha:].][[:alnum:]._]*", code))[[1L]]) hear_of("asked", name)
  }
  if (grepl("file[._](mtime|info|size)", code)) raise("option_read_times")
  if (grepl("Sys[.](Date|time)|\\b(date|today|now)[(]", code)) raise("option_read_clock")
}

# Sweave's options are text. That of `cache.extra` also counts by its value, if it is R code that has one.
sweave_policy <- function(options) {
  extra <- options[["cache.extra"]]
  if (is.character(extra)) {
    note_option_code(extra)
    options$cache.extra <- list(extra, tryCatch(eval(str2lang(extra), globalenv()), error = function(condition) NULL))
  }
  chunk_policy(options)
}

# `lines` are `#|` comments, with options as in a chunk's header or as YAML.
script_policy <- function(lines) {
  lines <- trimws(sub("^\\s*#[|]", "", lines))
  note_option_code(lines)
  is_yaml <- grepl("^[[:alnum:]._-]+:(\\s|$)", lines)
  tryCatch(
    {
      arguments <- paste(sub(",$", "", lines[!is_yaml]), collapse = ", ")
      written <- eval(str2lang(sprintf("list(%s)", arguments)), globalenv())
      values <- lapply(trimws(sub("^[^:]*:", "", lines[is_yaml])), yaml_value)
      chunk_policy(c(written, structure(values, names = sub(":.*", "", lines[is_yaml]))))
    },
    error = function(condition) list(problem = paste("cannot read these options:", conditionMessage(condition)))
  )
}

yaml_value <- function(text) {
  if (startsWith(text, "!expr")) {
    eval(str2lang(sub("^(['\"])(.*)\\1$", "\\2", trimws(substring(text, 6L)))), globalenv())
  } else {
    gsub("^[[]|[]]$|['\"]", "", text)
  }
}

# Documents for weaver and cacheSweave may load those packages, which are seldom installed now. They get stand-ins.
stand_in_for_old_caches <- function(source) {
  text <- tryCatch(readLines(source, warn = FALSE), error = function(condition) "")
  for (package in c("weaver", "cacheSweave")) {
    if (needs_stand_in(package, text)) {
      folder <- "."
      functions <- list(setCacheDir = function(path) invisible(folder <<- path), getCacheDir = function() folder)
      do.call("attach", list(functions, name = paste0("package:", package), warn.conflicts = FALSE))
    }
  }
}

needs_stand_in <- function(package, text) {
  has <- function(pattern) any(grepl(pattern, text, useBytes = TRUE))
  if (has(sprintf("(library|require)[(]['\"]?%s", package))) {
    !nzchar(system.file(package = package))
  } else {
    package == "cacheSweave" && has("[sg]etCacheDir[(]")
  }
}
