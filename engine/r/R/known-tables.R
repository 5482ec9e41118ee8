# data.tables, which change in place although they are lists. Each carries a pointer to itself, and that pointer is
# how `serialize` shows them to us.

is_table_pointer <- function(at) {
  isNamespaceLoaded("data.table") && at == paste0("<pointer: ", data.table::address(NULL), ">")
}

own_table <- function(saver, pointer) {
  at <- data.table::address(pointer)
  owner <- the$owners[[at]]
  if (is.null(owner)) {
    cell <- new_cell("table", saver$holder)
    saver$fresh <- c(saver$fresh, cell)
    owner <- enrol(cell, pointer, at)
  }
  owner
}

# A change through one holder of a table is a change to all of them. Touches the variables among them, and returns
# the cells.
touch_other_holders <- function(cells) {
  tables <- names(cells)[vapply(cells, function(cell) cell$kind == "table", NA)]
  holds <- function(holder) any(holder$refs %in% tables)
  if (!length(tables)) {
    return(list())
  }
  for (slot in Filter(holds, as.list(the$slots, all.names = TRUE, sorted = TRUE))) touch(slot)
  Filter(holds, as.list(the$cells, sorted = TRUE))
}

# Stands in for the pointer of a fetched table until `revive_tables` meets it.
table_marker <- function(id) structure(new_pointer(), table = id)

# Gives each table in `value` a pointer and spare columns again. `tables` holds those revived in this fetch, so that
# holders of one table get one object.
revive_tables <- function(value, tables) {
  if (typeof(value) != "list") {
    return(value)
  }
  id <- attr(attr(value, ".internal.selfref", exact = TRUE), "table", exact = TRUE)
  before <- tables$markers
  parts <- unclass(value)
  for (i in which(vapply(parts, is.list, NA))) if (tables$markers > 0L) parts[[i]] <- revive_tables(parts[[i]], tables)
  if (tables$markers < before) value <- `oldClass<-`(parts, oldClass(value))
  if (is.null(id)) value else revive_table(value, id, tables)
}

revive_table <- function(value, id, tables) {
  tables$markers <- tables$markers - 1L
  data.table::setattr(value, ".internal.selfref", new_pointer())
  if (inherits(value, "data.table")) {
    extras <- attributes(value)
    value <- data.table::setalloccol(value)
    for (name in setdiff(names(extras), names(attributes(value)))) data.table::setattr(value, name, extras[[name]])
  }
  for (twin in tables[[id]]) {
    if (identical(twin, value)) {
      return(twin)
    }
  }
  tables[[id]] <- c(tables[[id]], list(value))
  pointer <- attr(value, ".internal.selfref")
  if (inherits(value, "data.table")) enrol(cell_for(id), pointer, data.table::address(pointer))
  value
}

revive_tables_in <- function(env, tables) {
  for (name in names_in(env)) {
    # `substitute` gives a value, or the code of a promise, which must not be forced.
    value <- if (!bindingIsActive(name, env) && name != "...") list(do.call(substitute, list(as.name(name), env)))
    if (is.list(value[[1L]])) {
      revived <- revive_tables(value[[1L]], tables)
      rebind(env, name, function() assign(name, revived, env))
    }
  }
}
