\name{value}
\alias{value}
\alias{restore}
\title{Read the Variables That a Build Stored}
\description{
\code{value} gives one variable as a document or script left it. In a build, the caller then depends on that variable.

\code{restore} brings back the variables, packages and random generator at a chunk, for work at the console. Each
variable is loaded when it is first used.
}
\usage{
value(document, name)
restore(document, at = NULL, after = FALSE, envir = globalenv())
}
\arguments{
  \item{document}{The path of the source, from the working folder or from the root of the workspace.}
  \item{name}{The name of a variable.}
  \item{at}{The label of a chunk, or \code{NULL} for the end of the document.}
  \item{after}{Whether to take the state after that chunk, not the one that it started from.}
  \item{envir}{Where to put the variables.}
}
\value{
\code{value} gives the value, and \code{restore} the names of the variables, invisibly. Errors have the class
\code{orchestrate_error}.
}
\examples{
\dontrun{
summary(value("paper.Rnw", "fit"))
restore("paper.Rnw", at = "residuals")
}
}
