# `cache()`. A build makes a step of the call where it can. Otherwise this looks for an entry in memory and then in the
# store, and else runs the expression and keeps what it did.

# Memory is emptied when it would hold more bytes than this.
memory_limit <- 2^29

cache <- function(expr, extra = NULL, skip = NULL, tags = NULL, max_age = NULL) {
  if (missing(expr)) refuse("bad_argument", "cache() needs an expression, as in cache(fit(data))")
  for (names in list(skip, tags)) {
    if (!is.null(names) && (!is.character(names) || anyNA(names))) {
      refuse("bad_argument", "`skip` and `tags` are strings, as in skip = c(\"verbose\", \"cores\")")
    }
  }
  entry <- cached(substitute(expr), parent.frame(), extra, skip, tags, as_seconds(max_age))
  if (entry$visible) entry$value else invisible(entry$value)
}

as_seconds <- function(age) {
  units <- c(s = 1, sec = 1, second = 1, m = 60, min = 60, minute = 60, h = 3600, hour = 3600, d = 86400, day = 86400,
             w = 604800, week = 604800)
  seconds <- if (inherits(age, "difftime")) as.double(age, units = "secs") else age
  if (is_string(age)) {
    parts <- regmatches(age, regexec("^ *([0-9]*[.]?[0-9]+) *([a-z]|[a-z]{3,}?)s? *$", age, perl = TRUE))[[1L]]
    seconds <- if (length(parts) && age != paste0(parts[2L], "ms")) as.double(parts[2L]) * unname(units[parts[3L]])
  }
  if (!is.null(age) && !(is.numeric(seconds) && isTRUE(seconds >= 0))) {
    refuse("bad_argument", "`max_age` is no duration: write seconds, or a number with s, m, h, d or w, as in \"30d\"")
  }
  seconds
}

current_time <- function() as.double(Sys.time())

# The record of one call, with the options that it inherits.
new_call <- function(extra, skip, tags, max_age) {
  outer <- if (length(memory$calls)) memory$calls[[length(memory$calls)]]
  list2env(parent = emptyenv(), list(
    extra = if (is.null(extra)) outer$extra else extra,
    skip = if (is.null(skip)) outer$skip else skip,
    max_age = as.double(c(max_age, outer$max_age, Inf)[[1L]]),
    tags = enc2utf8(as.character(union(outer$tags, tags))),
    expires = Inf
  ))
}

cached <- function(code, env, extra = NULL, skip = NULL, tags = NULL, max_age = NULL) {
  call <- new_call(extra, skip, tags, max_age)
  entry <- if (!is.null(in_build()) && !in_worker()) cached_as_step(call, code, env)
  if (is.null(entry)) cached_by_reading(call, code, env) else entry
}

# Returns NULL where the build can make no step.
cached_as_step <- function(call, code, env) {
  inputs <- find_inputs(code, env, call$skip, call$extra, only_local = TRUE)
  targets <- Filter(function(target) !identical(target$env, globalenv()), inputs$targets)
  before <- lapply(targets, function(target) if (!target$sure) describe_value(target_value(target), inputs))
  outer <- memory$calls
  step <- list(
    code = as.call(c(as.name("{"), inputs$functions, list(code))), written = code, skip = call$skip, tags = call$tags,
    max_age = call$max_age, description = list(inputs$description, before),
    environments = c(inputs$frames, inputs$objects)
  )
  entry <- if (!isTRUE(inputs$is_opaque)) in_build()$step(step, function(has_entries) {
    found <- if (has_entries) cached_by_reading(call, code, env, may_run = FALSE)
    memory$calls <- c(outer, call)
    on.exit(memory$calls <- outer)
    result <- if (is.null(found)) withVisible(eval(code, env)) else found[c("value", "visible")]
    is_sound <- is.null(found) && !changed_objects(inputs)
    c(result, list(assigned = lapply(targets, target_value), is_sound = is_sound))
  })
  for (i in if (isTRUE(entry$was_reused)) which(lengths(entry$assigned) > 0L)) {
    assign(targets[[i]]$name, entry$assigned[[i]][[1L]], targets[[i]]$env)
  }
  # A call around it is as old as this one.
  is_stricter <- call$max_age < min(vapply(outer, `[[`, 0, "max_age"), Inf)
  if (!is.null(entry) && is_stricter) expire_at(entry$made + call$max_age)
  entry
}

cached_by_reading <- function(call, code, env, may_run = TRUE) {
  inputs <- find_inputs(code, env, call$skip, call$extra)
  # A worker's memory ends with it, and what a connection holds cannot be told.
  if (isTRUE(inputs$is_opaque) || in_worker()) {
    return(if (may_run) withVisible(eval(code, env)))
  }
  call$generator <- generator_state()
  call$unseeded <- is_unseeded(call$generator)
  call$reads_generator <- !seeds_first(code)
  kind <- if (!call$reads_generator) c(call$generator, 10403L)[[1L]]
  found <- look_up(call, list(inputs$description, kind))
  entry <- if (!is.null(found)) unpack_entry(found$bytes, inputs)
  if (!is.null(entry)) {
    if (length(memory$calls)) Map(note_paths, names(found$paths), found$paths)
    note_stored(entry$units, entry$variables)
    replay_entry(entry, inputs)
  } else if (may_run) {
    entry <- run_call(call, code, env, inputs)
  }
  if (!is.null(entry)) expire_at(min(entry$expires, entry$made + call$max_age))
  entry
}

