# What we know about particular packages. It only saves time: with no entry here, or with one whose names the installed
# version lacks, a package's state and pointers get the general treatment of entries.R and pointers.R.

# Their places are not compared. knitr's state is followed through context.R, that of methods through
# `classes_changed`, and the others keep only caches.
is_passed_over <- function(package) {
  package %in% c("compiler", "evaluate", "highr", "knitr", "methods", "orchestrate", "parallelly")
}

# State that no result depends on: caches, stacks of calls, and what is set before each use. Each is a name in the
# namespace, or "name$entry" for one entry of the environment that it holds.
known_scratch <- list(
  # The hooks, the libraries, the options of devices and parallel's stream are settings: see settings.R.
  base = c(".AutoloadEnv", ".dynLibs", ".libPaths", ".sys.timezone", ".userHooksEnv"),
  grDevices = ".PSenv",
  grid = c("grobAutoName", "vpAutoName"),
  parallel = "RNGenv",
  cli = c(
    "cliappenv$stack", "clienv$notaconsole", "clienv$re_bad_char_width", "clienv$re_bad_char_width_fix", "new_uuid",
    "random_id"
  ),
  dbplyr = "sql_context",
  dplyr = "context_env",
  # Its workers keep nothing from one future to the next, and start again when they are needed.
  future = c(
    ".package$futureCounter", "ClusterRegistry", "FutureRegistry", "FutureResult", "getSysCalls",
    "immediateConditionsPath", "importParallel", "makeExpression", "session_uuid"
  ),
  ggplot2 = "descent_cache",
  htmltools = "withPrivateSeed",
  lubridate = ".locale_reg_cache",
  matrixStats = "validateVarsCenterFormula",
  metafor = c(".metafor$iteration", ".metafor$rma.mv"),
  pillar = "num_colors",
  rlang = c(".rlang_cli_has_cli", "has_cli_format", "has_cli_inline"),
  rmarkdown = c(".globals$level", ".perf_timers", "metadata"),
  # Only `terraOptions` changes the last, and is taken for a setter.
  terra = c(".terra_environment$devs", ".terra_environment$RStudio_warned", ".terra_environment$options"),
  tidyselect = "vars_env",
  timeDate = "tzdb_cache",
  vctrs = "sf_env"
)

# Options in which cpp11 keeps its own workings. Whichever compiled call comes first sets them.
scratch_options <- c("cpp11_preserve_env", "cpp11_preserve_xptr", "cpp11_should_unwind_protect")

# The classes of pointers that no use changes, with the package whose functions might. Routines are judged by the
# library that they come from.
constant_classes <- c(`magick-image` = "magick", NativeSymbol = "routines")

# The environment of a function from memoise has this.
memoised_marker <- "_f_hash"

# Runs once `package` has loaded.
meet_package <- function(package, namespace) {
  meet_places(package, namespace)
  switch(package,
    ggplot2 = {
      arm_entries(package, namespace$ggplot_global, c("theme_current", "element_tree"))
      # Every `+` sets the last plot, and few expressions read it, so it is not worth saving.
      if (is.function(namespace$.store$get)) {
        arm_entries(package, environment(namespace$.store$get), ".last_plot", transient = TRUE)
      }
    },
    dbplyr = arm_entries(package, namespace$the, "last_sql", transient = TRUE, may_be_absent = TRUE),
    # Widgets take their ids from a generator of their own, which is not there until the first one is shown.
    htmlwidgets = arm_entries(package, namespace$.globals, "idSeed", may_be_absent = TRUE),
    lifecycle = watch_notices(package, namespace, "deprecation_env"),
    rlang = {
      arm_entries(package, namespace$the, "last_error", transient = TRUE, may_be_absent = TRUE)
      for (name in c("warning_freq_env", "message_freq_env", "deprecation_env")) watch_notices(package, namespace, name)
    },
    lattice = meet_lattice(namespace),
    grid = {
      lay_wire(namespace, "C_gridDirty", on_drawing)
      the$grob_counter <- if (is.function(namespace$grobAutoName)) environment(namespace$grobAutoName)
      the$grob_count <- the$grob_counter$index
    },
    parallel = lay_wire(namespace, "C_mc_fork", on_forking),
    data.table = {
      arm_entries(package, namespace$.global, "print", encode = name_silenced_table, decode = find_silenced_table)
      for (routine in grep(reading_routines, grep("^C", names(namespace), value = TRUE), value = TRUE, invert = TRUE)) {
        lay_wire(namespace, routine, flag_wire(if (routine %in% in_place_routines) "in_place" else "look_again"))
      }
    }
  )
  meet_pointers(package, namespace)
}

