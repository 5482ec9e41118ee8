# rmarkdown runs LaTeX and its tools through `system2`. The engine hears of each such command: it may lay out the
# auxiliary files of the last build first, or find that the command would only do what it has done before.

typesetters <- c("pdflatex", "xelatex", "lualatex", "bibtex", "biber", "makeindex")

# `frame` is that of `system2`. Returns whether the command is done with, and then leaves its status there.
typeset <- function(frame) {
  is_wanted <- isTRUE(frame$command %in% typesetters) && all(
    !the$running, !is_forked(), isTRUE(frame$wait), !isTRUE(frame$stdout), !isTRUE(frame$stderr), !length(frame$env),
    is.null(frame$input)
  )
  if (is_wanted) {
    words <- enc2native(c(frame$command, unquoted(frame$args)))
    frame$.status <- 0L
    while (ask(list(op = "program", words = words, folder = getwd()))) {
      frame$.status <- the$real$system2(frame$command, frame$args, frame$stdout, frame$stderr, frame$stdin)
      if (!ask(list(op = "program_ended", succeeded = identical(frame$.status, 0L)))) break
    }
  }
  is_wanted
}
