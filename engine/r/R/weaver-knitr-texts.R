# Spares knitr the chunks that are wholly reused: what it made of one last time, with its figures, comes from the store.
#
# Such a chunk is opened *early*, before knitr has begun on it. If anything in it must run after all, knitr goes on as
# always, and its `evaluate` hook finds the chunk open.

output_hooks <- c("source", "output", "warning", "message", "error", "plot", "chunk")

# Its hooks for whole chunks that do nothing but change the figures' files.
figure_hooks <- c("hook_pdfcrop", "hook_optipng", "hook_pngquant", "hook_mogrify")

# What knitr turns into text with no help from others.
plain_outputs <- c("character", "source", "warning", "message", "error", "knit_asis", "recordedplot")

spare_chunks <- function() {
  namespace <- asNamespace("knitr")
  native <- namespace$eng_r
  if (is.null(the$in_input_dir) && is.function(native) && identical(names(formals(native)), "options")) {
    the$in_input_dir <- namespace$in_input_dir %||% FALSE
    the$knitr <- namespace$.knitEnv
    if (is.function(the$in_input_dir)) {
      rebind(namespace, "eng_r", function() assign("eng_r", function(options) weave_chunk(native, options), namespace))
    }
  }
}

weave_chunk <- function(native, options) {
  if (the$running || is_forked() || !is_plain_chunk(options)) {
    the$is_calm <- FALSE
    return(native(options))
  }
  sheet <- list2env(list(code = options$code, before = knitrs_state()), parent = emptyenv())
  # The settings that a document starts from are those that its first code finds.
  has_begun <- !is.null(the$settings)
  stays <- is.null(the$tables$knit$root.dir) && identical(the$knitr$input.dir, ".")
  in_input_dir <- if (stays) force else the$in_input_dir
  text <- if (the$job$has_texts && has_begun) privately(in_input_dir(recall_text(sheet, options)))
  if (is.null(text)) {
    the$sheet <- sheet
    on.exit(end_sheet(sheet, text))
    text <- native(options)
  }
  text
}

is_plain_chunk <- function(options) {
  tables <- the$tables
  foreign <- hooks_at_hand()$foreign
  is_plain <- c(
    isTRUE(options$eval), isFALSE(options$tidy), identical(tables$hooks$evaluate, the$evaluate_hook),
    !any(foreign %in% output_hooks), all(vapply(unclass(options)[foreign], is.null, NA)),
    isFALSE(tables$knit$global.par), isFALSE(tables$knit$global.device), identical(tables$knit$upload.fun, identity),
    identical(knitr::knit_global(), knit_environment()), any(grepl("[^[:space:]]", options$code, useBytes = TRUE))
  )
  all(is_plain, rapply(unclass(options), is_plain_data))
}

# The names of the hooks that are not knitr's own, and what its own were made with.
hooks_at_hand <- function() {
  recall("hooks at hand", the$tables$hooks, privately({
    namespace <- asNamespace("knitr")
    is_knitrs <- function(fun) {
      is.primitive(fun) || identical(fun, identity) || identical(topenv(environment(fun), the$runtime), namespace)
    }
    hooks <- Filter(is.function, the$tables$hooks)
    on_figures <- mget(figure_hooks, namespace, ifnotfound = list(NULL))
    is_known <- names(hooks) %in% c(output_hooks, "text") |
      vapply(hooks, function(hook) any(vapply(on_figures, identical, NA, hook)), NA)
    held <- lapply(Filter(is_knitrs, hooks[is_known]), function(hook) {
      if (!is.primitive(hook) && !isNamespace(environment(hook))) read_place(environment(hook))
    })
    is_own <- vapply(held, function(values) all(vapply(Filter(is.function, values), is_knitrs, NA)), NA)
    list(foreign = setdiff(names(hooks), names(held)[is_own]), made_with = lapply(held, Filter, f = is.atomic))
  }))
}

# None of this may change as knitr goes over a chunk, if that is to be skipped.
knitrs_state <- function() list(the$tables$knit, the$tables$hooks, count_meta(), the$weavers_loads)

# Returns NULL unless the chunk is done with.
recall_text <- function(sheet, options) {
  the$is_calm <- the$is_calm && is.null(options[["R.options"]])
  report_hooks()
  # This is all that there is to report then.
  if (the$is_calm) tell(list(op = "calm"), function(pipe) put(pipe, the$sent_tables$current <- the$tables$current))
  chunk <- sheet$chunk <- open_knitr_chunk(options$code, is_early = TRUE)
  if (!is.null(chunk) && chunk$done == length(chunk$outputs)) {
    report_hooks()
    text <- chunk$text %||% ask(list(op = "text"))
    if (!is.null(text)) {
      close_chunk(chunk)
      the$is_calm <- is.null(options[["R.options"]]) && runs_only_knitr()
      unserialize(text)
    }
  }
}

# Whether all stays *calm* up to the next chunk, unless that has code in its options. No setting can change then.
runs_only_knitr <- function() {
  tables <- mget(c("hooks", "option_hooks", "chunk", "templates"), the$tables)
  recall("only knitr", tables, {
    !"text" %in% hooks_at_hand()$foreign && identical(names(tables$option_hooks), "cache") &&
      all(rapply(tables[c("chunk", "templates")], is_plain_data))
  })
}

# Tells the engine what knitr's hooks were made with, if that is news.
report_hooks <- function() {
  made_with <- hooks_at_hand()$made_with
  recall("hooks reported", list(made_with), tell(list(op = "hooks", made_with = made_with)))
}

# Returns the chunk, if it was opened early. knitr has opened its device by now.
adopt_early_chunk <- function(sheet) {
  chunk <- sheet$chunk
  if (!is.null(chunk)) {
    chunk$device <- current_device()
    the$weaver_devices <- c(the$weaver_devices, chunk$device)
    tell(list(op = "device", file = device_file()))
    report_outside(chunk)
    plan_early(chunk, FALSE)
  }
  chunk
}

# `outputs` are about to go back to knitr.
begin_sheet <- function(sheet, outputs) {
  is_plain <- function(output) if (is.object(output)) inherits(output, plain_outputs) else is.character(output)
  has_method <- function(output) is.object(output) && !inherits(output, "condition") && is_sewn_by_others(output)
  sheet$is_open <- all(vapply(outputs, is_plain, NA)) && !any(vapply(outputs, has_method, NA))
  report_hooks()
  if (sheet$is_open) tell(list(op = "begin_text"))
}

is_sewn_by_others <- function(output) {
  methods <- sprintf("sew.%s", class(output)[!class(output) %in% plain_outputs])
  table <- asNamespace("knitr")$.__S3MethodsTable__.
  any(vapply(methods, function(method) has_binding(table, method) || has_binding(the$globals, method), NA))
}

end_sheet <- function(sheet, text) {
  the$sheet <- NULL
  if (!is.null(sheet$chunk)) abandon_chunk(sheet$chunk)
  if (isTRUE(sheet$is_open)) {
    is_sound <- is.character(text) && is.null(sheet$is_spoilt) && identical(sheet$before, knitrs_state()) &&
      !length(the$seen$reads)
    ask(list(op = "end_text", text = if (is_sound) serialize(text, NULL)))
  }
}
