//! Workers that outlive an expression, and those that are reached through a registry.

use crate::case::sweave;

#[test]
fn a_registered_cluster_is_used_by_all_that_can_reach_it() {
    sweave(
        "suppressMessages(library(doParallel))\n cl <- makeCluster(1)\n registerDoParallel(cl)\n clusterSetRNGStream(cl, 3)
         a <- slow('a', foreach(i = 1) %dopar% rnorm(1))\n q <- slow('q', 1)\n b <- slow('b', foreach(j = 1) %dopar% rnorm(1))
         stopCluster(cl)\n unlist(c(a, b))",
    )
    .edit("c(a, b)", "c(b, a)", [])
    .edit("j = 1", "j = 1:2", ["a", "b"])
    .edit("cl, 3", "cl, 4", ["a", "b"]);
}

#[test]
fn the_default_cluster_is_used_only_through_parallel() {
    sweave(
        "cl <- parallel::makeCluster(1)\n parallel::setDefaultCluster(cl)\n n <- 1\n parallel::clusterExport(NULL, 'n')
         r <- slow('r', parallel::clusterEvalQ(NULL, n + 1))\n q <- slow('q', 1)\n parallel::stopCluster(cl)\n r",
    )
    .edit("n <- 1", "n <- 2", ["r"]);
}

#[test]
fn a_forked_worker_keeps_the_variables_of_its_fork() {
    sweave(
        "v <- slow('v', 1:5)\n other <- 1\n cl <- parallel::makeForkCluster(1)\n v <- 0
         r <- slow('r', parallel::clusterEvalQ(cl, sum(v)))\n parallel::stopCluster(cl)\n r",
    )
    .edit("sum(v)", "max(v)", ["r"])
    .edit("other <- 1", "other <- 2", [])
    .edit("v <- 0", "v <- 9", [])
    .edit("1:5", "1:6", ["v", "r"]);
}

#[test]
fn a_job_that_is_collected_later_is_started_again() {
    sweave(
        "job <- slow('job', parallel::mcparallel(1 + 1))\n r <- parallel::mccollect(job)[[1]] * 2
         p <- slow('p', parallel::mclapply(1:2, sqrt, mc.cores = 2))\n r",
    )
    .edit("* 2", "* 3", ["job"]);
}

#[test]
fn what_a_worker_reads_for_a_chunk_option_counts() {
    crate::case::knitr(
        "x <- 1
         -- eval={con <- textConnection(format(parallel::mccollect(parallel::mcparallel(x))[[1]])); TRUE}
         r <- slow('r', readLines(con))\n r",
    )
    .edit("x <- 1", "x <- 2", ["r"]);
}
