//! Renders errors and warnings.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use orchestrate_engine::model::Diagnostic;

use super::short;

/// Of a long expression, only the start is shown.
const MOST_LINES: usize = 8;

pub fn error(diagnostic: &Diagnostic) -> String {
    error_of(None, diagnostic)
}

pub fn warning(diagnostic: &Diagnostic) -> String {
    warning_of(None, diagnostic)
}

pub fn error_of(unit: Option<&str>, diagnostic: &Diagnostic) -> String {
    short::chosen().map_or_else(|| render(Level::ERROR, diagnostic), |short| short.render("error", diagnostic, unit))
}

pub fn warning_of(unit: Option<&str>, diagnostic: &Diagnostic) -> String {
    short::chosen()
        .map_or_else(|| render(Level::WARNING, diagnostic), |short| short.render("warning", diagnostic, unit))
}

fn render(level: Level, diagnostic: &Diagnostic) -> String {
    let place = diagnostic.span.as_ref().map(|span| {
        (span, span.file.display().to_string(), span.code.lines().take(MOST_LINES).collect::<Vec<_>>().join("\n"))
    });
    let mut group = Group::with_title(level.primary_title(&diagnostic.message));
    if let Some((span, file, code)) = &place {
        let marked = code.len() - code.trim_start().len()..code.trim_end().len();
        let marked = marked.start.min(marked.end)..marked.end;
        group = group.element(
            Snippet::source(code)
                .path(file)
                .line_start(span.line.max(1))
                .fold(false)
                .annotation(AnnotationKind::Primary.span(marked)),
        );
    }
    let notes = diagnostic.notes.iter().map(|note| Level::NOTE.message(note));
    let group = group.elements(notes.chain(diagnostic.hint.iter().map(|hint| Level::HELP.message(hint))));
    let renderer = if console::colors_enabled_stderr() { Renderer::styled() } else { Renderer::plain() };
    renderer.render(&[group])
}
