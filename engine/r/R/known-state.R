# Applies what `inst/known.yaml` says of the state of packages, and holds the part of that which takes code to say.

is_passed_over <- function(package) package %in% the$job$known$passed_over

known_scratch <- function(package) as.character(the$job$known$scratch[[package]])

# The environment of a function from memoise has this.
memoised_marker <- "_f_hash"

# Runs once `package` has loaded.
meet_package <- function(package, namespace) {
  known <- the$job$known
  meet_places(package, namespace)
  for (armed in known$armed[[package]]) {
    arm_entries(package, namespace[[armed$place]], armed$names, armed$may_be_absent, transient = armed$transient)
  }
  for (name in known$notices[[package]]) watch_notices(package, namespace, name)
  meet_renderer(package, namespace)
  for (meet in known$meet[[package]]) the$runtime[[meet]](namespace)
}

meet_grid <- function(namespace) {
  lay_wire(namespace, "C_gridDirty", on_drawing)
  the$grob_counter <- if (is.function(namespace$grobAutoName)) environment(namespace$grobAutoName)
  the$grob_count <- the$grob_counter$index
}

meet_parallel <- function(namespace) lay_wire(namespace, "C_mc_fork", on_forking)

# purrr's maps look their compiled routine up once all else is ready.
meet_purrr <- function(namespace) {
  for (name in c("map_impl", "map2_impl", "pmap_impl")) {
    lay_wire(namespace, name, function(wire) {
      if (!is.null(the$all_observers$map)) {
        tighten(wire)
        take_purrr_map(namespace)
      }
    })
  }
}

meet_tinytex <- function(namespace) if (!the$job$portable) intercept_commands(typeset)

# Every `+` sets the last plot, and few expressions read it, so it is not worth saving.
meet_ggplot2 <- function(namespace) {
  last_plot <- namespace$.store$get
  if (is.function(last_plot)) arm_entries("ggplot2", environment(last_plot), ".last_plot", transient = TRUE)
}

# Each plot replaces what lattice remembers of the last one, so that counts only for code that asks outside a plot.
meet_lattice <- function(namespace) {
  plot <- namespace$plot.trellis
  if (is.function(plot) && is.function(namespace$lattice.getStatus)) {
    for (name in c("lattice.status", "last.object")) ignore_scratch(namespace$.LatticeEnv, "lattice", name)
    lay_wire(namespace, "lattice.getStatus", function(wire) {
      is_plot <- function(frame) identical(sys.function(frame), plot)
      if (!any(vapply(seq_len(sys.nframe()), is_plot, NA))) read_hidden("<lattice last.object>")
    })
  }
}

meet_data_table <- function(namespace) {
  arm_entries("data.table", namespace$.global, "print", encode = name_silenced_table, decode = find_silenced_table)
  for (routine in grep(reading_routines, grep("^C", names(namespace), value = TRUE), value = TRUE, invert = TRUE)) {
    lay_wire(namespace, routine, flag_wire(if (routine %in% in_place_routines) "in_place" else "look_again"))
  }
}

# data.table's routines that change their arguments, and those that never do. After any other, we look.
in_place_routines <- c(
  "Cassign", "Csetattrib", "Creorder", "Csetcolorder", "Csetcharvec", "Csetlevels", "Csetlistelt", "CnafillR", "Csetrev"
)
reading_routines <- paste0(
  "^C(address|alloccolwrapper|between|bmerge|chin|chmatch|chmatchdup|colnamesInt|convertNegAndZeroIdx|copy|fastmean|",
  "fcaseR|fcast|fifelseR|fmelt|forder|forderReuseSorting|frank|freadR|fsorted|fwriteR|getDTthreads|gforce|",
  "g(first|last|head|tail|max|min|mean|median|sd|sum|var|prod)|isOrderedSubset|isReal.*|rbindlist|rleid|",
  "selfrefokwrapper|shallowwrapper|shift|subsetDT|subsetVector|truelength|uniqlengths|uniqlist|vecseq|whichwrapper)$"
)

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

# Entries of a package's state are armed like global variables, so that only their real readers depend on them.
arm_entries <- function(package, env, names, may_be_absent = FALSE, ...) {
  if (!is.environment(env) || environmentIsLocked(env)) {
    return(invisible())
  }
  if (may_be_absent) for (name in setdiff(names, names(env))) assign(name, NULL, env)
  place <- the$place_at[[address(env)]]
  if (!is.null(place)) ignore_entries(place, names)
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
  ignore_scratch(table, package)
  lay_wire(namespace, name, function(wire) {
    given <- holder[[name]]
    for (id in setdiff(names(given), names(table))) table[[id]] <- given[[id]] %||% Sys.time()
    the$seen$notices <- c(the$seen$notices, copy_out)
  })
}
