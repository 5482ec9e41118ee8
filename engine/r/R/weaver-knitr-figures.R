# Reuses the figures of knitr chunks. knitr saves a figure by opening a device on its file and printing the recorded
# plot. We never store a recorded plot: a stand-in takes its place, and printing it fetches the file.

# The options that the bytes of a figure, or the choice of plots to keep, depend on.
knitr_device <- function(options) {
  # Drawing in a child that code knits also makes the outer chunk flush its text.
  shared <- the$running || isTRUE(knitr::opts_knit$get("global.device"))
  names <- c("dev", "dev.args", "fig.width", "fig.height", "dpi", "fig.keep", "fig.showtext")
  list(
    options = c(lapply(names, function(name) options[[name]]), if (keeps_pars()) "global.par"),
    reusable = !shared && is.character(options$dev) && all(options$dev %in% plain_devices),
    counts_drawing = is.character(options$dev) && "svg" %in% options$dev
  )
}

# With `global.par`, knitr takes a chunk's parameters from its device for the next chunk. A device whose drawing was
# reused does not have them, so they are part of the chunk's last output.
keeps_pars <- function() isTRUE(knitr::opts_knit$get("global.par"))

final_pars <- function(chunk) {
  if (chunk$index == length(chunk$outputs) && keeps_pars() && identical(current_device(), chunk$device)) {
    list(structure(graphics::par(no.readonly = TRUE), class = "final_pars"))
  }
}

pass_on_pars <- function() {
  taken <- if (!is.null(the$final_pars)) knitr::opts_knit$get("global.pars")
  if (!is.null(taken)) knitr::opts_knit$set(global.pars = unclass(the$final_pars)[names(taken)])
  the$final_pars <- NULL
}

# All that knitr asks of a plot before it prints it is whether it only adds to the one before.
stand_in <- function(chunk, plot) {
  the$seen$devices <- union(the$seen$devices, "chunk")
  before <- chunk$last_plot[[1L]]
  chunk$last_plot <- plot
  adds <- !is.null(before) && identical(before[seq_along(before)], plot[[1L]][seq_along(before)])
  structure(list(NULL), adds = adds, class = c("reused_plot", "recordedplot"))
}

# Returns the chunk's outputs, with each plot marked by its place.
mark_plots <- function(chunk) {
  outputs <- chunk$outputs
  strokes <- list()
  count <- 0L
  for (step in seq_along(outputs)) {
    for (i in which(vapply(outputs[[step]], inherits, NA, "recordedplot"))) {
      plot <- outputs[[step]][[i]]
      count <- count + 1L
      if (inherits(plot, "reused_plot")) plot[[1L]] <- strokes <- c(if (attr(plot, "adds")) strokes, list(count))
      attr(plot, "place") <- list2env(list(step = step, plot = count, copies = 0L), parent = emptyenv())
      class(plot) <- c("orchestrate_plot", class(plot))
      outputs[[step]][[i]] <- plot
    }
  }
  register_method("base", "print.orchestrate_plot", if (count > 0L) print_plot)
  outputs
}

print_plot <- function(x, ...) {
  place <- attr(x, "place")
  place$copies <- place$copies + 1L
  figure <- list(step = place$step, plot = place$plot, copy = place$copies, path = privately(device_file()))
  drawn <- !inherits(x, "reused_plot")
  known <- privately(ask(list(op = "has_figure", figure = figure, drawn = drawn)))
  pure <- known$found || draw_plot(x)
  if (!(known$reusable && pure) && !is.null(the$sheet)) the$sheet$is_spoilt <- TRUE
  if (known$reusable && pure) {
    # knitr will close the current device, and the file must be whole before then.
    privately({
      grDevices::dev.off()
      ask(list(op = "figure", figure = figure))
      # Of R's devices only this old one opens without loading fonts.
      get0("pictex", asNamespace("grDevices"), ifnotfound = grDevices::pdf)(nullfile())
    })
  }
  invisible(x)
}

# Returns whether drawing left the variables alone, as it must if it is to be skipped next time.
draw_plot <- function(plot) {
  touched <- length(the$touched)
  seed <- the$slots[[".Random.seed"]]
  observing <- the$observing
  the$observing <- FALSE
  on.exit(the$observing <- observing)
  grDevices::replayPlot(plot)
  is_variable <- function(slot) identical(slot$env, globalenv()) || is_local(slot)
  read <- Filter(is_variable, the$touched[seq_along(the$touched) > touched])
  all(vapply(read, function(slot) identical(slot, seed) && is_same(seed$value, get(seed$name, seed$env)), NA))
}
