# Observes variables. Between expressions each one is *armed*: an active binding that fires once, notes the access,
# fetches the value from the store if need be, and leaves a plain binding. A *slot* is our record of one variable.

new_slot <- function(id, env = globalenv(), name = id) {
  slot <- new.env(hash = FALSE, parent = emptyenv())
  slot$id <- id
  slot$env <- env
  slot$name <- name
  slot$live <- TRUE
  slot$armed <- slot$touched <- slot$assigned <- slot$locked <- FALSE
  slot$binding <- function(value) if (missing(value)) read_slot(slot, sys.call(-1L)) else write_slot(slot, value)
  the$slots[[id]] <- slot
  if (identical(env, globalenv())) add_global(name)
  slot
}

# The names in the global environment are counted as they come and go, since the length of a table takes a walk.
add_global <- function(name) {
  if (is.null(the$globals[[name]])) the$global_count <- the$global_count + 1L
  the$globals[[name]] <- TRUE
}

forget_global <- function(name) {
  if (!is.null(the$globals[[name]])) the$global_count <- the$global_count - 1L
  forget_key(the$globals, name)
}

drop_slot <- function(slot) {
  forget_key(the$slots, slot$id)
  if (identical(slot$env, globalenv())) forget_global(slot$name)
}

is_bound <- function(slot) exists(slot$name, slot$env, inherits = FALSE)

unbind <- function(slot) slot$locked <- the$remove_binding(slot$name, slot$env)

arm <- function(slot) {
  unbind(slot)
  the$bind_function(slot$name, slot$binding, slot$env)
  if (slot$locked) lockBinding(slot$name, slot$env)
  slot$armed <- TRUE
  slot$touched <- slot$assigned <- FALSE
}

disarm <- function(slot, value) {
  unbind(slot)
  assign(slot$name, value, slot$env)
  if (slot$locked) lockBinding(slot$name, slot$env)
  slot$armed <- FALSE
}

touch <- function(slot) {
  if (!slot$touched) {
    slot$touched <- TRUE
    the$touched[[length(the$touched) + 1L]] <- slot
  }
}

note_read <- function(id) the$seen$reads[[length(the$seen$reads) + 1L]] <- id

read_slot <- function(slot, caller) {
  caller <- if (is.call(caller)) all.names(caller[[1L]])
  if (!slot$live) fetch(slot$id)
  if (is_forked()) {
    note("reads", slot$id)
  } else if (slot$id == ".Random.seed" && "set.seed" %in% caller) {
    note_seeding()
  } else if (slot$id == ".Random.seed" && is_glimpse(caller)) {
    return(slot$value)
  } else if (!slot$touched) {
    note_read(slot$id)
  }
  touch(slot)
  if (!is.null(slot$active)) slot$active() else if (stays_armed(slot)) slot$value else release(slot, caller)
}

# The engine takes the code to use only some entries of this list, unless we see a package ask for it by name.
stays_armed <- function(slot) {
  if (!slot$id %in% the$parted || !is.null(slot$promise) || !is_listening()) {
    return(FALSE)
  }
  # Above this frame are those of `read_slot` and of the binding.
  at <- sys.nframe() - 3L
  if (is_named_by_package(slot$name, at)) hear_of("asked", slot$name)
  (the$seen$glances <- sum(the$seen$glances, 1L)) < 50L
}

is_named_by_package <- function(name, at) {
  fun <- if (at > 0L) sys.function(at)
  is_foreign <- typeof(fun) == "closure" && !is_authors_frame(environment(fun))
  is_foreign && !has_binding(sys.frame(at), name) && name %in% all.names(body(fun))
}

# For a variable that only the engine has. It ends this process if what made that was reused.
read_hidden <- function(id) {
  fetch(id)
  if (is_forked()) note("reads", id) else note_read(id)
}

release <- function(slot, caller) {
  value <- if (is.null(slot$promise)) slot$value else slot$promise$value
  if (!is.null(slot$promise)) {
    slot$promise <- NULL
    slot$assigned <- TRUE
  }
  # These two walk the environment's hash table, which must not change under them.
  if (any(caller %in% c("as.list.environment", "eapply"))) slot$value <- value else disarm(slot, value)
  value
}

