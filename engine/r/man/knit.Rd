\name{knit}
\alias{knit}
\title{Build with RStudio's Knit Button}
\description{
With \code{knit: orchestrate::knit} in a document's header, the Knit button builds it with \code{\link{build}}, and
so runs only what your edits have reached. A chapter, a page or a child builds what it is a part of.

Call it by its full name: \code{library(orchestrate)} does not attach it, so that \code{knit} stays that of \pkg{knitr}.
}
\usage{
knit(input, ..., output_format = NULL, params = NULL, quiet = FALSE)
}
\arguments{
  \item{input}{The path of the document.}
  \item{...}{\code{encoding} and \code{envir} are accepted and have no effect. Any other is an error.}
  \item{output_format}{The name of an output format.}
  \item{params}{A named list of values for the parameters in the header.}
  \item{quiet}{Whether to leave out progress and warnings.}
}
\value{
The paths of the finished documents, invisibly. The first is printed after \samp{Output created: }, which tells RStudio
what to show. The conditions are those of \code{\link{build}}.
}
\examples{
\dontrun{
orchestrate::knit("report.Rmd")
}
}
