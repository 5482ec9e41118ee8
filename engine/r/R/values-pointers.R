# Sorts the pointers into compiled code that a value holds.
#
# By default a pointer is *native*: it cannot be saved, and any use counts as a change. Knowledge of a package, in
# known.yaml, can say more of one:
#   loose     the package makes it again when it finds it empty, as after `readRDS`
#   hollow    it is saved by name, and a guard in the package tells us if code needs the real one
#   constant  it cannot be saved, but using it changes nothing
# A value with a loose or hollow pointer is stored. Where that turns out not to do, the engine makes it again.

target_of <- function(pointer) as.character(list(pointer))

is_empty_pointer <- function(at) at %in% c("<pointer: (nil)>", "<pointer: 0x0>", the$class_tag)

new_pointer <- function() unserialize(the$empty_pointer)

# An object of an Rcpp module leads to the description of every C++ class and method, which takes long to write out.
is_module_object <- function(env) has_binding(env, ".cppclass") && has_binding(env, ".pointer")

# Says of `thing`, in the value that `saver` is writing, that it is "loose", or "constant" for the package named.
mark <- function(saver, thing, how, package = NULL) {
  if (typeof(thing) %in% c("externalptr", "environment")) saver$marks[[address(thing)]] <- c(how, package)
}

# `owner` is the name under which `thing` is saved from now on. It must tell all that the thing could show.
make_hollow <- function(thing, owner) the$hollow[[address(thing)]] <- list(thing = thing, owner = c("hollow", owner))

hollow_owner <- function(saver, thing) {
  owner <- the$hollow[[address(thing)]]$owner
  if (!is.null(owner)) saver$is_hollow <- TRUE
  owner
}

restore_hollow <- function(owner) {
  thing <- if (owner[[2L]] == "pointer") new_pointer() else new_table()
  make_hollow(thing, owner[-1L])
  thing
}

# Puts `is_real`, given the first argument, before a function that needs a real pointer. Returns whether there is one.
guard_function <- function(namespace, name, is_real) {
  real <- get0(name, namespace, inherits = FALSE)
  if (is.function(real)) {
    rebind(namespace, name, function() {
      assign(name, envir = namespace, function(x) {
        force(x)
        if (the$observing) raise("used_pointers")
        if (!is_real(x)) need_pointers()
        real(x)
      })
    })
  }
  is.function(real)
}

# The engine ends this process if a variable that was read has lost pointers in the store.
need_pointers <- function() {
  if (!is_forked()) privately(ask(list(op = "pointers", names = as.character(unlist(the$seen$reads)))))
}

note_error <- function(message) if (any(grepl("pointer", message, ignore.case = TRUE, useBytes = TRUE))) need_pointers()

own_pointer <- function(saver, pointer) {
  if (typeof(pointer) == "weakref") {
    return(own_weak_reference(saver, pointer))
  }
  at <- target_of(pointer)
  if (is_table_pointer(at)) {
    return(own_table(saver, pointer))
  }
  owner <- hollow_owner(saver, pointer)
  if (!is.null(owner) || (is_empty_pointer(at) && !holds_data(pointer))) {
    return(owner)
  }
  if (identical(saver$marks[[address(pointer)]], "loose")) {
    saver$is_hollow <- TRUE
    return(NULL)
  }
  if (is_empty_pointer(at)) at <- paste("empty", address(pointer))
  the$owners[[at]] %||% recognise_pointer(saver, pointer) %||% own_native(saver, pointer, at)
}

# Whether a pointer to nothing keeps a list or an environment alive. A hash table that is read from a file does, and
# changes that in place.
holds_data <- function(pointer) {
  bytes <- serialize(pointer, NULL, version = 2L, refhook = function(inner) if (is.environment(inner)) "")
  as.integer(bytes[[22L]]) %in% c(2L, 19L, 247L)
}

