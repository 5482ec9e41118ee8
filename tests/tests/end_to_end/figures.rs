//! Figures, in each system of graphics.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};

#[test]
fn a_figure_that_is_renumbered_is_not_drawn_and_one_that_is_dropped_is_removed() {
    for flavour in [Flavour::Sweave, Flavour::Knitr, Flavour::KnitrLatex] {
        let extra = if flavour == Flavour::Sweave {
            "@\n<<fig=TRUE>>=\nplot(1)"
        } else if flavour.is_latex() {
            "@\n<<>>=\nplot(1)"
        } else {
            "```\n\n```{r}\nplot(1)"
        };
        Case::new(flavour, "x <- 1\n -- figure\n plot(slow('draw', cars))", &[])
            .edit("x <- 1", &format!("x <- 1\n{extra}"), [])
            .edit(&format!("\n{extra}"), "", [])
            .settles();
    }
}

#[test]
fn a_caption_draws_nothing_and_a_size_draws_again() {
    Case::new(Flavour::Render, "-- fig.cap='Old', fig.width=4\n x <- slow('x', cars)\n plot(slow('draw', x))", &[])
        .edit("Old", "New", [])
        .edit("width=4", "width=5", ["draw"]);
}

#[test]
fn what_draws_on_one_device_goes_together_and_the_rest_stays_apart() {
    for flavour in [Flavour::Sweave, Flavour::Knitr] {
        Case::new(
            flavour,
            "-- figure\n plot(slow('draw', cars))\n n <- 1\n mark <- function() abline(h = 9)\n mark()\n n",
            &[],
        )
        .edit("n <- 1", "n <- 2", [])
        .edit("h = 9", "h = 50", ["draw"]);
    }
}

#[test]
fn several_plots_and_an_unfinished_page_are_kept_apart() {
    knitr(
        "plot(slow('draw', 1:3))\n lines(1:3)\n print('between')\n par(mfrow = c(1, 2))\n plot(2)\n x <- 1\n # the end",
    )
    .edit("x <- 1", "x <- 2", [])
    .edit("print('between')", "print('among')", [])
    .edit("lines(1:3)\n", "", ["draw"]);
}

#[test]
fn each_device_of_a_chunk_gets_its_file() {
    knitr("x <- 1\n -- dev=c('png', 'pdf'), fig.keep='all'\n plot(slow('draw', 1:3))\n lines(1:3)").edit(
        "x <- 1",
        "x <- 2",
        [],
    );
    sweave("x <- 1\n -- fig=TRUE, png=TRUE, pdf=FALSE\n plot(slow('draw', 1:3))").edit("x <- 1", "x <- 2", []);
}

#[test]
fn an_svg_is_always_drawn() {
    knitr("x <- 1\n -- dev='svg'\n plot(1)\n -- dev='svg'\n plot(2)").edit("plot(2)", "plot(3)", []);
}

#[test]
fn a_lattice_theme_reaches_plots_and_not_models() {
    knitr(
        "library(lattice)\n lattice.options(default.theme = list(plot.symbol = list(pch = 1)))
         --\n fit <- slow('fit', lm(dist ~ speed, cars))\n --\n print(slow('draw', xyplot(dist ~ speed, cars)))\n --\n update(trellis.last.object(), main = 'A')",
    )
    .edit("pch = 1", "pch = 2", ["draw"])
    .edit("'A'", "'B'", ["draw"]);
}

#[test]
fn code_that_asks_for_lattices_focus_finds_that_of_the_last_plot() {
    knitr(
        "library(lattice)\n xyplot(dist ~ speed, cars)\n trellis.focus('panel', 1, 1)
         --\n length(trellis.panelArgs()$x)\n --\n current.row()",
    )
    .edit("()$x", "()$y", [])
    .edit("current.row", "current.column", [])
    .edit("current.column()", "get(paste0('packet', '.number'))()", []);
}

#[test]
fn ggplot2s_theme_and_defaults_reach_plots_and_not_models() {
    knitr(
        "library(ggplot2)\n theme_set(theme_bw())\n update_geom_defaults('point', list(size = 1))
         --\n fit <- slow('fit', lm(dist ~ speed, cars))\n p <- ggplot(cars, aes(speed, dist)) + geom_point()\n --\n p\n --\n p + labs(title = 'A')",
    )
    .edit("'A'", "'B'", [])
    .edit("theme_bw", "theme_void", [])
    .edit("size = 1", "size = 4", []);
}

