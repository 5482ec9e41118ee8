# Gives identity to the things inside values that change in place, so that two names for one object stay one object.
#
# Each such thing belongs to a *cell*, which the engine tracks like a hidden variable. A value is saved with references
# to cells in place of the things themselves. There are three kinds:
#   cell    the environments first seen in one value, saved together
#   native  pointers into compiled code; they cannot be saved
#   table   one data.table; it is saved inside each value that holds it, and the copies are merged when fetched

is_cell_id <- function(id) startsWith(id, "<") && any(startsWith(id, c("<cell ", "<native ", "<table ")))

address <- function(object) as.vector(format.default(object))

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
  cell$addresses <- cell$refs <- cell$probes <- NULL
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
new_saver <- function(holder, cell = NULL) {
  list2env(list(holder = holder, cell = cell, inside = !is.null(cell), fresh = list()), parent = emptyenv())
}

saver_hook <- function(saver) {
  function(object) {
    owner <- if (is.environment(object)) own_environment(saver, object) else own_pointer(saver, object)
    if (is.null(owner) || (saver$inside && owner[[2L]] == saver$cell$id)) {
      return(NULL)
    }
    saver$refs <- union(saver$refs, switch(owner[[1L]], package = NULL, cell = owner[[2L]], owner[-1L]))
    owner
  }
}

own_environment <- function(saver, env) {
  if (inherits(env, "srcfile")) {
    return(NULL)
  }
  at <- address(env)
  owner <- the$owners[[at]] %||% package_owner(at)
  if (!is.null(owner)) {
    return(owner)
  }
  if (identical(env, the$runtime) || isTRUE(attr(env, "name", exact = TRUE) %in% search())) {
    return(own_native(saver, env, at))
  }
  saver$cell <- saver$cell %||% new_cell("cell", saver$holder)
  enrol(saver$cell, env, at)
}

own_pointer <- function(saver, pointer) {
  at <- if (typeof(pointer) == "externalptr") address(pointer) else "weak reference"
  if (at %in% c("<pointer: (nil)>", "<pointer: 0x0>", the$class_tag)) {
    NULL
  } else if (is_table_pointer(at)) {
    own_table(saver, pointer)
  } else {
    the$owners[[at]] %||% own_native(saver, pointer, at)
  }
}

# A new pointer may point into any native thing that the expression used, so it joins all of their cells.
own_native <- function(saver, object, at) {
  if (!length(the$natives)) the$natives <- list(new_cell("native", saver$holder))
  saver$pointers <- c(saver$pointers, at)
  enrol(the$natives[[1L]], object, at, vapply(the$natives, `[[`, "", "id", USE.NAMES = FALSE))
}

# Sends one value and the new cells in it. Returns the cells that it refers to.
send_value <- function(pipe, kind, id, value) {
  saver <- new_saver(id)
  send_item(pipe, kind, id, value, saver_hook(saver), saver$refs)
  finish_saver(pipe, saver, value)
  if (!is.null(saver$cell)) send_cell(pipe, saver$cell, "cell")
  saver$refs
}

# The list of members must be complete when it is written, and only writing it finds them all.
send_cell <- function(pipe, cell, kind) {
  saver <- new_saver(cell$id, cell)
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
  finish_saver(pipe, saver, NULL)
}

finish_saver <- function(pipe, saver, value) {
  for (cell in saver$fresh) send_marker(pipe, cell)
  if (length(saver$pointers)) add_probe(the$natives[[1L]], value, saver$pointers)
}

# Sends the native cells that the expression made or may have changed.
send_natives <- function(pipe) {
  for (cell in the$natives) if (probe_changed(cell)) send_marker(pipe, cell)
  the$natives <- list()
}

# A value that is kept outside variables (in an option, a hook) is hashed with its environments in full. Cells that it
# shares with variables are pinned: fetching a copy of one would part the two.
setting_hook <- function(object) {
  if (!is.environment(object) || inherits(object, "srcfile")) {
    return(NULL)
  }
  pin(object)
  output_hook(object)
}

pin <- function(env) {
  owner <- the$owners[[address(env)]]
  if (identical(owner[1L], "cell")) {
    the$seen$pinned <- union(the$seen$pinned, owner[[2L]])
    the$pinned <- union(the$pinned, owner[[2L]])
  }
}

output_hook <- function(object) {
  if (identical(object, the$runtime)) "runtime" else if (is.environment(object)) package_owner(address(object))
}

find_persistent <- function(owner) {
  switch(owner[[1L]],
    cell = the$cells[[owner[[2L]]]]$members[[as.integer(owner[[3L]])]],
    package = package_environment(owner),
    table = table_marker(owner[[2L]]),
    emptyenv()
  )
}

restore_bytes <- function(bytes) unserialize(bytes, find_persistent)

# Fetches a variable, with the cells that it needs and the other holders of its tables. If the store cannot give it,
# the engine ends this process, and weaves again with the expressions that make it.
fetch <- function(slot) {
  privately({
    if (is_forked()) {
      ask_from_fork("fetch", slot$id, receive_values)
    } else {
      ask(list(op = "fetch", name = slot$id), read = receive_values)
    }
  })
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
}

receive_variable <- function(item, value, tables) {
  slot <- the$slots[[item$name]]
  if (tables$markers > 0L) value <- revive_tables(value, tables)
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