# Each plot replaces what lattice remembers of the last one, so that counts only for code that asks outside a plot.
meet_lattice <- function(namespace) {
  arm_entries("lattice", namespace$.LatticeEnv, c("lattice.theme", "lattice.options"))
  plot <- namespace$plot.trellis
  if (is.function(plot) && is.function(namespace$lattice.getStatus)) {
    for (name in c("lattice.status", "last.object")) ignore_scratch(namespace$.LatticeEnv, "lattice", name)
    lay_wire(namespace, "lattice.getStatus", function(wire) {
      is_plot <- function(frame) identical(sys.function(frame), plot)
      if (!any(vapply(seq_len(sys.nframe()), is_plot, NA))) read_hidden("<lattice last.object>")
    })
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

# Teaches pointers.R a package's pointers.
meet_pointers <- function(package, namespace) {
  has <- function(...) all(vapply(c(...), has_binding, NA, env = namespace))
  recognise <- switch(package,
    fastmap = recognise_map,
    igraph = {
      if (has("weak_ref_key", "make_weak_ref")) {
        the$weak_key <- function(reference) if (is_graph(key <- namespace$weak_ref_key(reference))) key
      }
      recognise_graph
    },
    lme4 = if (has("isNullExtPtr")) recognise_mixed_model,
    rstan = if (guard_function(namespace, "is_sfinstance_valid", has_real_sampler)) recognise_sampler,
    terra = recognise_spatial,
    TMB = if (has("isNullPointer")) {
      the$essence <- without_tapes
      recognise_tapes
    }
  )
  the$recognisers <- c(the$recognisers, recognise)
  if (package == "vroom") meet_vroom(namespace)
}

recognise_map <- function(saver, env) if (has_binding(env, "ensure_restore_map")) mark(saver, env$key_idx_map, "loose")

recognise_graph <- function(saver, env) if (is_graph(env)) mark(saver, env$igraph, "loose")

recognise_mixed_model <- function(saver, env) {
  class <- if (has_binding(env, ".->Ptr")) class(.subset2(env, ".self"))
  if (any(class %in% c("merPredD", "lmerResp", "glmResp", "nlsResp"))) mark(saver, .subset2(env, ".->Ptr"), "loose")
}

recognise_sampler <- function(saver, env) {
  sampler <- if (has_binding(env, "stan_fit_instance")) attr(env$stan_fit_instance, ".xData")
  if (is.environment(sampler) && is_module_object(sampler)) saver$hollow[[address(sampler)]] <- c("object", "stan")
}

recognise_spatial <- function(saver, env) {
  class <- if (is_module_object(env)) class(.subset2(env, ".self"))
  if (any(class %in% paste0("Rcpp_Spat", c("Extent", "Raster", "Vector")))) mark(saver, env, "constant", "terra")
}

recognise_tapes <- function(saver, env) {
  tapes <- if (is_taped_model(env) || is_taped_hessian(env)) contents_of(env)
  for (tape in tapes[names(tapes) %in% tape_names]) mark(saver, tape$ptr, "loose")
}

tape_names <- c("ADFun", "ADGrad", "ADHess", "Fun")

is_taped_model <- function(env) has_binding(env, "retape") && has_binding(env, "ADFun")

is_taped_hessian <- function(env) has_binding(env, "ADHess") && has_binding(env, "Hrandom")

# A model of TMB's makes its tapes again as they are needed, and fills in a report before each reading of it.
without_tapes <- function(members) {
  models <- Filter(is_taped_model, members)
  reports <- vapply(models, function(model) address(model$reportenv), "")
  is_kept <- function(env) !is_taped_hessian(env) && !address(env) %in% reports
  lapply(if (length(models)) Filter(is_kept, members), function(env) {
    contents <- contents_of(env)
    if (is_taped_model(env)) contents[c(tape_names, "spHess", "L.created.by.newton", "atomic")] <- NULL
    contents[order(as.character(names(contents)), method = "radix")]
  })
}

is_graph <- function(env) is.environment(env) && has_binding(env, "myid")

has_real_sampler <- function(fit) {
  sampler <- attr(get0("stan_fit_instance", attr(fit, ".MISC"), inherits = FALSE), ".xData")
  is.null(sampler) || is.null(the$hollow[[address(sampler)]])
}

# A table from readr or vroom points to the problems that were met in reading it.
meet_vroom <- function(namespace) {
  problems_of <- namespace$vroom_errors_
  is_real <- function(pointer) is.null(the$hollow[[address(pointer)]]) || !is_empty_pointer(target_of(pointer))
  if (guard_function(namespace, "vroom_errors_", is_real)) {
    the$finders <- c(the$finders, function(saver, table) {
      pointer <- if (inherits(table, "tbl_df")) attr(table, "problems", exact = TRUE)
      if (typeof(pointer) == "externalptr" && !is_empty_pointer(target_of(pointer))) {
        # Columns that are read lazily add their problems then.
        namespace$vroom_materialize(table, FALSE)
        make_hollow(pointer, c("pointer", sort(do.call(paste, unclass(problems_of(pointer))), method = "radix")))
      }
    })
  }
}

# Entries of a package's state are armed like global variables, so that only their real readers depend on them.
arm_entries <- function(package, env, names, ..., may_be_absent = FALSE) {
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

xml_nodes <- function(value) {
  if (inherits(value, "xml_node")) {
    list(value)
  } else if (typeof(value) == "list" && isNamespaceLoaded("xml2")) {
    unlist(lapply(unname(unclass(value)), xml_nodes), recursive = FALSE)
  }
}
