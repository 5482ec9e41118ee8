\name{build}
\alias{build}
\alias{addin_build_all}
\alias{addin_build_document}
\title{Build Documents from the Console}
\description{
Does what \command{orchestrate build} does, and shows its progress. The code runs in R processes of its own, so the
variables of this session are neither used nor changed. An interrupt stops the build, and what has finished is kept.

The two addins for RStudio save the open files, build the document in the editor or the whole project, and list errors
and warnings in the Markers pane. They need the package \pkg{rstudioapi}.
}
\usage{
build(targets = NULL, to = NULL, params = NULL, always = FALSE,
      keep_going = FALSE, weave_only = FALSE, jobs = NULL,
      executor = "local", quiet = FALSE, folder = getwd())
addin_build_document()
addin_build_all()
}
\arguments{
  \item{targets}{Sources, outputs or steps, from \code{folder}. \code{NULL} means all.}
  \item{to}{Output formats, or \code{"all"}.}
  \item{params}{A named list of values for the parameters in a header.}
  \item{always}{Whether to run the targets again although nothing has changed.}
  \item{keep_going}{Whether to go on, after a failure, with what does not need it.}
  \item{weave_only}{Whether to stop at the \file{.tex} or \file{.md}.}
  \item{jobs}{How many documents and scripts may run at once. \code{NULL} means one for each core.}
  \item{executor}{\code{"local"} or \code{"slurm"}.}
  \item{quiet}{Whether to leave out progress and warnings.}
  \item{folder}{The workspace, or a folder in it.}
}
\value{
Invisibly, a list. \code{documents} has the paths of the finished documents, also of those that were up to date.
\code{units}, \code{built} and \code{failed} count documents, scripts and steps; \code{ran} and \code{reused} count
expressions; \code{seconds} and \code{saved} are the time taken and spared.
}
\section{Conditions}{
\describe{
  \item{\code{orchestrate_progress}}{A message, for each line of progress.}
  \item{\code{orchestrate_warning}}{A warning, such as that of an undefined reference.}
  \item{\code{orchestrate_build_error}}{A document, script or step failed.}
  \item{\code{orchestrate_usage_error}}{A target is unknown, or the config is wrong.}
  \item{\code{orchestrate_bad_argument}, \code{orchestrate_unavailable}, \code{orchestrate_interrupted}}{The call is
    wrong, the program cannot be run from here, or it was stopped from outside.}
}
Each error also has the class \code{orchestrate_error}. Warnings, build errors and usage errors have the fields
\code{file} and \code{line}, which may be \code{NA}, and a data frame \code{problems} with a row for each failure.
}
\seealso{\code{\link{knit}}}
\examples{
\dontrun{
build()
build("report.Rmd", to = "pdf", params = list(region = "south"))
tryCatch(build(), orchestrate_build_error = function(error) file.edit(error$file))
}
}
