# Gives identity to the things inside values that change in place, so that two names for one object stay one object.
#
# Each such thing belongs to a *cell*, which the engine tracks like a hidden variable. A value is saved with references
# to cells in place of the things themselves. There are three kinds:
#   cell    the environments first seen in one value, saved together
#   native  pointers into compiled code; they cannot be saved
#   table   one data.table; it is saved inside each value that holds it, and the copies are merged when fetched

is_cell_id <- function(id) startsWith(id, "<") && any(startsWith(id, c("<cell ", "<native ", "<table ")))

address <- function(object) as.character(list(the$address_of(object)))

new_cell <- function(kind, holder) {
  holder <- sub("^<[a-z]+ (.*) [0-9]+>$", "\\1", holder)
  number <- 1L
  while (!is.null(the$cells[[id <- sprintf("<%s %s %d>", kind, holder, number)]])) number <- number + 1L
  cell_for(id)
}

cell_for <- function(id) {
  cell <- the$cells[[id]]
  if (is.null(cell)) {
    cell <- list2env(list(id = id, kind = sub("^<([a-z]+) .*", "\\1", id), members = list()), parent = emptyenv())
    the$cells[[id]] <- cell
  }
  cell
}

# The owner of a thing is the name under which `serialize` writes it: the kind, the cell and, for an environment, its
# position in the cell and whether a package's code made it. The cell holds on to the thing, so its address stays taken.
enrol <- function(cell, object, at, ids = cell$id) {
  position <- length(cell$members) + 1L
  cell$members[[position]] <- object
  cell$addresses[position] <- at
  detail <- if (cell$kind == "cell") c(position, if (isNamespace(topenv(object))) "foreign" else "own")
  the$owners[[at]] <- c(cell$kind, ids, detail)
}

unload_cell <- function(id) {
  cell <- cell_for(id)
  # A connection that was collected would warn, perhaps in the middle of the document's output.
  if (cell$kind == "native") the$retired <- c(the$retired, cell$members)
  for (at in cell$addresses) forget_key(the$owners, at)
  cell$members <- list()
  cell$addresses <- cell$refs <- cell$probes <- cell$glance <- cell$bindings <- NULL
}

release_cell <- function(id) {
  for (at in the$cells[[id]]$addresses) forget_key(the$owners, at)
  forget_key(the$cells, id)
}

# The cells that `refs` lead to, directly or not.
reachable_cells <- function(refs) {
  found <- list()
  while (length(refs)) {
    cells <- mget(refs, the$cells, ifnotfound = list(NULL))
    found[refs] <- cells
    refs <- setdiff(unlist(lapply(cells, `[[`, "refs")), names(found))
  }
  found[!vapply(found, is.null, NA)]
}

send_item <- function(pipe, kind, id, value = NULL, hook = NULL, refs = NULL) {
  put(pipe, c(kind, id))
  put(pipe, value, hook)
  put(pipe, as.character(refs))
}

send_marker <- function(pipe, cell) {
  send_item(pipe, cell$kind, cell$id)
  cell$id
}

# A saver names the things in one value. Environments that nobody owns yet join `saver$cell`.
new_saver <- function(holder, value, cell = NULL) {
  fields <- list(holder = holder, value = value, cell = cell, inside = !is.null(cell))
  list2env(c(fields, list(fresh = list(), marks = list(), hollow = list())), parent = emptyenv())
}

saver_hook <- function(saver) {
  function(object) {
    owner <- if (is.environment(object)) own_environment(saver, object) else own_pointer(saver, object)
    if (is.null(owner) || (saver$inside && owner[[2L]] == saver$cell$id)) {
      if (!is.null(owner) && !owner[[3L]] %in% saver$recognised) {
        saver$recognised <- c(saver$recognised, owner[[3L]])
        recognise_environment(saver, object)
      }
      return(NULL)
    }
    refs <- switch(owner[[1L]], package = , given = , hollow = NULL, cell = , weak = owner[[2L]], owner[-1L])
    saver$refs <- union(saver$refs, refs)
    owner
  }
}

own_environment <- function(saver, env) {
  if (inherits(env, "srcfile")) {
    return(NULL)
  }
  if (is_scope(env)) {
    return(c("scope", scope_id))
  }
  at <- address(env)
  if (!is.null(saver$hollow[[at]])) {
    saver$is_hollow <- TRUE
    return(c("hollow", saver$hollow[[at]]))
  }
  owner <- if (length(the$stand_ins)) stand_in_owner(saver, env)
  owner <- owner %||% the$owners[[at]] %||% the$package_owners[[at]] %||% hollow_owner(saver, env)
  if (!is.null(owner)) {
    return(owner)
  }
  if (is_ours(env) || is_module_object(env)) {
    recognise_environment(saver, env)
    return(own_native(saver, env, at))
  }
  saver$cell <- saver$cell %||% new_cell("cell", saver$holder)
  enrol(saver$cell, env, at)
}

# Sends one value and the new cells in it. Returns the cells that it refers to.
send_value <- function(pipe, kind, id, value) {
  saver <- new_saver(id, value)
  send_item(pipe, kind, id, value, saver_hook(saver), saver$refs)
  finish_saver(pipe, saver, value)
  if (!is.null(saver$cell)) send_cell(pipe, saver$cell, "cell")
  saver$refs
}

# Some packages keep scratch space in their objects. This is the rest of a cell, if it has such an object.
essence_of <- function(cell) {
  essence <- if (!is.null(the$essence)) the$essence(cell$members)
  if (length(essence)) essence
}

