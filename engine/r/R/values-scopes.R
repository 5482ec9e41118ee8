# A script may render a template in an environment of its own: a new one, or the frame of a function. That *scope* is
# then observed as the global environment is. Its variables go by their plain names, and a global one that they hide by
# "<outer NAME>". What the scope held before, and the frames around it, count together as the variable "<frames>".

scope_id <- "<scope>"

# Where the code of chunks is observed.
knit_environment <- function() the$scope$env %||% globalenv()

is_scope <- function(env) !is.null(the$scope) && identical(env, the$scope$env)

is_local <- function(slot) !is.null(slot) && is_scope(slot$env)

outer_id <- function(name) sprintf("<outer %s>", name)

global_id <- function(name) if (!is.null(the$scope) && is_local(the$slots[[name]])) outer_id(name) else name

move_slot <- function(old, new) {
  slot <- the$slots[[old]]
  if (!is.null(slot)) {
    forget_key(the$slots, old)
    slot$id <- new
    the$slots[[new]] <- slot
  }
}

local_slot <- function(name) {
  if (is_local(the$slots[[name]])) {
    return(the$slots[[name]])
  }
  move_slot(name, outer_id(name))
  the$scope$given[[name]] <- NULL
  the$scope$locals[[name]] <- new_slot(name, the$scope$env)
}

# Call once a local variable's slot has gone.
bare_global <- function(name) {
  the$scope$locals[[name]] <- NULL
  move_slot(outer_id(name), name)
}

# Reused expressions have changed the variables `ids`, of which `locals` are now the scope's.
place_locals <- function(ids, locals) {
  discard(Filter(function(id) is_local(the$slots[[id]]), setdiff(ids, locals)))
  for (name in locals) local_slot(name)
}

# Whether code that runs in `env` finds only its own variables, or what a package has.
is_top <- function(env) identical(env, emptyenv()) || identical(topenv(env, NULL), env) || nzchar(search_name(env))

open_scope <- function(env) {
  if (is_top(env) || environmentIsLocked(env)) {
    return(invisible())
  }
  given <- contents_of(env)
  scope <- the$scope <- list2env(parent = emptyenv(), list(
    env = env, given = given, others = setdiff(names_in(env), names(given)), locals = list(),
    is_held = !is.null(the$owners[[address(env)]])
  ))
  the$all_observers$scope <- TRUE
  frames <- if (!is_top(parent.env(env))) list(parent.env(env))
  if (length(names_in(env))) {
    # The promises among them are shared, so the copy shows when one is forced.
    copy <- new_table()
    for (name in c(names(given), intersect(scope$others, "..."))) the$copy_binding(name, env, copy)
    frames <- c(frames, copy)
  }
  if (length(frames)) {
    scope$frames <- new_slot("<frames>", list2env(list(frames = frames), parent = emptyenv()), "frames")
    scope$frames$assigned <- TRUE
    touch(scope$frames)
  }
}

# What the options of a chunk say of where it is evaluated.
describe_scope <- function() {
  if (!is.null(the$scope)) {
    top <- the$scope$env
    while (!is_top(top)) top <- parent.env(top)
    list(list(environmentName(top), !is.null(the$scope$frames)))
  }
}

# No binding there fires, so each expression is taken to read them all.
read_frames <- function() if (!is.null(the$scope$frames)) invisible(the$scope$frames$env$frames)

# As `find_unnoticed`.
find_locals <- function() {
  scope <- the$scope
  present <- names_in(scope$env)
  given <- if (length(scope$given)) contents_of(scope$env)[names(scope$given)]
  if (!all(names(scope$given) %in% present)) raise("must_run")
  changed <- intersect(Filter(function(name) !is_same(given[name], scope$given[name]), names(scope$given)), present)
  for (slot in scope$locals) if (!slot$name %in% present) touch(slot)
  if (raised("removed")) find_replaced(intersect(names(scope$locals), present), scope$env)
  known <- c(names(scope$locals), names(scope$given), scope$others)
  for (name in c(changed, sort(setdiff(present, known), method = "radix"))) {
    slot <- local_slot(name)
    slot$assigned <- TRUE
    if (bindingIsActive(name, scope$env)) claim_foreign_binding(name, scope$env) else touch(slot)
  }
}

# Nearly always nothing looks into a scope afterwards, and what was reused in it need never be fetched. If something
# does, the engine weaves again and has us fetch it all here.
close_scope <- function(chunk) {
  scope <- the$scope
  if (is.null(scope)) {
    return(invisible())
  }
  holders <- ask(list(op = "leave", is_held = scope$is_held))
  if (!is.null(holders)) for (id in c(names(scope$locals), holders)) if (!the$slots[[id]]$live) fetch(id)
  holders <- if (!is.null(holders)) mget(holders, the$slots)
  for (slot in scope$locals) {
    release_local(slot)
    forget_key(the$slots, slot$id)
    bare_global(slot$name)
    the$seen$closed <- c(the$seen$closed, slot$name)
  }
  if (!is.null(scope$frames)) {
    forget_key(the$slots, scope$frames$id)
    the$seen$closed <- c(the$seen$closed, scope$frames$id)
  }
  the$scope <- the$all_observers$scope <- NULL
  report_outside(chunk)
  if (!is.null(holders)) resend_holders(chunk, holders, scope)
}

release_local <- function(slot) {
  if (slot$live && is.null(slot$active) && is.null(slot$promise)) {
    return(if (slot$armed) disarm(slot, slot$value))
  }
  unbind(slot)
  if (!is.null(slot$promise)) {
    return(do.call(the$real$delayedAssign, list(slot$name, quote(value), slot$promise, slot$env)))
  }
  the$real$makeActiveBinding(slot$name, env = slot$env, slot$active %||% function(value) {
    if (missing(value)) ask(list(op = "need", name = scope_id)) else disarm(slot, value)
  })
}

# To those that hold it, the scope is now an environment like any other.
resend_holders <- function(chunk, holders, scope) {
  for (slot in holders) {
    slot$assigned <- TRUE
    touch(slot)
  }
  owner <- the$owners[[address(scope$env)]][2L]
  for (cell in as.list(the$cells)) {
    if (scope_id %in% cell$refs || identical(cell$id, owner)) {
      cell$bindings <- cell$essence <- NULL
      the$seen$lent <- c(the$seen$lent, cell$id)
    }
  }
  report_outside(chunk)
}
