//! Values that hold pointers into compiled code.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};

#[test]
fn a_table_from_readr_is_stored_and_its_problems_are_made_again() {
    let paper = "d <- slow('d', suppressWarnings(readr::read_csv('d.csv', col_types = 'dd')))\n range(d$a)
                 fit <- slow('fit', glm(b ~ a, data = d))\n coef(fit)";
    Case::new(Flavour::Sweave, paper, &[("d.csv", "a,b\n1,3\n2,x\n3,4\n4,9\n")])
        .edit("range(d$a)", "summary(d)", [])
        .edit("coef(fit)", "readr::problems(d)$actual", ["d"])
        .edit("summary(d)", "nrow(d)", [])
        .after(|sandbox| sandbox.edit("d.csv", "x", "y"), ["d", "fit"]);
}

#[test]
fn a_mixed_model_is_stored_and_its_readers_leave_each_other_alone() {
    sweave(
        "fit <- slow('fit', lme4::lmer(distance ~ age + (1 | Subject), nlme::Orthodont))\n lme4::fixef(fit)
         p <- slow('p', predict(fit))\n head(p)",
    )
    .edit("lme4::fixef(fit)", "summary(fit)", []);
}

#[test]
fn a_graph_and_its_vertices_come_back_as_they_were() {
    sweave(
        "library(igraph, warn.conflicts = FALSE)\n g <- slow('g', make_star(5))\n V(g)$size <- degree(g)
         hubs <- V(g)[size > 1]\n b <- slow('b', betweenness(g, hubs))\n c(b, length(neighbors(g, hubs[1], 'in')))",
    )
    .edit("'in'", "'out'", [])
    .edit("<- degree(g)", "<- (degree(g))", []);
}

#[test]
fn a_raster_is_made_again_in_the_first_attempt_and_reading_it_changes_nothing() {
    let case = sweave(
        "r <- slow('r', terra::rast(matrix(1:6, 2)))\n a <- slow('a', terra::global(r, 'sum')[[1]])\n c(a, terra::ncell(r))",
    );
    case.0.revise("ncell", "nlyr").build().ran(["r"]).started_r(1).matches_clean_run();
    case.edit("a <- slow", "terra::set.values(r, 1, 50)\na <- slow", ["r", "a"]);
}

#[test]
fn a_connection_is_opened_again_in_the_first_attempt() {
    let case = sweave("con <- slow('con', textConnection(c('a', 'b')))\n readLines(con, 1)\n close(con)");
    case.0.revise("con, 1", "con, 2").build().ran(["con"]).started_r(1).matches_clean_run();
}

#[test]
fn compiled_functions_tie_their_callers_only_if_they_keep_a_variable() {
    let code = "#include <Rcpp/Lightest>\n// [[Rcpp::export]]\nint step(int x) { int n = 0; return n += x; }";
    knitr(&format!("-- engine='Rcpp'\n{code}\n--\n a <- slow('a', step(1))\n b <- slow('b', step(2))\n c(a, b)"))
        .edit("step(2)", "step(3)", ["b"])
        .edit("int n", "static int n", ["a", "b"])
        .edit("step(3)", "step(4)", ["a", "b"]);
}

#[test]
fn a_memoised_function_comes_back_with_what_it_remembers() {
    sweave("set.seed(1)\n draw <- memoise::memoise(function(i) runif(1))\n a <- slow('a', draw(1))\n c(a, draw(1))")
        .edit("c(a, ", "c(a, draw(2), ", []);
}
