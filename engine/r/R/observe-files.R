# The portable file tracer, for systems without the kernel's. It sees R's own file functions, the commands that R runs,
# and the paths that packages make ready for their compiled code. The engine accounts for the rest.

# For each function, what it does to the paths in its first arguments. Connections are found by `connection_makers`.
file_functions <- list(
  base = c(
    unz = "read", parse = "read", readRenviron = "read", dyn.load = "read", path.expand = "expand",
    file.exists = "probe", dir.exists = "probe", file.info = "probe", file.access = "probe", normalizePath = "probe",
    Sys.readlink = "probe", setwd = "probe", Sys.setFileTime = "probe", Sys.chmod = "update",
    list.files = "list", list.dirs = "list", Sys.glob = "glob", dir.create = "folder", file.create = "write",
    file.remove = "remove", unlink = "remove", file.rename = "rename", file.copy = "copy", file.append = "append",
    file.link = "link", file.symlink = "link", system = "run", system2 = "run", pipe = "run"
  ),
  grDevices = c(
    pdf = "draw", postscript = "draw", png = "draw", jpeg = "draw", bmp = "draw", tiff = "draw", svg = "draw",
    cairo_pdf = "draw", cairo_ps = "draw", xfig = "draw", pictex = "draw"
  ),
  utils = c(unzip = "unpack", download.file = "copy", Rprof = "write")
)

# By their arguments, so that one which a new version of R brings is among them.
connection_makers <- function() {
  makes_one <- function(name) {
    fun <- baseenv()[[name]]
    is.function(fun) && identical(names(formals(fun))[1:2], c("description", "open"))
  }
  names <- Filter(makes_one, grep("file$|^fifo$|^url$", names(baseenv()), value = TRUE))
  structure(rep("open", length(names)), names = names)
}

watch_files <- function() {
  for (package in intersect(names(file_functions), loadedNamespaces())) {
    uses <- c(file_functions[[package]], if (package == "base") connection_makers())
    attached <- intersect(paste0("package:", package), search())
    homes <- c(if (package != "base") asNamespace(package), lapply(attached, as.environment))
    for (name in intersect(names(uses), names(homes[[1L]]))) {
      watched <- watch_file_function(homes[[1L]][[name]], uses[[name]])
      for (home in homes) rebind(home, name, function() assign(name, watched, home))
    }
  }
  wrap_base("dir", list.files)
}

# Puts a call to `note_file_use` into the body, so that the function's frame and call stay its own. A command is
# complete only before the last statement.
watch_file_function <- function(fun, use) {
  statements <- if (identical(body(fun)[[1L]], quote(`{`))) as.list(body(fun))[-1L] else list(body(fun))
  noting <- as.call(list(note_file_use, use, names(formals(fun))))
  body(fun) <- as.call(c(quote(`{`), append(statements, noting, if (use == "run") length(statements) - 1L else 0L)))
  fun
}

note_file_use <- function(use, arguments) {
  if (!the$observing || (use == "expand" && (!the$running || is_loading()))) {
    return(invisible())
  }
  frame <- parent.frame()
  value <- function(i) eval(if (arguments[[i]] == "...") quote(c(...)) else as.name(arguments[[i]]), frame)
  paths <- value(1L)
  second <- if (use %in% c("open", "rename", "copy", "append", "link")) value(2L)
  given <- if (use %in% c("list", "copy")) (if ("..." %in% arguments) eval(quote(list(...)), frame) else frame)
  recursive <- isTRUE(given$recursive)
  if (is.character(paths)) privately(report_file_use(use, paths, if (is.character(second)) second, recursive))
}

report_file_use <- function(use, paths, second, recursive) {
  switch(use,
    open = say_access(open_access(c(second, "")[[1L]]), paths),
    glob = {
      say_access("list", globbed_folders(paths))
      say_access("probe", union(grep("[*?[]", paths, value = TRUE, invert = TRUE, useBytes = TRUE), Sys.glob(paths)))
    },
    list = say_access("list", if (recursive) union(paths, list.dirs(paths)) else paths),
    remove = say_access("remove", union(paths, Sys.glob(paths))),
    rename = say_access("rename", paths, absolute_paths(second)),
    copy = report_copy(paths, second, recursive),
    link = {
      say_access("probe", paths)
      say_access("unseen", second)
    },
    append = {
      say_access("read", second)
      say_access("update", paths)
    },
    # A device numbers its files where the name has a format in it.
    draw = say_access(if (any(grepl("%", paths, fixed = TRUE, useBytes = TRUE))) "unseen" else "write", paths),
    unpack = say_access("unseen", paths),
    run = {
      # rmarkdown's call to pandoc names the file that it writes.
      output <- regmatches(paths, regexpr("(?<= --output )('[^']+'|[^ ]+)", paths, perl = TRUE, useBytes = TRUE))
      if (!the$running) say_access("write", gsub("^'|'$", "", output))
      say_access("run", ".", enc2native(paths[1L]))
    },
    say_access(use, paths)
  )
}

report_copy <- function(from, to, recursive) {
  folders <- if (recursive) from[dir.exists(from)]
  if (length(folders)) {
    say_access("list", list.dirs(folders))
    say_access("read", list.files(folders, all.files = TRUE, full.names = TRUE, recursive = TRUE))
    say_access("unseen", to)
  }
  files <- setdiff(from, folders)
  say_access("read", files)
  say_access("write", if (length(to) == 1L && dir.exists(to)) file.path(to, basename(files)) else to)
}

# The folders that a search for these patterns lists.
globbed_folders <- function(patterns) {
  folders <- character()
  while (length(patterns <- grep("[*?[]", patterns, value = TRUE, useBytes = TRUE))) {
    patterns <- dirname(patterns)
    folders <- c(folders, Sys.glob(patterns), grep("[*?[]", patterns, value = TRUE, invert = TRUE, useBytes = TRUE))
  }
  unique(folders)
}

absolute_paths <- function(paths) {
  paths <- as.character(paths)
  is_local <- !is.na(paths) & nzchar(paths) & nchar(paths, "bytes") < 1000L & validEnc(paths)
  paths <- sub("^file://", "", paths[is_local])
  paths <- path.expand(paths[!grepl("^[[:alpha:]]+://|\n", paths)])
  enc2native(paste0(ifelse(startsWith(paths, "/"), "", paste0(getwd(), "/")), paths))
}

# Returns once the engine has made the paths look as they do in a clean run.
say_access <- function(access, paths, to = character()) {
  paths <- absolute_paths(paths)
  if (length(paths) && !is_forked()) {
    ask(list(op = "access", access = access, paths = paths, to = to))
  } else if (length(paths)) {
    request <- file.path(the$session, paste0("access-", Sys.getpid()))
    writeBin(c(rbind(paths, rep_len(c(to, ""), length(paths)))), request, useBytes = TRUE)
    tell_from_fork(access, request)
    while (file.exists(request)) Sys.sleep(0.001)
  }
}

# A connection made with no mode may be opened either way later, and counts as whichever it turns out to be.
open_access <- function(mode) {
  if (!nzchar(mode)) {
    return("open")
  }
  if (startsWith(mode, "w")) "write" else if (grepl("^r[bt]?$", mode)) "read" else "update"
}
