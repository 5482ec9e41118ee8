# What we know about particular packages: where they keep state, and how to look into their native objects.
# Other packages get the general treatment in places.R.

# Their methods are not searched for state: scratch space in them would make unrelated work stale.
plain_methods <- c(
  "cli", "data.table", "dplyr", "ggplot2", "glue", "htmltools", "htmlwidgets", "lattice", "Matrix", "pillar", "purrr",
  "R6", "rlang", "stringr", "tibble", "tidyr", "tidyselect", "vctrs"
)

# Runs once `package` has loaded.
meet_package <- function(package, namespace) {
  switch(package,
    ggplot2 = {
      arm_entries(package, namespace$ggplot_global, c("theme_current", "element_tree"))
      # Every `+` sets the last plot, and few expressions read it, so it is not worth saving.
      if (is.function(namespace$.store$get)) {
        arm_entries(package, environment(namespace$.store$get), ".last_plot", transient = TRUE)
      }
    },
    htmlwidgets = if (is.environment(state <- namespace$.globals)) {
      # Widgets take their ids from a generator of their own, which is not there until the first one is shown.
      state$idSeed <- state$idSeed # nolint
      arm_entries(package, state, "idSeed")
    },
    lifecycle = watch_notices(package, namespace, "deprecation_env"),
    rlang = for (name in c("warning_freq_env", "message_freq_env")) watch_notices(package, namespace, name),
    lattice = arm_entries(package, namespace$.LatticeEnv, c("lattice.theme", "lattice.options")),
    grid = {
      lay_wire(namespace, "C_gridDirty", on_drawing)
      the$grob_counter <- if (is.function(namespace$grobAutoName)) environment(namespace$grobAutoName)
      the$grob_count <- the$grob_counter$index
    },
    data.table = {
      arm_entries(package, namespace$.global, "print", encode = name_silenced_table, decode = find_silenced_table)
      for (routine in in_place_routines) lay_wire(namespace, routine, flag_wire("in_place"))
    }
  )
}

in_place_routines <- c(
  "Cassign", "Csetattrib", "Creorder", "Csetcolorder", "Csetcharvec", "Csetlevels", "Csetlistelt", "CnafillR", "Csetrev"
)

# Entries of a package's state are armed like global variables, so that only their real readers depend on them.
arm_entries <- function(package, env, names, ...) {
  if (!is.environment(env) || environmentIsLocked(env)) {
    return(invisible())
  }
  the$known_places <- c(the$known_places, env)
  for (name in intersect(names, names(env))) {
    slot <- list2env(list(...), new_slot(sprintf("<%s %s>", package, name), env, name))
    slot$value <- env[[name]]
    arm(slot)
  }
}

# Some warnings are given once in a session, and a table deep inside the package says which have been. A variable
# stands for its entries, without their times: the expression that looks at the table reads and writes that.
watch_notices <- function(package, namespace, name) {
  table <- namespace[[name]]
  if (!is.environment(table)) {
    return(invisible())
  }
  holder <- new_table()
  copy_out <- function() {
    holder[[name]] <- lapply(read_place(table), function(entry) if (!inherits(entry, "POSIXct")) entry)
  }
  copy_out()
  arm_entries(package, holder, name)
  the$known_places <- c(the$known_places, table)
  lay_wire(namespace, name, function(wire) {
    given <- holder[[name]]
    for (id in setdiff(names(given), names(table))) table[[id]] <- given[[id]] %||% Sys.time()
    the$seen$notices <- c(the$seen$notices, copy_out)
  })
}

# After `:=`, data.table remembers the table's address in order to skip its next printing. What outlives the process
# is the name of the variable at that address.
name_silenced_table <- function(at) {
  if (nzchar(at)) {
    for (slot in as.list(the$slots, all.names = TRUE, sorted = TRUE)) {
      value <- if (slot$armed || !is_bound(slot)) slot$value else get(slot$name, slot$env)
      if (is.list(value) && data.table::address(value) == at) {
        return(slot$id)
      }
    }
  }
  ""
}

find_silenced_table <- function(id) {
  slot <- if (nzchar(id)) the$slots[[id]]
  if (is.null(slot) || !slot$live) "" else data.table::address(slot$value)
}

# Any use of a native cell counts as a change, unless probes cover all of its pointers and show none.
add_probe <- function(cell, value, pointers) {
  nodes <- xml_nodes(value)
  covered <- unlist(lapply(nodes, function(node) lapply(unclass(node), address)))
  if (!all(pointers %in% covered)) cell$opaque <- TRUE
  for (node in nodes) {
    document <- address(node$doc)
    if (is.null(cell$probes[[document]])) cell$probes[[document]] <- xml2::xml_root(node)
  }
}

xml_nodes <- function(value) {
  if (inherits(value, "xml_node")) {
    list(value)
  } else if (typeof(value) == "list" && isNamespaceLoaded("xml2")) {
    unlist(lapply(unname(unclass(value)), xml_nodes), recursive = FALSE)
  }
}

probe_changed <- function(cell) {
  if (isTRUE(cell$opaque) || is.null(cell$probes)) {
    return(TRUE)
  }
  before <- cell$content
  cell$content <- tryCatch(lapply(cell$probes, as.character), error = function(condition) NULL)
  is.null(before) || !identical(before, cell$content)
}
