//! The R package: in a build, at the console and under plain knitr.

mod build;
mod console;
mod editor;
mod installed;
mod reactive;
mod stored;