write_slot <- function(slot, value) {
  if (!is.null(slot$active)) {
    note_read(slot$id)
    touch(slot)
    return(slot$active(value))
  }
  if (slot$id == ".Random.seed") note_generator_assigned()
  if (!slot$touched) slot$refs <- NULL
  touch(slot)
  slot$assigned <- slot$live <- TRUE
  slot$value <- slot$promise <- NULL
  disarm(slot, value)
}

# The author's own promises and active bindings stay unevaluated behind a slot, which sees who uses them.
claim_slot <- function(name, env = globalenv()) {
  id <- global_id(name)
  slot <- if (is_scope(env)) local_slot(name) else the$slots[[id]] %||% new_slot(id, name = name)
  slot$value <- slot$promise <- slot$active <- NULL
  slot$live <- TRUE
  arm(slot)
  the$claimed[[slot$id]] <- slot
  slot
}

assign_promise <- function(x, value, eval.env = parent.frame(1), assign.env = parent.frame(1)) { # nolint
  target <- assign.env
  if (identical(target, globalenv()) || is_scope(target)) {
    slot <- claim_slot(x, target)
    target <- slot$promise <- new_table()
    x <- "value"
  }
  do.call(the$real$delayedAssign, list(x, substitute(value), eval.env, target))
}

bind_actively <- function(sym, fun, env) {
  if (!identical(env, globalenv()) && !is_scope(env)) {
    return(the$real$makeActiveBinding(sym, fun, env))
  }
  slot <- claim_slot(as.character(sym), env)
  slot$active <- fun
  invisible()
}

# The methods package keeps its tables in the global environment and changes them in place. They are compared as a
# setting, not armed.
is_metadata <- function(name) startsWith(name, ".__") | name == ".requireCachedGenerics"

# Finds the names that appeared or vanished without any binding firing, and touches their slots. `targets` are the
# names that the code visibly assigns: when they account for the new size, no search is needed.
find_unnoticed <- function(targets) {
  if (!is.null(the$scope)) find_locals()
  global <- globalenv()
  for (name in targets) if (is.null(the$globals[[name]]) && exists(name, global, inherits = FALSE)) adopt(name)
  if (raised("removed") || length(global) != the$global_count) compare_names()
}

compare_names <- function() {
  present <- names(globalenv())
  known <- names(the$globals)
  for (name in sort(present[!present %in% known], method = "radix")) adopt(name)
  remains <- known %in% present
  for (name in known[!remains]) {
    if (is_metadata(name)) forget_global(name) else touch(the$slots[[global_id(name)]])
  }
  if (raised("removed")) find_replaced(known[remains & !is_metadata(known)], globalenv())
}

adopt <- function(name) {
  if (is_metadata(name)) {
    add_global(name)
    the$metadata <- c(the$metadata, name)
  } else {
    slot <- new_slot(global_id(name), name = name)
    slot$assigned <- TRUE
    if (bindingIsActive(name, globalenv())) claim_foreign_binding(name, globalenv()) else touch(slot)
  }
}

# Removed and made again, all within one expression.
find_replaced <- function(names, env) {
  for (name in names[!vapply(names, bindingIsActive, NA, env)]) {
    slot <- the$slots[[if (is_scope(env)) name else global_id(name)]]
    if (slot$armed) {
      slot$armed <- FALSE
      slot$assigned <- slot$live <- TRUE
      slot$active <- slot$promise <- NULL
      touch(slot)
    }
  }
}

claim_foreign_binding <- function(name, env) bind_actively(name, activeBindingFunction(name, env), env)

is_same <- function(old, new) {
  identical(
    old, new,
    num.eq = FALSE, single.NA = FALSE, attrib.as.set = FALSE, ignore.bytecode = FALSE, ignore.srcref = FALSE
  )
}

