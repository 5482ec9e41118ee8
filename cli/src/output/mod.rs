//! All that the command prints. Results go to standard output; progress and diagnostics go to standard error.

pub mod diagnostic;
pub mod json;
pub mod progress;
pub mod pulse;
pub mod short;
pub mod words;

use std::io::Write;

use crate::arguments::Colour;

pub fn choose_colours(when: Colour) {
    if when != Colour::Auto || short::chosen().is_some() {
        console::set_colors_enabled(when == Colour::Always);
        console::set_colors_enabled_stderr(when == Colour::Always);
    }
}

/// Prints a result. A reader that has gone, such as `head`, is no error.
pub fn print(text: &str) {
    writeln!(std::io::stdout().lock(), "{text}").ok();
}

/// Prints progress or a diagnostic.
pub fn report(text: &str) {
    std::io::stderr().lock().write_all(format!("{text}\n").as_bytes()).ok();
}
