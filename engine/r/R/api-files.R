# Sees the files that a cached call uses where no build traces them: R's own file functions report while it runs.

file_uses <- c(
  file = "open", gzfile = "open", bzfile = "open", xzfile = "open", zstdfile = "open", unz = "read", parse = "read",
  file.info = "read", file.exists = "probe", dir.exists = "probe", list.files = "list", dir = "list",
  list.dirs = "list", Sys.glob = "glob", file.create = "write", dir.create = "write", file.remove = "write",
  unlink = "write", file.copy = "copy", file.rename = "rename"
)

replace_in_base <- function(functions) {
  for (name in names(functions)) {
    unlockBinding(name, baseenv())
    assign(name, functions[[name]], baseenv())
    lockBinding(name, baseenv())
  }
}

# Returns the functions as they were.
wrap_file_functions <- function() {
  uses <- file_uses[names(file_uses) %in% names(baseenv())]
  originals <- mget(names(uses), baseenv())
  if (is.null(memory$wrapped)) {
    memory$wrapped <- Map(originals, uses, f = function(fun, use) {
      body(fun) <- call("{", as.call(list(see_file_use, use, names(formals(fun)))), body(fun))
      fun
    })
  }
  replace_in_base(memory$wrapped)
  originals
}

see_file_use <- function(use, arguments) {
  if (isTRUE(memory$unwatched)) {
    return(invisible())
  }
  frame <- parent.frame()
  argument <- function(i) eval(if (arguments[[i]] == "...") quote(c(...)) else as.name(arguments[[i]]), frame)
  paths <- argument(1L)
  second <- if (use %in% c("open", "copy", "rename")) argument(2L)
  recursive <- use == "list" && isTRUE(frame$recursive)
  if (is.character(paths)) unwatched(sort_file_use(use, paths, second, recursive))
}

sort_file_use <- function(use, paths, second, recursive) {
  switch(use,
    open = note_paths(c(r = "read", w = "write", a = "write")[substr(second[1L], 1L, 1L)], paths),
    list = note_paths("list", if (recursive) union(paths, list.dirs(paths)) else paths),
    glob = note_paths("list", Sys.glob(dirname(paths))),
    rename = note_paths("write", c(paths, second)),
    copy = {
      note_paths("read", paths)
      note_paths("write", if (all(dir.exists(second))) file.path(second, basename(paths)) else second)
    },
    note_paths(use, paths)
  )
}

file_stamps <- function(paths) {
  found <- unwatched(file.info(as.character(paths), extra_cols = FALSE))
  sprintf("%.0f %.6f %.6f", found$size, as.double(found$mtime), as.double(found$ctime))
}

# Tells each open call. An `access` of NA is a read or a write, whichever the file shows in the end.
note_paths <- function(access, paths) {
  paths <- path.expand(as.character(paths[!is.na(paths) & nzchar(paths) & !paths %in% c("stdin", "clipboard")]))
  paths <- paste0(ifelse(startsWith(paths, "/"), "", paste0(getwd(), "/")), paths)
  for (folder in c(.libPaths(), R.home(), R.home("share"), "/dev", "/proc", "/etc", "/sys")) {
    if (!startsWith(getwd(), folder)) paths <- paths[!startsWith(paths, paste0(folder, "/"))]
  }
  stamps <- file_stamps(paths)
  for (call in memory$calls) {
    new <- !paste(access, paths) %in% paste(call$accesses, call$paths)
    call$accesses <- c(call$accesses, rep(unname(access), sum(new)))
    call$paths <- c(call$paths, paths[new])
    call$stamps <- c(call$stamps, stamps[new])
  }
}

# Compiled code and other programs open files unseen, so a string that is a file's name counts as a use of it.
named_files <- function(strings) {
  strings <- as.character(strings)
  strings <- strings[!is.na(strings) & validEnc(strings) & nchar(strings, "bytes") < 1000L]
  strings <- unique(c(strings, unlist(strsplit(strings, "[[:space:]'\"<>|;]+"))))
  suppressWarnings(unwatched(strings[file.exists(strings) & !dir.exists(strings)]))
}

settle_accesses <- function(call) {
  unsure <- is.na(call$accesses)
  accesses <- as.character(call$accesses)
  accesses[unsure] <- ifelse(call$stamps[unsure] == file_stamps(call$paths[unsure]), "read", "write")
  accesses
}