# Returns the owner of a pointer that turns out hollow.
recognise_pointer <- function(saver, pointer) {
  package <- constant_for(oldClass(pointer))
  if (length(package)) mark(saver, pointer, "constant", package[[1L]])
  if (is.null(saver$marks[[address(pointer)]]) && !isTRUE(saver$was_searched) && length(the$finders)) {
    saver$was_searched <- TRUE
    search_value(saver, saver$value)
  }
  hollow_owner(saver, pointer)
}

# Shows each list with a class in `value` to the finders, since `serialize` does not say what holds a pointer.
search_value <- function(saver, value, depth = 0L) {
  if (typeof(value) == "list" && is.object(value)) {
    for (find in the$finders) tryCatch(find(saver, value), error = function(condition) NULL)
  }
  if (depth < 12L) for (part in deep_parts(value, depth == 1L && saver$inside)) search_value(saver, part, depth + 1L)
}

# The parts of `value` that may have parts. An environment has none, unless it `is_member` of the cell being written.
deep_parts <- function(value, is_member) {
  parts <- if (is.environment(value)) {
    if (is_member) contents_of(value)
  } else {
    c(if (typeof(value) %in% c("list", "language")) as.vector(unclass(value), "list"), attributes(value))
  }
  parts[vapply(parts, typeof, "") %in% c("list", "language", "S4", "object", "environment")]
}

# Shows an environment that is about to be written out to the packages that know their own.
recognise_environment <- function(saver, env) {
  for (recognise in the$recognisers) tryCatch(recognise(saver, env), error = function(condition) NULL)
}

# A weak reference that we can make again is saved as its key.
own_weak_reference <- function(saver, reference) {
  key <- if (!is.null(the$weak_key)) the$weak_key(reference)
  owner <- if (is.environment(key)) own_environment(saver, key)
  if (identical(owner[1L], "cell") && !(saver$inside && owner[[2L]] == saver$cell$id)) {
    c("weak", owner[-1L])
  } else {
    the$owners[["weak reference"]] %||% own_native(saver, reference, "weak reference")
  }
}

# A new pointer may point into any native thing that the expression used, so it joins all of their cells.
own_native <- function(saver, object, at) {
  if (!length(the$natives)) the$natives <- list(new_cell("native", saver$holder))
  cell <- the$natives[[1L]]
  how <- saver$marks[[address(object)]]
  if (identical(how[1L], "constant")) cell$constant_for <- union(cell$constant_for, how[[2L]])
  if (!identical(how[1L], "constant")) saver$pointers <- c(saver$pointers, at)
  enrol(cell, object, at, vapply(the$natives, `[[`, "", "id", USE.NAMES = FALSE))
}

# Sends the native cells that the expression made or may have changed. The engine judges the constant ones.
send_natives <- function(pipe) {
  for (cell in the$natives) {
    if (probe_changed(cell)) send_marker(pipe, cell)
    if (!isTRUE(cell$opaque) && is.null(cell$probes)) {
      the$seen$constants <- c(the$seen$constants, rep(cell$id, length(cell$constant_for)))
      the$seen$constant_for <- c(the$seen$constant_for, cell$constant_for)
    }
  }
  the$natives <- list()
}

# Any use of a native cell counts as a change, unless probes cover all of its pointers and show none.
add_probe <- function(cell, value, pointers) {
  nodes <- xml_nodes(value)
  covered <- unlist(lapply(nodes, function(node) lapply(unclass(node), target_of)))
  if (!all(pointers %in% covered)) cell$opaque <- TRUE
  for (node in nodes) {
    document <- target_of(.subset2(node, "doc"))
    if (is.null(cell$probes[[document]])) cell$probes[[document]] <- xml_document_of(node)
  }
}

probe_changed <- function(cell) {
  if (isTRUE(cell$opaque) || is.null(cell$probes) || length(cell$constant_for)) {
    return(TRUE)
  }
  before <- cell$content
  cell$content <- tryCatch(lapply(cell$probes, as.character), error = function(condition) NULL)
  is.null(before) || !identical(before, cell$content)
}