# The engine says of a large cell that it holds no promise. Only compiled code can then change it and not its bindings.
settle_cells <- function(ids) for (id in ids) the$cells[[id]]$bindings <- bindings_of(the$cells[[id]])

bindings_of <- function(cell) {
  lapply(cell$members, function(env) list(contents_of(env), attributes(env), parent.env(env), environmentIsLocked(env)))
}

may_have_changed <- function(cell, is_suspect) {
  if (cell$kind != "cell" || !length(cell$members)) {
    FALSE
  } else if (!is.null(cell$essence)) {
    !is_same(cell$essence, essence_of(cell))
  } else {
    is_suspect || is.null(cell$bindings) || !is_same(cell$bindings, bindings_of(cell))
  }
}

# The list of members must be complete when it is written, and only writing it finds them all.
send_cell <- function(pipe, cell, kind) {
  saver <- new_saver(cell$id, cell$members, cell)
  hook <- saver_hook(saver)
  if (kind == "cell") {
    nowhere <- file(nullfile(), "wb", raw = TRUE)
    put(nowhere, cell$members, hook)
    close(nowhere)
  }
  repeat {
    members <- cell$members
    send_item(pipe, kind, cell$id, members, hook, saver$refs)
    if (length(cell$members) == length(members)) break
  }
  cell$refs <- saver$refs
  cell$essence <- essence_of(cell)
  cell$bindings <- NULL
  finish_saver(pipe, saver, NULL)
}

finish_saver <- function(pipe, saver, value) {
  for (cell in saver$fresh) send_marker(pipe, cell)
  if (isTRUE(saver$is_hollow)) the$seen$hollow <- c(the$seen$hollow, saver$holder)
  if (length(saver$pointers)) add_probe(the$natives[[1L]], value, saver$pointers)
}

# A value that is kept outside variables (in an option, a hook) is hashed with its environments in full. Cells that it
# shares with variables are pinned: fetching a copy of one would part the two.
setting_hook <- function(id) {
  function(object) {
    if (!inherits(object, "srcfile")) {
      pin(object, id)
      output_hook(object)
    }
  }
}

# A native object is used by the code that asks for its `holder`. A cell is looked at after all code.
pin <- function(object, holder) {
  owner <- the$owners[[if (typeof(object) == "externalptr") target_of(object) else address(object)]]
  if (isTRUE(owner[1L] %in% c("cell", "native"))) {
    the$seen$pinned <- union(the$seen$pinned, owner[[2L]])
    if (owner[[1L]] == "cell") the$pinned <- union(the$pinned, owner[[2L]])
    if (owner[[1L]] == "native") the$held[[holder]] <- union(the$held[[holder]], owner[[2L]])
  }
}

output_hook <- function(object) {
  if (identical(object, the$runtime)) {
    "runtime"
  } else if (is.environment(object)) {
    if (is_scope(object)) c("scope", scope_id) else the$package_owners[[address(object)]]
  }
}

find_persistent <- function(owner) {
  switch(owner[[1L]],
    cell = the$cells[[owner[[2L]]]]$members[[as.integer(owner[[3L]])]],
    weak = restore_weak_reference(find_persistent(c("cell", owner[-1L]))),
    hollow = restore_hollow(owner),
    package = package_environment(owner),
    scope = knit_environment(),
    given = the$stand_ins[[as.integer(owner[[2L]])]] %||% emptyenv(),
    table = table_marker(owner[[2L]]),
    emptyenv()
  )
}

restore_bytes <- function(bytes) unserialize(bytes, find_persistent)

# Fetches a variable, with the cells that it needs and the other holders of its tables. If the store cannot give it,
# the engine ends this process, and weaves again with the expressions that make it.
fetch <- function(id) {
  if (the$is_exchanging) {
    # A finalizer has broken into a message, so none can be sent.
    writeLines(id, file.path(the$session, "needed"), useBytes = TRUE)
    quit("no", 70L, runLast = FALSE)
  }
  privately(exchanging({
    if (is_forked()) {
      ask_from_fork("fetch", id, receive_values)
    } else {
      ask(list(op = "fetch", name = id), read = receive_values)
    }
  }))
}

receive_values <- function(pipe) {
  tables <- new_table()
  while (!is.null(item <- unserialize(pipe))) {
    tables$markers <- 0L
    value <- unserialize(pipe, function(owner) {
      if (owner[[1L]] == "table") tables$markers <- tables$markers + 1L
      find_persistent(owner)
    })
    if (is_cell_id(item$name)) receive_cell(item, value, tables) else receive_variable(item, value, tables)
    if (tables$markers > 0L) ask(list(op = "need", name = item$name))
  }
}

receive_cell <- function(item, members, tables) {
  cell <- cell_for(item$name)
  cell$refs <- item$refs
  for (env in members) {
    enrol(cell, env, address(env))
    if (tables$markers > 0L) revive_tables_in(env, tables)
  }
  cell$essence <- essence_of(cell)
}

receive_variable <- function(item, value, tables) {
  if (tables$markers > 0L) value <- revive_tables(value, tables)
  if (is_entry_id(item$name)) {
    return(restore_entry(item$name, value, item$refs))
  }
  slot <- the$slots[[item$name]]
  if (!is.null(slot$decode)) value <- slot$decode(value)
  if (item$unseeded) {
    # Going on from the stored state would repeat the draws of expressions that were reused.
    disarm(slot, value)
    the$real$set.seed(NULL)
    value <- get(slot$name, slot$env)
    arm(slot)
  }
  slot$value <- value
  slot$refs <- item$refs
  slot$live <- TRUE
}
