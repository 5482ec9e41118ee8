//! The cells of a Jupyter page, or the text of a script, as expressions in the graph. They run together or not at all,
//! so each has all the page's reads.

use std::sync::Arc;

use lazy_regex::{regex, regex_captures};
use orchestrate_store::{Digest, Edge, Fingerprint, Graph, Node};

use super::kept::{Kept, Question};
use crate::model::{Detail, Diagnostic, Event, FileName, Place, Read, Reason, Result, Subject, Trace, kind};
use crate::r::weave::Job;
use crate::render::quarto::without_colours;
use crate::source::quarto::text_of;

pub(super) struct Cell {
    pub key: Fingerprint,
    pub place: Place,
    pub code: String,
    label: String,
}

/// The page and what it includes.
pub(super) fn sources(job: &Job, question: &Question) -> Vec<(FileName, String, bool)> {
    let names = std::iter::once(&question.source).chain(&question.parts);
    names.map(|name| (name.clone(), text_of(&job.disk.path(name)), false)).collect()
}

/// Each of `codes` with its place, which comes after that of the one before in the same file.
pub(super) fn locate(page: Fingerprint, codes: &[String], sources: &[(FileName, String, bool)]) -> Vec<Cell> {
    let texts: Vec<Vec<&str>> = sources.iter().map(|(_, text, _)| text.lines().map(str::trim).collect()).collect();
    let (mut cursors, mut cells) = (vec![0; texts.len()], Vec::<Cell>::new());
    for source in codes {
        let lines = source.lines().skip_while(|line| regex!(r"^(?:#|//|--|%)\||^\s*$").is_match(line));
        let code = Vec::from_iter(lines).join("\n");
        let wanted: Vec<&str> = code.lines().map(str::trim).collect();
        let found = texts.iter().enumerate().find_map(|(at, lines)| {
            Some((at, (cursors[at]..lines.len()).find(|start| lines[*start..].starts_with(&wanted))?))
        });
        let (at, line) = found.inspect(|(at, line)| cursors[*at] = line + wanted.len()).unwrap_or_default();
        let options = texts[at][..line].iter().rev().take_while(|line| !line.starts_with("```"));
        let label = options.filter_map(|line| regex_captures!(r#"\| *label: *["']?([^"'\s]+)"#, line)).next();
        let twins = cells.iter().filter(|cell| cell.code == code).count();
        cells.push(Cell {
            key: Digest::new("cell").part(page).text(&code).number(twins as u64).finish(),
            place: Place { file: sources[at].0.0.clone(), line: line + 1 },
            label: label.map(|(_, label)| label.to_owned()).unwrap_or_default(),
            code,
        });
    }
    cells
}

/// Gives each cell a trace and its nodes, and tells the caller that it has run for `reason`.
pub(super) fn enter(job: &Job, kept: &mut Kept, cells: &[Cell], reason: &Reason) -> Result<()> {
    let is_authors = |read: &&Read| read.subject.file().is_some_and(|name| name.is_in_workspace() && !name.is_hidden());
    let reads: Vec<Read> = kept.trace.reads.iter().filter(is_authors).cloned().collect();
    let (mut graph, seconds) = (Graph::default(), kept.trace.seconds / cells.len().max(1) as f64);
    let mut add = |kind: &str, name: String, parent, trace, body| {
        graph.nodes.push(Node { kind: kind.to_owned(), name, parent, trace, body });
        graph.nodes.len() as u32 - 1
    };
    let file = |name: &FileName, content| Detail { file: name.clone(), content: Some(content), ..Detail::default() };
    let (mut edges, mut before) = (Vec::new(), Vec::new());
    for Read { subject, fingerprint } in reads.iter().filter(|read| read.fingerprint != Fingerprint::ABSENT) {
        if let Subject::File(name) = subject
            && *name != kept.trace.origin.file
        {
            before.push((add(kind::FILE, name.to_string(), None, None, file(name, *fingerprint)), name.to_string()));
        }
    }
    for (at, Cell { key, place, code, label }) in cells.iter().enumerate() {
        let (id, is_last) = (Digest::new("cell").parts([kept.trace.id, *key]).finish(), at + 1 == cells.len());
        let shown = Detail {
            file: FileName(place.file.clone()),
            line: place.line as u32,
            code: code.clone(),
            seconds,
            ..Detail::default()
        };
        let mut trace = Trace { reads: reads.clone(), seconds, ..Trace::of_no_step(*key, kept.trace.origin.clone()) };
        (trace.id, trace.origin.line, trace.origin.code) = (id, shown.line, code.chars().take(200).collect());
        (trace.edition, trace.origin.file) = (kept.trace.edition, shown.file.clone());
        trace.files = if is_last { kept.trace.files.clone() } else { Vec::new() };
        job.disk.store.put_trace(id, *key, &trace)?;
        let chunk = add(kind::CHUNK, label.clone(), None, None, shown.clone());
        let body = Detail { key: *key, reason: Some(reason.clone()), was_stale: true, ..shown };
        let node = add(kind::EXPRESSION, String::new(), Some(chunk), Some(id), body);
        let sources = std::mem::replace(&mut before, vec![(node, "<kernel>".to_owned())]);
        edges.extend(sources.into_iter().map(|(source, name)| Edge { source, target: node, name }));
        for (name, content) in trace.files.iter().filter_map(|it| Some((&it.name, it.state.object()?))) {
            let kind = if name.is_figure() { kind::FIGURE } else { kind::FILE };
            let target = add(kind, name.to_string(), Some(chunk), None, file(name, content));
            edges.push(Edge { source: node, target, name: name.to_string() });
        }
        let (unit, place, code, trace) = (job.unit.to_owned(), place.clone(), code.clone(), Arc::new(trace));
        job.caller.send(Event::Ran { unit, place, code, reason: reason.clone(), seconds, trace });
    }
    graph.edges = edges;
    kept.page.set_graph(graph);
    Ok(())
}

/// Points at the line that failed, going by what Jupyter or Python has printed.
pub(super) fn explain(output: &str, cells: &[Cell], sources: &[(FileName, String, bool)]) -> Diagnostic {
    let output = without_colours(output);
    let last = output.lines().map(str::trim).rfind(|line| !line.is_empty()).unwrap_or("Python failed without a word");
    let error = regex!(r"(?m)^[\w.]*(?:Error|Exception|Interrupt|Exit|Warning)\b(?::.*)?$").find_iter(&output).last();
    let diagnostic = Diagnostic::new(error.map_or(last, |found| found.as_str().trim_end_matches([':', ' '])));
    let source = &sources[0].0;
    let in_cell = || {
        let (_, code) = regex_captures!(r"(?s)following cell:\n-{18}\n(.*?)\n-{18}", &output)?;
        let cell = cells.iter().find(|cell| !cell.code.is_empty() && code.trim().ends_with(cell.code.trim()))?;
        let line = regex_captures!(r"In ?\[\d+\], line (\d+)", &output).and_then(|(_, line)| line.parse().ok());
        Some((cell, line.unwrap_or(1)))
    };
    let in_script = || {
        let frames = regex!(r#"File "([^"]+)", line (\d+)"#).captures_iter(&output);
        let own = frames.filter(|frame| std::path::Path::new(&frame[1]).file_name() == source.path().file_name());
        Some((cells.first()?, own.last()?[2].parse::<usize>().ok()? + 1 - cells[0].place.line))
    };
    let inline = || {
        let (_, name) = regex_captures!(r"'(\w+)'", last)?;
        sources.iter().find_map(|(file, text, _)| {
            let (at, line) =
                text.lines().enumerate().find(|(_, line)| line.split("`{").skip(1).any(|it| it.contains(name)))?;
            Some((file, at + 1, line))
        })
    };
    match (in_cell().or_else(in_script), inline()) {
        (Some((Cell { place, code, .. }, line)), _) => {
            let offset = line.clamp(1, code.lines().count().max(1)) - 1;
            diagnostic.at(&place.file, place.line + offset, code.lines().nth(offset).unwrap_or_default())
        }
        (None, Some((file, line, code))) => diagnostic.at(file.path(), line, code),
        (None, None) => diagnostic.note(format!("while building {source}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page() -> (Vec<Cell>, Vec<(FileName, String, bool)>) {
        let main =
            "Words\n\n```{python}\n#| label: one\nn = 0\n```\n\n{{< include _b.qmd >}}\n\n```{python}\nn = 0\n```\n";
        let texts = [("a.qmd", main), ("_b.qmd", "```{python}\nm = 1\nm / n\n```\n")];
        let sources = Vec::from_iter(texts.map(|(name, text)| (FileName(name.into()), text.to_owned(), false)));
        let codes = ["#| echo: false\nn = 0", "m = 1\nm / n", "n = 0"].map(str::to_owned);
        (locate(Fingerprint::ABSENT, &codes, &sources), sources)
    }

    #[test]
    fn each_cell_is_found_in_the_page_or_in_what_that_includes() {
        let cells = page().0;
        let found =
            cells.iter().map(|cell| format!("{}:{} {}", cell.place.file.display(), cell.place.line, cell.label));
        assert_eq!(Vec::from_iter(found), ["a.qmd:5 one", "_b.qmd:2 ", "a.qmd:11 "]);
        assert_ne!(cells[0].key, cells[2].key);
    }

    #[test]
    fn an_error_points_at_its_line() {
        let output = "An error occurred while executing the following cell:\n------------------\nm = 1\nm / n\n\
                      ------------------\n\n\u{1b}[36mCell\u{1b}[39m In[2], line 2\n\nZeroDivisionError: division by zero\n";
        let (cells, sources) = page();
        assert_eq!(explain(output, &cells, &sources).to_string(), "_b.qmd:3: ZeroDivisionError: division by zero");
    }
}