# What contains a result that expires must expire with it.
expire_at <- function(time) {
  for (call in memory$calls) call$expires <- min(call$expires, time)
  if (is.finite(time) && !is.null(in_build())) call_service("expire", time = time)
}

# The store is a convenience: without it the expression still has a value.
try_service <- function(...) {
  if (!has_service()) {
    return(NULL)
  }
  tryCatch(call_service(...), orchestrate_store_error = function(condition) {
    text <- paste("cache() cannot use the store:", conditionMessage(condition))
    warning(warningCondition(text, class = "orchestrate_store_warning"))
    NULL
  })
}

# In a build the engine knows more, and says so in its reply.
is_unseeded <- function(state) is.null(state) || (is.null(in_build()) && identical(state, memory$unseeded))

generator_input <- function(call) if (!call$unseeded) call$generator

is_current <- function(held, call) {
  !is.null(held) && all(
    held$is_closed, current_time() - held$made < call$max_age, call$tags %in% held$tags,
    !held$drew || identical(held$generator, generator_input(call)),
    identical(held$stamps, file_stamps(unlist(held$paths)))
  )
}

# In a build the engine is always asked, since it must learn what the entry read. The bytes still come from memory.
look_up <- function(call, description) {
  files <- c(inputs = exchange_file(), entry = exchange_file())
  on.exit(remove_files(files))
  write_object(description, files[["inputs"]], function(object) "")
  call$memo <- paste(unwatched(md5sum(files[["inputs"]])), getwd())
  held <- memory$entries[[call$memo]]
  if (is.null(in_build()) && is_current(held, call)) {
    return(held)
  }
  reply <- try_service(
    "find", inputs = files[["inputs"]], entry = files[["entry"]], have = held$object, max_age = call$max_age,
    tags = call$tags, generator = call$generator, unseeded = call$unseeded,
    seeded = !is.null(in_build()) && in_build()$was_seeded()
  )
  call$digest <- reply$digest
  call$unseeded <- call$unseeded || isTRUE(reply$unseeded)
  if (!is.null(reply$object)) {
    bytes <- if (identical(reply$object, held$object)) held$bytes else read_bytes(files[["entry"]])
    paths <- list(read = unlist(reply$read), write = unlist(reply$wrote))
    hold(call, bytes, reply$object, as.double(reply$made), paths, reply$drew, reply$is_closed)
  }
}

# `is_closed` says that it read no other unit's value, which only the store could vouch for.
hold <- function(call, bytes, object, made, paths, drew, is_closed) {
  held <- list(
    bytes = bytes, object = object, made = made, paths = paths, drew = drew, is_closed = is_closed, tags = call$tags,
    generator = generator_input(call), stamps = if (is.null(in_build())) file_stamps(unlist(paths))
  )
  if (memory$size + length(bytes) > memory_limit) {
    memory$entries <- new.env(parent = emptyenv())
    memory$size <- 0
  }
  if (length(bytes) <= memory_limit) {
    memory$size <- memory$size + length(bytes) - length(memory$entries[[call$memo]]$bytes)
    memory$entries[[call$memo]] <- held
  }
  held
}

run_call <- function(call, code, env, inputs) {
  outer <- memory$calls
  originals <- if (is.null(in_build()) && !length(outer)) wrap_file_functions()
  memory$calls <- c(outer, call)
  call$is_open <- !is.null(in_build())
  if (call$is_open) call_service("begin")
  on.exit({
    memory$calls <- outer
    replace_in_base(originals)
    if (call$is_open) call_service("keep")
  })
  if (is.null(in_build())) note_paths(NA, named_files(inputs$strings))
  if (isTRUE(in_build()$portable)) for (path in named_files(inputs$strings)) close(file(path, "rb"))
  since <- current_time()
  entry <- record_entry(code, env, inputs)
  entry[c("made", "expires", "units", "variables")] <- list(current_time(), call$expires, call$units, call$variables)
  entry$generator <- generator_use(call, "set.seed" %in% inputs$named)
  bytes <- pack_entry(entry, inputs)
  if (!is.null(bytes)) keep_entry(call, entry, bytes, code, entry$made - since, inputs)
  entry
}

generator_use <- function(call, seeds) {
  state <- generator_state()
  if (call$reads_generator && identical(state, call$generator)) {
    return(NULL)
  }
  unseeded <- call$unseeded && !seeds
  if (unseeded) memory$unseeded <- state
  list(reads = call$reads_generator, seeds = seeds, state = if (!unseeded) state)
}

keep_entry <- function(call, entry, bytes, code, seconds, inputs) {
  path <- exchange_file()
  on.exit(remove_files(path))
  unwatched(writeBin(bytes, path))
  accesses <- settle_accesses(call)
  paths <- as.character(call$paths)
  drew <- isTRUE(entry$generator$reads)
  # What it read is no longer known if the file has changed since.
  if (any(accesses == "read" & call$stamps != file_stamps(paths) & unwatched(file.exists(paths)))) {
    return(invisible())
  }
  call$is_open <- call$is_open && is.null(call$digest)
  reply <- if (!is.null(call$digest)) {
    try_service(
      "keep", entry = path, digest = call$digest, generator = call$generator, unseeded = call$unseeded, drew = drew,
      code = enc2utf8(paste(trimws(deparse(code, nlines = 10L)), collapse = " ")), seconds = seconds, tags = call$tags,
      accesses = accesses, paths = enc2native(paths), units = call$units, variables = call$variables,
      reads_times = any(c("file.info", "file.size", "file.mtime") %in% inputs$named)
    )
  }
  hold(call, bytes, reply$object, entry$made, split(paths, accesses), drew, is.null(call$units))
}