#[test]
fn a_device_opened_by_hand_is_reused_whole() {
    for flavour in [Flavour::Sweave, Flavour::Knitr] {
        Case::new(flavour, "n <- 1\n png('own.png')\n plot(slow('draw', cars))\n title('A')\n dev.off()\n --\n n", &[])
            .edit("n <- 1", "n <- 2", [])
            .edit("'A'", "'B'", ["draw"])
            .edit("own.png", "other.png", ["draw"]);
    }
}

#[test]
fn a_device_opened_and_closed_in_one_expression_concerns_no_other() {
    knitr("plot(1)\n done <- slow('save', { pdf('own.pdf'); plot(2); dev.off() })\n abline(h = 1)").edit(
        "h = 1",
        "h = 0.9",
        [],
    );
}

#[test]
fn drawing_outside_figure_chunks_goes_on_in_sweave() {
    sweave("h <- slow('h', hist(cars$dist))\n --\n c(par('usr'), 1)\n -- figure\n plot(h)")
        .edit("plot(h)", "plot(h, col = 2)", [])
        .edit("), 1)", "), 2)", ["h"]);
}

#[test]
fn a_hook_that_sets_up_the_device_counts() {
    knitr("knitr::knit_hooks$set(tight = function(before) if (before) par(mar = c(2, 2, 0, 0)))\n -- tight=TRUE\n x <- slow('x', 1)\n plot(slow('draw', x))\n --\n 1 + 1")
        .edit("1 + 1", "1 + 2", [])
        .edit("c(2, 2", "c(4, 4", ["draw"]);
}

#[test]
fn a_widget_keeps_its_scripts() {
    let paper = "set.seed(1)\n script <- htmltools::htmlDependency('mine', '1', normalizePath('js'), script = 'mine.js')
                 slow('widget', htmlwidgets::createWidget('none', list(1), package = 'htmlwidgets', dependencies = list(script)))\n --\n 1 + 1";
    let case = Case::new(Flavour::Render, paper, &[("js/mine.js", "var mine = 'kept';\n")]).edit("1 + 1", "1 + 2", []);
    assert!(case.0.read("paper.html").contains("var mine = 'kept'"));
}

#[test]
fn what_counts_earlier_drawing_has_it_done() {
    knitr("slow('p', plot(1, main = 'A'))\n -- dev='svg'\n plot(2)").edit("plot(2)", "plot(3)", ["p"]);
    sweave("g <- slow('g', grid::rectGrob())\n 1").edit("\n1\n", "\ngrid::circleGrob()\n", ["g"]);
}

#[test]
fn a_copy_of_a_device_needs_what_was_drawn_on_it() {
    knitr("plot(1:3)\n invisible(dev.copy(png, 'copy.png'))\n invisible(dev.off())\n --\n x <- 1")
        .edit("x <- 1", "x <- 2", [])
        .edit("1:3", "1:4", []);
}

#[test]
fn a_scale_among_the_variables_reaches_plots() {
    knitr(
        "library(ggplot2)\n x <- 1\n m <- slow('m', lm(dist ~ speed, cars))
         -- figure\n slow('p', print(ggplot(iris, aes(Petal.Width, fill = Species)) + geom_density()))",
    )
    .edit("x <- 1", "scale_fill_discrete <- function(...) scale_fill_grey(...)", ["p"]);
}

#[test]
fn an_edited_plot_on_a_device_opened_by_hand_runs_once() {
    sweave("png('a.png')\n plot(slow('p', 1:3))\n invisible(dev.off())").edit("1:3", "1:4", ["p"]);
}

#[test]
fn a_widgets_id_follows_those_before_it() {
    let paper =
        "set.seed(1)\n widget <- function(x) htmlwidgets::createWidget('none', list(x), package = 'htmlwidgets')
                 slow('a', widget(1))\n --\n slow('b', widget(2))";
    Case::new(Flavour::Render, paper, &[]).edit("widget(2)", "widget(3)", ["b"]);
}

#[test]
fn a_chunk_that_becomes_a_figure_draws_on_its_device() {
    sweave("-- fig=FALSE\n plot(slow('p', 1:3))\n abline(h = 2)").edit("fig=FALSE", "fig=TRUE", ["p"]);
}

#[test]
fn global_parameters_pass_through_a_reused_plot() {
    knitr(
        "knitr::opts_knit$set(global.par = TRUE)\n --\n par(las = 1)\n --\n par(pch = 3)\n plot(slow('p', 1:2))\n --\n plot(1:5)",
    )
    .edit("1:5", "1:6", [])
    .edit("las = 1", "las = 2", ["p"]);
}
