# A script that draws with no device open gets R's default one. Its file, Rplots.pdf, is no output, so a plot on it need
# not be drawn again. What later code can tell of that device is kept as settings: whether it is open, the parameters
# that differ from a new one's, and the coordinates of the last plot.

page_pars <- c("usr", "xlog", "ylog", "xaxp", "yaxp")
# These follow from the others, or from the panel that is being drawn.
derived_pars <- c("fig", "fin", "mai", "mfcol", "mfg", "new", "omd", "omi", "pin", "plt")

# Its number, if it is open.
default_device <- function() {
  path <- if (the$job$flavour == "script" && !isTRUE(the$keeps_default) && length(.Devices) > 1L) {
    attr(.Devices[[2L]], "filepath")
  }
  if (identical(path, "Rplots.pdf")) 2L
}

# Whether the expression is about to draw on the default device. `device` is the current one.
draws_by_default <- function(device, wire) {
  is_default <- identical(device, default_device()) || (device == 1L && identical(getOption("device"), grDevices::pdf))
  # Its page is recorded from here on, and may be copied to a file that does count.
  if (is_default && wire$name == "C_devcontrol") the$keeps_default <- TRUE
  is_default && the$job$flavour == "script" && is.null(the$render) && !isTRUE(the$keeps_default)
}

note_default_drawing <- function(wire) {
  if (!raised("drew_by_default")) fetch("<device own>")
  raise("drew_by_default")
  is_grid <- wire$name == "C_gridDirty"
  if (wire$name == "C_plot_new" || (is_grid && is_turning_page())) {
    raise_page(is_grid)
  } else if (is.null(the$seen$page) && environmentName(wire$env) != "grDevices") {
    if (is_grid) read_hidden("<grid page>") else raise("added_to_page")
  }
  if (is_grid) raise("drew_with_grid")
  # `par` does not show the sizes of the panels.
  if (wire$name == "C_layout") raise("must_run")
}

raise_page <- function(is_grid) {
  if (is.null(the$seen$page) && !is.null(the$default$pars$mfrow)) raise("added_to_page")
  the$seen$page <- if (is_grid) "grid" else "base"
}

is_turning_page <- function() {
  turn <- asNamespace("grid")$grid.newpage
  any(vapply(seq_len(sys.nframe()), function(at) identical(sys.function(at), turn), NA))
}

new_pars <- function() {
  if (is.null(the$new_pars)) {
    current <- grDevices::dev.cur()
    grDevices::pdf(NULL)
    the$new_pars <- c(graphics::par(no.readonly = TRUE), graphics::par()["din"])
    grDevices::dev.off()
    if (current > 1L) grDevices::dev.set(current)
  }
  the$new_pars
}

# Looks at the device after an expression.
survey_default_device <- function() {
  if (is.null(default_device())) {
    the$default <- NULL
  } else if (raised("drew_by_default") || is.null(the$default)) {
    if (length(own_devices())) {
      # Which number each device has would not come back.
      return(raise("must_run"))
    }
    now <- c(graphics::par(no.readonly = TRUE), graphics::par()["din"])
    lasting <- now[!names(now) %in% c(page_pars, derived_pars)]
    has_plot <- identical(the$seen$page, "base") || !is.null(the$default$page$panel)
    # The same coordinates as before are a result all the same.
    if (!is.null(the$seen$page)) the$settings$asked$page <- NULL
    the$default <- list(
      pars = lasting[!is_as_in(lasting, new_pars())],
      page = c(now[page_pars], if (has_plot) list(panel = now$mfg))
    )
  }
}

default_settings <- function() if (!is.null(the$default)) list(device = TRUE, page = the$default$page) else list()

# `name` is "pars", "page" or "device".
restore_default_device <- function(name, value) {
  if (name == "device" && is.null(value)) {
    the$default <- NULL
    if (!is.null(default_device())) grDevices::dev.off(default_device())
  } else if (!is.null(value) || !is.null(the$default)) {
    if (is.null(default_device())) {
      size <- c(if (name == "pars") value$din, new_pars()$din)
      grDevices::pdf(width = size[[1L]], height = size[[2L]])
    }
    the$default <- the$default %||% list(pars = list())
    if (name != "device") the$default[[name]] <- value %||% list()
    if (name == "pars") restore_pars(value) else if (name == "page" && !is.null(value$panel)) restore_page(value)
  }
}

# Setting the panels resets some of the others.
restore_pars <- function(changed) {
  wanted <- new_pars()
  wanted[names(changed)] <- changed
  wanted <- wanted[!names(wanted) %in% c(page_pars, derived_pars, "din")]
  if (!identical(wanted$mfrow, graphics::par("mfrow"))) graphics::par(wanted["mfrow"])
  graphics::par(wanted[!is_as_in(wanted, graphics::par())])
}

restore_page <- function(page) {
  for (turn in seq_len(prod(graphics::par("mfrow")))) {
    graphics::plot.new()
    if (identical(graphics::par("mfg"), page$panel)) break
  }
  graphics::par(page[c("xlog", "ylog")])
  graphics::par(page[c("usr", "xaxp", "yaxp")])
}
