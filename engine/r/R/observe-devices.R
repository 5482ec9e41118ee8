# Observes the use of graphics devices. Every drawing function ends in a native routine, and those are wired.
#
# There are three cases. The weaver's device for the chunk is "chunk". A device that the author's code leaves open
# across expressions is "own". One that an expression opens and closes again concerns no other expression.

watch_devices <- function() {
  graphics <- asNamespace("graphics")
  routines <- setdiff(grep("^C_", names(graphics), value = TRUE), c("C_BinCount", "C_StemLeaf"))
  for (name in routines) lay_wire(graphics, name, on_drawing)
  devices <- asNamespace("grDevices")
  routines <- c("C_devsize", "C_devcontrol", "C_getSnapshot", "C_playSnapshot", "C_devAskNewPage")
  for (name in routines) lay_wire(devices, name, on_drawing)
  for (name in c("C_devoff", "C_devset")) lay_wire(devices, name, on_switching)
  lay_wire(devices, "C_devcopy", on_copying)
  for (name in c("C_col2rgb", "C_palette")) lay_wire(devices, name, flag_wire("graphical"))
}

# The open ones, but for the default device of a script: see observe-default-device.R.
own_devices <- function() {
  open <- which(nzchar(unlist(.Devices)))[-1L]
  if (length(open)) open[!open %in% default_device()] else open
}

current_device <- function() unname(grDevices::dev.cur())

# evaluate looks at the device after every expression, to see whether there is a new plot.
is_snapshot <- function(wire) {
  # Above this frame are those of the wire's handler, of `trip`, of the graphics function, and of its caller.
  wire$name %in% c("C_par", "C_getSnapshot", "C_devset") && sys.nframe() > 4L &&
    environmentName(topenv(sys.frame(-4L))) == "evaluate"
}

on_drawing <- function(wire) {
  if (is_snapshot(wire)) tighten(wire) else note_drawing(wire)
}

# The current device is about to change, so what is drawn next must be seen again.
on_switching <- function(wire) {
  if (the$running && !is_snapshot(wire)) note_drawing(wire)
  if (!the$running && wire$name == "C_devoff") the$seen$flags[c("hook_drew", "hook_set_up")] <- NULL
  tighten_wires()
}

# The device that is copied is no longer the current one.
on_copying <- function(wire) {
  note_drawing(wire)
  if (the$running && !is_forked()) {
    if (!is.null(the$chunk$device)) use_device("chunk")
    if (!all(the$devices %in% the$weaver_devices)) use_device("own")
  }
}

note_drawing <- function(wire) {
  if (is_forked()) {
    return(invisible())
  }
  raise("graphical")
  if (the$running && .Device == "svg") raise("counts_drawing")
  note_device(current_device(), wire)
}

note_device <- function(device, wire) {
  if (the$running && draws_by_default(device, wire)) {
    note_default_drawing(wire)
  } else if (device == 1L && the$running) {
    use_device("own")
  } else if (identical(device, the$chunk$device)) {
    use_device("chunk")
  } else if (the$running && device %in% the$devices) {
    use_device("own")
  } else if (!the$running && environmentName(wire$env) != "grDevices") {
    raise(if (wire$name %in% c("C_plot_new", "C_gridDirty")) "hook_drew" else "hook_set_up")
  }
}

# grid names its objects by a count of all that the process has made.
note_grob_names <- function(outputs) {
  if (!identical(the$grob_counter$index, the$grob_count)) raise("graphical")
  the$grob_count <- the$grob_counter$index
  for (text in outputs) {
    if (is.raw(text)) text <- rawToChar(text)
    pattern <- "GRID[.][[:alpha:]]+[.][0-9]|[.](gTree|rect|[[:alpha:]]+Grob)[.]+[0-9]"
    if (is.character(text) && any(grepl(pattern, text, useBytes = TRUE))) raise("counts_drawing")
  }
}

# If earlier drawing on that device was reused rather than done, the engine ends this process and weaves again.
use_device <- function(which) {
  if (!which %in% the$seen$devices) {
    the$seen$devices <- c(the$seen$devices, which)
    privately(ask(list(op = "draw", device = which)))
  }
}

# Notes devices that an expression left open or closed. Returns whether any of the author's own is open.
compare_devices <- function() {
  now <- own_devices()
  if (!identical(now, the$devices)) {
    the$seen$devices <- union(the$seen$devices, "own")
    if (!all(the$weaver_devices %in% now)) raise("must_run")
  }
  !all(now %in% the$weaver_devices)
}

# Devices whose file depends only on what is drawn. An SVG, for one, also counts the surfaces made before it.
plain_devices <- c("png", "jpeg", "bmp", "tiff", "pdf", "cairo_pdf", "postscript", "cairo_ps")

device_file <- function() {
  path <- attr(.Device, "filepath")
  if (!is.null(path)) file.path(normalizePath(dirname(path)), basename(path))
}
