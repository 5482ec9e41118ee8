# The portable file tracer, for systems without the kernel's. It sees R's own file functions. The engine adds the
# files that the code names, which covers most of what compiled code and other programs read.

# For each function, the arguments that are paths and what it does to them.
file_functions <- list(
  base = list(
    file = "open", gzfile = "open", bzfile = "open", xzfile = "open", unz = "read",
    file.exists = "probe", dir.exists = "probe", file.info = "probe", file.access = "probe", normalizePath = "probe",
    list.files = "list", list.dirs = "list", Sys.glob = "glob", dir.create = "folder", file.create = "write",
    file.remove = "remove", unlink = "remove", file.rename = "rename", file.copy = "copy", file.append = "append",
    parse = "read", readRenviron = "read", system = "run", system2 = "run", pipe = "run"
  ),
  grDevices = list(
    pdf = "write", postscript = "write", png = "write", jpeg = "write", bmp = "write", tiff = "write", svg = "write",
    cairo_pdf = "write", cairo_ps = "write"
  )
)

watch_files <- function() {
  for (package in names(file_functions)) {
    homes <- if (package == "base") list(baseenv()) else list(asNamespace(package), as.environment("package:grDevices"))
    for (name in names(file_functions[[package]])) {
      watched <- watch_file_function(homes[[1L]][[name]], file_functions[[package]][[name]])
      for (home in homes) rebind(home, name, function() assign(name, watched, home))
    }
  }
  wrap_base("dir", list.files)
}

# Puts a call to `note_file_use` before the body, so that the function's frame and call stay its own.
watch_file_function <- function(fun, use) {
  body(fun) <- call("{", as.call(list(note_file_use, use, names(formals(fun)))), body(fun))
  fun
}

note_file_use <- function(use, arguments) {
  if (!the$observing) {
    return(invisible())
  }
  frame <- parent.frame()
  value <- function(i) eval(if (arguments[[i]] == "...") quote(c(...)) else as.name(arguments[[i]]), frame)
  paths <- value(1L)
  second <- if (use %in% c("open", "rename", "copy", "append")) value(2L)
  given <- if (use == "list") (if ("..." %in% arguments) eval(quote(list(...)), frame) else frame)
  recursive <- isTRUE(given$recursive)
  if (is.character(paths)) privately(report_file_use(use, paths, second, recursive))
}

report_file_use <- function(use, paths, second, recursive) {
  say <- function(access, paths, to = NULL) {
    absolute <- function(paths) {
      paths <- path.expand(paths[!is.na(paths) & nzchar(paths)])
      ifelse(startsWith(paths, "/"), paths, file.path(getwd(), paths))
    }
    message <- list(op = "access", access = access, paths = absolute(paths), to = absolute(as.character(to)))
    if (is_forked()) for (path in message$paths) tell_from_fork(access, path) else ask(message)
  }
  switch(use,
    open = say(open_access(second), paths),
    glob = say("list", unique(c(Sys.glob(dirname(paths)), sub("/?[^/]*[*?[].*", "/.", paste0("./", paths))))),
    list = say("list", if (recursive) list.dirs(paths) else paths),
    rename = say("rename", paths, second),
    copy = {
      say("read", paths)
      say("write", if (all(dir.exists(second))) file.path(second, basename(paths)) else second)
    },
    append = {
      say("read", second)
      say("update", paths)
    },
    run = {
      # rmarkdown's call to pandoc names the file that it writes.
      output <- regmatches(paths, regexpr("(?<= --output )('[^']+'|[^ ]+)", paths, perl = TRUE))
      say("write", gsub("^'|'$", "", output))
      say("run", ".")
    },
    say(use, paths)
  )
}

# A connection made with no mode may be opened either way later. As an update, it counts as whichever it turns out
# to be.
open_access <- function(mode) {
  if (startsWith(mode, "w")) "write" else if (grepl("^r[bt]?$", mode)) "read" else "update"
}
