# Gives the documents that a script or a site renders the reuse that any document has. Each call of `rmarkdown::render`
# or `knitr::knit` is a step with the document's chunks inside it. If that step is reused, the call returns at once.

renderers <- c(knitr = "knit", rmarkdown = "render")

watch_renders <- function() {
  the$watches_renders <- TRUE
  setHook("rmarkdown.onKnit", function(...) if (!is.null(the$render) || the$job$flavour != "script") hook_into_render())
  for (package in intersect(names(renderers), loadedNamespaces())) meet_renderer(package, asNamespace(package))
}

# The wire lies on the first thing of its own package that the function looks up.
meet_renderer <- function(package, namespace) {
  fun <- if (isTRUE(the$watches_renders) && package %in% names(renderers)) namespace[[renderers[[package]]]]
  if (!is.function(fun)) {
    return(invisible())
  }
  names <- setdiff(all.names(body(fun), unique = TRUE), c(names(formals(fun)), renderers))
  lay_wire(namespace, names[names %in% names(namespace)][[1L]], function(wire) {
    if (is.null(the$render) && !is_forked()) on_renderers_wire(wire, package, fun)
  })
  if (package == "knitr") {
    lay_wire(namespace, "process_file", function(wire) {
      if (identical(the$render$package, "knitr") && is.null(the$render$hooks)) the$render$hooks <- hook_into_knitr()
    })
    wrap_engines()
    watch_knitr()
  }
}

on_renderers_wire <- function(wire, package, fun) {
  tighten(wire)
  at <- Position(function(at) identical(sys.function(at), fun), seq_len(sys.nframe()), right = TRUE)
  if (!is.na(at) && !identical(sys.frame(at), the$passed_over)) on_render(package, fun, sys.frame(at))
}

on_render <- function(package, fun, frame) {
  the$passed_over <- frame
  is_given <- function(name) !eval(call("missing", as.name(name)), frame)
  arguments <- mget(Filter(is_given, setdiff(names(formals(fun)), c("envir", "..."))), frame)
  envir <- frame$envir
  if (!is_own_step(arguments, envir)) {
    return(invisible())
  }
  shown <- render_as_step(package, fun, arguments, envir)
  do.call(return, list(call(if (shown$visible) "(" else "invisible", call("quote", shown$value))), envir = frame)
}

# The step must outlast what the function does as it exits, so this calls it anew, and the first call only returns.
render_as_step <- function(package, fun, arguments, envir) {
  chunk <- privately(open_render(package, arguments, envir))
  on.exit(close_render(chunk))
  runs <- advance(chunk, 1L)
  the$running <- FALSE
  if (runs) {
    given <- c(arguments, envir = envir)
    call <- as.call(c(as.name(renderers[[package]]), sapply(names(given), as.name, simplify = FALSE)))
    given[[renderers[[package]]]] <- fun
    emit(chunk, withVisible(eval(call, given, baseenv())))
    privately({
      put_knitr_back()
      finish_step(chunk)
    })
  }
  chunk$outputs[[1L]][[1L]]
}

# Whether the call is one of a document in a file, by the script's own code or by the weaver.
is_own_step <- function(arguments, envir) {
  input <- arguments$input
  is_file <- is.character(input) && isTRUE(file.exists(input))
  is_file && all(
    is.null(arguments$text), is.environment(envir), !isTRUE(arguments$tangle), !is_loading(),
    the$job$flavour != "guest" | !startsWith(basename(input), "_main"),
    is.null(the$chunk) | (the$running & is.null(the$chunk$outer))
  )
}

open_render <- function(package, arguments, envir) {
  loadNamespace("knitr")
  nest <- suspend_inside()
  if (the$running) report(the$chunk, list(op = "part"), the$chunk$running)
  open_scope(envir)
  names <- arguments[intersect(c("input", "output", "output_file", "output_dir"), names(arguments))]
  code <- as.call(c(as.name(renderers[[package]]), lapply(names, without_root)))
  text <- paste(deparse(code), collapse = "")
  parsed <- list(lines = text, exprs = list(code), texts = text, layouts = "")
  context <- c(list(serialize(arguments, NULL), identical(envir, globalenv())), describe_scope())
  chunk <- open_chunk("render", normalizePath(arguments$input), parsed, context)
  chunk$nest <- nest
  the$render <- list2env(list(package = package, tables = lasting_tables()), parent = emptyenv())
  chunk
}

# A key says nothing of where the workspace lies.
without_root <- function(path) if (is.character(path)) sub(the$job$root, "", path, fixed = TRUE) else path

# The weaver puts these back as it found them, unless the document has changed one for good.
lasting_tables <- function() mget(setdiff(names(knitr_tables), c("current", "patterns")), the$tables)

put_knitr_back <- function() {
  if (!is.null(the$render$hooks)) unhook_from_knitr(the$render$hooks)
  if (length(unlist(.mapply(changed_names, list(the$render$tables, lasting_tables()), NULL)))) raise("must_run")
}

close_render <- function(chunk) {
  privately({
    if (!is.null(chunk$running)) {
      put_knitr_back()
      tell(list(op = "abandon"))
      chunk$running <- NULL
      report_outside(chunk)
    }
    close_scope(chunk)
    the$render <- the$passed_over <- NULL
    close_chunk(chunk)
    the$devices <- own_devices()
    tighten_wires()
  })
}
