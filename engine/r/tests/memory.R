# What holds with or without the program. The end-to-end tests in the repository cover the store.
library(orchestrate)
setwd(tempdir())

square <- function(x) {
  cache({
    Sys.setenv(SQUARES = paste0(Sys.getenv()["SQUARES"], "."))
    x^2
  })
}
Sys.setenv(SQUARES = "runs")
stopifnot(vapply(c(2, 3, 2), square, 0) == c(4, 9, 4), Sys.getenv("SQUARES") == "runs..")

n <- 1
double %<-% (2 * n)
n <- 5
stopifnot(double == 10)

stopifnot(inherits(tryCatch(cache(1, max_age = "soon"), error = identity), "orchestrate_bad_argument"))
