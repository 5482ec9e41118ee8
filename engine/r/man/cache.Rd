\name{cache}
\alias{cache}
\title{Cache an Expression Inside a Loop or a Function}
\description{
Evaluates an expression, or repeats what it did when nothing that it depends on has changed.
}
\usage{
cache(expr, extra = NULL, skip = NULL, tags = NULL, max_age = NULL)
}
\arguments{
  \item{expr}{The expression. Its comments and layout do not matter.}
  \item{extra}{One more value that the result depends on.}
  \item{skip}{The names of variables that it does not depend on, such as \code{"verbose"}.}
  \item{tags}{Strings by which \command{orchestrate cache ls} and \command{orchestrate cache rm} find the entry.}
  \item{max_age}{An older entry is not used: seconds, a \code{difftime}, or a string such as \code{"30d"}.}
}
\details{
The dependencies are the local and global variables that the code names, \code{...}, your functions and S3 methods with
all that they name, the versions of packages, the files that it reads, and a seeded random generator if it draws.

In a build, the call also depends on all else that the build sees it read.

A hit repeats printed output, messages, warnings and assignments, and leaves the generator as a run would. A build puts
back the files that it wrote, and elsewhere an entry is not used if one has changed. A call that draws on an open device, changes an environment in place, or
uses or returns a connection or native pointer runs each time.

A nested call inherits the options that it does not set, and adds its tags.

Entries go to the store of the workspace around the working folder. Without the \command{orchestrate} program they last
as long as the R process.
}
\value{The value of \code{expr}. A wrong argument is an error of class \code{orchestrate_bad_argument}.}
\seealso{\code{\link{\%<-\%}}, \code{\link{value}}}
\examples{
old <- setwd(tempdir())
fit <- function(cylinders) cache(coef(lm(mpg ~ wt, mtcars[mtcars$cyl == cylinders, ])))
sapply(c(4, 6, 4), fit)
setwd(old)
}
