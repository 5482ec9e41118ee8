\name{reactive}
\alias{\%<-\%}
\alias{\%->\%}
\title{A Variable That Follows Its Dependencies}
\description{
Each read of the variable is a call of \code{\link{cache}}: it is recomputed, or fetched, if its dependencies changed.
}
\usage{
x \%<-\% expr
expr \%->\% x
}
\arguments{
  \item{x}{A name.}
  \item{expr}{The expression. These operators bind more tightly than arithmetic, so put that in brackets.}
}
\details{
Nothing runs until the variable is read. What the expression assigns stays local to it. An ordinary assignment makes
the variable ordinary again. An expression that draws random numbers should start with \code{set.seed}, since each
draw changes the generator that it depends on.
}
\value{\code{NULL}, invisibly.}
\examples{
old <- setwd(tempdir())
n <- 3
total \%<-\% sum(seq_len(n))
total
n <- 4
total
setwd(old)
}
