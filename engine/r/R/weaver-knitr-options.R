# Observes knitr's own tables: the chunk's options, the defaults, the hooks and so on. The engine gets each table
# whenever it changes, and the names that an expression looked up in it.

knitr_tables <- c(
  current = "opts_current", chunk = "opts_chunk", knit = "opts_knit", hooks = "knit_hooks", code = "knit_code",
  option_hooks = "opts_hooks", engines = "knit_engines", templates = "opts_template", patterns = "knit_patterns"
)

watch_knitr <- function() {
  if (is.null(the$tables)) {
    the$tables <- new_table()
    for (name in names(knitr_tables)) watch_table(name, getExportedValue("knitr", knitr_tables[[name]]))
  }
}

watch_header <- function() {
  if (isNamespaceLoaded("rmarkdown")) {
    the$tables$header <- as.list(rmarkdown::metadata)
    the$changed_tables <- union(the$changed_tables, "header")
    lay_wire(asNamespace("rmarkdown"), "metadata", function(wire) note("context", "header:**"))
  }
}

# Each table is a variable, `defaults`, that its `get` and `set` functions share.
watch_table <- function(table, accessors) {
  env <- environment(accessors$get)
  tables <- the$tables
  tables[[table]] <- env$defaults
  the$changed_tables <- union(the$changed_tables, table)
  the$real$rm(list = "defaults", envir = env)
  the$real$makeActiveBinding("defaults", env = env, function(value) {
    if (length(the$loading)) {
      note_use_in_loading(table, if (missing(value)) tables[[table]] else value)
    } else if (the$running && missing(value)) {
      if (the$observing) note_lookup(table, sys.frame(-1L))
    } else if (the$running) {
      note_steps_change(table, sys.frame(-1L))
    }
    if (missing(value)) tables[[table]] else change_table(table, value)
  })
}

note_lookup <- function(table, caller) {
  by_name <- exists("name", caller, inherits = FALSE) && !eval(quote(missing(name)), caller)
  whole <- switch(table, chunk = "*", current = c("**", "label"), "**")
  note("context", paste0(table, ":", if (by_name) as.character(caller$name) else whole))
}

change_table <- function(table, value) {
  if (table != "current" || !is.null(value[["child"]])) the$is_calm <- FALSE
  if (!table %in% the$changed_tables) the$changed_tables <- c(the$changed_tables, table)
  hooks_prose <- table == "hooks" && !identical(value[c("text", "document")], the$prose_hooks)
  if (the$running && any(hooks_prose, table == "patterns" && !identical(value, the$tables$patterns))) {
    the$splicing <- "none"
  }
  the$tables[[table]] <- value
}

# We cannot put such a change back.
note_steps_change <- function(table, caller) {
  raise("changed_tables")
  if (table == "chunk" && "cache" %in% names(get0("values", caller, inherits = FALSE))) the$sets_cache <- TRUE
}

# A package makes its own changes again when it is loaded.
note_use_in_loading <- function(table, value) {
  added <- changed_names(the$tables[[table]], value)
  if (!is.null(the$render$tables[[table]])) the$render$tables[[table]][added] <- value[added]
  if (table == "engines") note_engines(added) else insist_on_loading()
}

# Functions among the options count by their code. What their environments hold is knitr's business.
context_hook <- function(object) {
  if (length(the$owners)) pin(object, "knitr")
  "context"
}

# Those that a package adds as it loads are part of the package.
own_engines <- function() the$tables$engines[!names(the$tables$engines) %in% the$packages_engines]

send_context <- function(pipe) {
  for (table in the$changed_tables) {
    entries <- if (table == "engines") own_engines() else the$tables[[table]]
    if (is.null(entries) || !identical(entries, the$sent_tables[[table]])) {
      send_item(pipe, "context", table, the$sent_tables[[table]] <- entries, context_hook)
    }
  }
  the$changed_tables <- NULL
}