# Sends what became of each touched variable, and arms it again. Returns the names that are gone.
send_variables <- function(pipe, recheck) {
  touched <- the$touched
  claimed <- the$claimed
  the$touched <- the$claimed <- list()
  gone <- character()
  # The engine must hear of a template's variable before it hears of the global one that this hides.
  locals <- if (!is.null(the$scope)) Filter(is_local, c(touched, claimed))
  if (length(locals)) touched <- touched[order(!vapply(touched, is_local, NA))]
  for (slot in touched) {
    if (is_bound(slot)) {
      if (is_missing_argument(slot)) claimed[[slot$id]] <- hold_missing_argument(slot)
      if (is.null(slot$active) && is.null(slot$promise)) send_variable(pipe, slot, recheck, touched)
      arm(slot)
    } else {
      gone <- c(gone, slot$id)
      drop_slot(slot)
    }
  }
  for (slot in claimed) send_claimed(pipe, slot)
  note_locals(locals, gone)
  gone
}

note_locals <- function(locals, gone) {
  for (slot in locals) if (slot$id %in% gone) bare_global(slot$id) else the$seen$locals <- c(the$seen$locals, slot$id)
}

is_missing_argument <- function(slot) {
  value <- if (!slot$armed) mget(slot$name, slot$env)
  is.name(value[[1L]]) && !nzchar(value[[1L]])
}

# No variable of ours can hold R's marker of a missing argument, so a function gives it.
hold_missing_argument <- function(slot) {
  slot$value <- NULL
  slot$active <- function(value) {
    if (missing(value)) {
      return(formals(identity)[[1L]])
    }
    slot$active <- NULL
    write_slot(slot, value)
  }
  slot
}

send_claimed <- function(pipe, slot) {
  if (!is.null(slot$active)) slot$refs <- send_marker(pipe, new_cell("native", slot$id))
  if (!is.null(slot$active) || !is.null(slot$promise)) send_item(pipe, "unstored", slot$id, refs = slot$refs)
}

send_variable <- function(pipe, slot, recheck, touched) {
  value <- if (slot$armed) slot$value else get(slot$name, slot$env, inherits = FALSE)
  changed <- slot$assigned || !is_same(slot$value, value)
  slot$value <- value
  if (changed) {
    if (length(touched) > 1L || length(the$seen$data)) note_alias(slot, value, touched)
    slot$anchored <- isTRUE(slot$transient) || belongs_to_methods(value)
  }
  if (isTRUE(slot$anchored)) {
    slot$refs <- NULL
    if (changed) send_item(pipe, "unstored", slot$id)
  } else if (changed || recheck) {
    send_content(pipe, slot, value, if (changed) "variable" else "recheck")
  }
}

send_content <- function(pipe, slot, value, kind) {
  if (is.null(the$inside) || kind == "recheck" || !send_in_short(pipe, slot, value)) {
    slot$refs <- send_value(pipe, kind, slot$id, if (is.null(slot$encode)) value else slot$encode(value))
  }
}

# Generics and class generators belong to the tables of the methods package, and mean nothing apart from them.
belongs_to_methods <- function(value) {
  raised("classes") && isS4(value) && is.function(value)
}

# Leaves variables and cells to be fetched when they are next read.
unload <- function(ids) {
  for (id in ids) {
    if (!startsWith(id, "<")) {
      unload_variable(id, id)
    } else if (is_cell_id(id)) {
      unload_cell(id)
    } else if (!is.null(the$slots[[id]]) || startsWith(id, "<outer ")) {
      unload_variable(id, substring(id, 8L, nchar(id) - 1L))
    }
  }
}

unload_variable <- function(id, name) {
  slot <- the$slots[[id]]
  if (is.null(slot)) {
    slot <- new_slot(id, name = name)
  } else {
    slot$value <- slot$refs <- slot$promise <- slot$active <- slot$anchored <- NULL
  }
  slot$live <- FALSE
  if (!slot$armed) arm(slot)
}

discard <- function(ids) {
  for (id in ids) {
    if (is_cell_id(id)) {
      release_cell(id)
    } else if (is_entry_id(id)) {
      if (!is.null(the$entries[[id]])) restore_entry(id)
    } else if (!is.null(slot <- the$slots[[id]])) {
      unbind(slot)
      drop_slot(slot)
      if (is_local(slot)) bare_global(id)
    }
  }
}
