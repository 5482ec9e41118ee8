# Builds a document, a book or a site with rmarkdown, in the output formats that were asked for.

render_document <- function(job) {
  declared <- declared_formats(job$source)
  formats <- choose_formats(job$formats, declared, "document")
  outputs <- rmarkdown::render(job$source, formats, params = typed_params(job), quiet = TRUE, envir = globalenv())
  list(outputs = normalizePath(outputs), format = c(formats, declared, "html_document")[[1L]])
}

render_book <- function(job) {
  formats <- choose_formats(job$formats, declared_formats(job$source), "book")
  outputs <- bookdown::render_book(job$source, formats, params = typed_params(job), quiet = TRUE, envir = globalenv())
  list(outputs = normalizePath(outputs))
}

render_site <- function(job) {
  formats <- choose_formats(job$formats, NULL, "document")
  index <- rmarkdown::render_site(output_format = formats %||% "all", quiet = TRUE, envir = globalenv())
  list(outputs = normalizePath(index[file.exists(index)]))
}

# Errors in the header are rmarkdown's to report.
declared_formats <- function(source) tryCatch(rmarkdown::all_output_formats(source), error = function(condition) NULL)

# What a short name stands for, where the header has no such format.
usual_formats <- list(
  document = c(
    html = "html_document", pdf = "pdf_document", docx = "word_document", word = "word_document", md = "md_document",
    odt = "odt_document", latex = "latex_document", pptx = "powerpoint_presentation", beamer = "beamer_presentation"
  ),
  book = c(
    html = "bookdown::gitbook", pdf = "bookdown::pdf_book", epub = "bookdown::epub_book",
    docx = "bookdown::word_document2", word = "bookdown::word_document2"
  )
)

# The words in the names of formats that make each kind of file.
format_words <- c(
  html = "html|gitbook|bs4", docx = "word|docx", word = "word|docx", pptx = "powerpoint", md = "md|github"
)

# Returns NULL for the native tool's own choice.
choose_formats <- function(asked, declared, kind) {
  if ("all" %in% asked) {
    return("all")
  }
  if (length(asked)) unique(vapply(asked, choose_format, "", declared, kind, USE.NAMES = FALSE))
}

choose_format <- function(name, declared, kind) {
  bare <- sub("^.*::", "", declared)
  usual <- usual_formats[[kind]][names(usual_formats[[kind]]) == name]
  words <- c(format_words[names(format_words) == name], name)[[1L]]
  alike <- if (length(usual)) declared[grepl(sprintf("(^|_)(%s)(_|$)", words), bare)]
  is_format <- function(package) isNamespaceLoaded(package) && name %in% getNamespaceExports(package)
  own <- c(
    if (grepl("::", name, fixed = TRUE) || is_format("rmarkdown")) name,
    if (is_format("bookdown")) paste0("bookdown::", name)
  )
  found <- c(declared[declared == name | bare == name], alike, usual, own)
  if (!length(found)) {
    choices <- paste(c(declared, "all", names(usual_formats[[kind]])), collapse = ", ")
    stop(sprintf("there is no output format `%s`: choose among %s", name, choices), call. = FALSE)
  }
  found[[1L]]
}

# Parameters from the command line are read as they would be in the header.
typed_params <- function(job) {
  if (length(job$params)) {
    lapply(job$params, function(text) {
      value <- tryCatch(yaml::yaml.load(text, eval.expr = FALSE), error = function(condition) NULL)
      if (is.null(value) || !is.null(names(value))) text else value
    })
  }
}
