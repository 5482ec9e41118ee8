//! Answers Quarto's calls for R: to knit a page, to do some small thing for one, or to run a script of the project's.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use orchestrate_store::Fingerprint;
use serde_json::{Value, json};

use super::kept::{Kept, Page, Question};
use super::{Render, read_json, text, write};
use crate::model::{FileName, Halt, Reason, Result, Reuse, Subject, Trace, normalise};
use crate::r::interpreter::Manner;
use crate::r::weave::{self, Hosted, Job};
use crate::render::quarto::{Answer, Call};
use crate::source::document::prose::{self, Position};
use crate::source::unit::Invocation;
use crate::source::{Document, Flavour, Format, Weaver};

/// What a request says of this run, and of the project around the page. Quarto's script for R has no use for these, and
/// the author's code gets them only through a file, whose reading is traced.
const INCIDENTAL: &[&str] = &["markdown", "project", "quiet", "resourceDir", "tempDir"];
const OF_THE_PROJECT: &[&str] = &["book", "engines", "manuscript", "project", "website"];

/// Quarto's script looks for these anywhere in the text, before or after it is knitted.
const MARKS: &[&str] = &["html_preserve", "RAW-KNITR-CONTENT", "{ojs"];

/// What R is to do, beside what the store is asked.
struct Errand<'a> {
    flavour: Flavour,
    /// The document, if it is to knit one.
    text: &'a str,
    earlier_formats: usize,
}

pub(super) fn serve(render: &mut Render, call: &Call) -> Result<Answer, Halt> {
    let request = read_json(&call.input)?;
    let (action, parameters, results) = (text(&request, "action")?, &request["params"], text(&request, "results")?);
    let (source, markdown) = (Path::new(text(parameters, "input")?), parameters["markdown"].as_str());
    let earlier_formats = if markdown.is_some() { render.count_format(source) } else { 0 };
    let format = parameters["format"]["identifier"]["target-format"].as_str().unwrap_or_default();
    let options = Vec::from_iter(call.arguments.iter().rev().skip(1).map(|word| word.to_string_lossy()));
    let terms = json!([lasting(parameters), options, earlier_formats]);
    let question = render.question(call, source, &[action, format], &terms);
    let errand = Errand { flavour: Flavour::Quarto, text: markdown.unwrap_or_default(), earlier_formats };
    match answer(render, call, &question, &errand, Some(Path::new(results))) {
        // This links code to its help. Where that fails, Quarto warns and goes on.
        Err(Halt::Failed(_)) if action == "postprocess" => Ok(Answer::Spared),
        result => result.map(|()| Answer::Done),
    }
}

pub(super) fn serve_script(render: &mut Render, call: &Call) -> Result<(), Halt> {
    let words = Vec::from_iter(call.arguments.iter().map(|word| word.to_string_lossy()));
    let question = render.question(call, words[0].as_ref().as_ref(), &[&words.join("\0")], &Value::Null);
    answer(render, call, &question, &Errand { flavour: Flavour::Script, text: "", earlier_formats: 0 }, None)
}

fn lasting(parameters: &Value) -> Value {
    let mut parameters = parameters.clone();
    let mut remove = |pointer, names: &[&str]| {
        let found = parameters.pointer_mut(pointer).and_then(Value::as_object_mut);
        found.into_iter().for_each(|entries| entries.retain(|name, _| !names.contains(&name.as_str())));
    };
    remove("", INCIDENTAL);
    remove("/format/metadata", OF_THE_PROJECT);
    parameters
}

/// `results` is the file in which Quarto expects the answer.
fn answer(
    render: &mut Render,
    call: &Call,
    question: &Question,
    errand: &Errand,
    results: Option<&Path>,
) -> Result<(), Halt> {
    let job = render.job;
    job.ledger.lock().begin_visit(&[])?;
    let (mut earlier, mut cause) = (question.earlier(job)?, None);
    for at in 0..earlier.len() {
        let (page, objections) = (&earlier[at].page, question.objections(job, &earlier[at])?);
        if objections.is_empty()
            && let Some(answer) = with_prose(page, errand.text)
            && earlier[at].replay(job)?
        {
            results.map(|results| hand_over(answer, page, results)).transpose()?;
            job.ledger.lock().end_visit()?;
            return Ok(render.enter(earlier.swap_remove(at), true)?);
        }
        cause.get_or_insert(objections);
    }
    let kept = run(render, call, question, errand, earlier.first().map(|kept| &kept.page), cause.unwrap_or_default())?;
    let mut visited = job.ledger.lock().end_visit()?;
    // Every weave counts its source among its inputs, but Quarto has read that, and R only gets the text.
    let is_unread = |name: &FileName| kept.page.sources.iter().any(|(source, _, seen)| source == name && !seen);
    let is_text = |name: &FileName| !errand.text.is_empty() && *name == question.source && is_unread(name);
    visited.files.reads.retain(|read| !matches!(&read.subject, Subject::File(name) if is_text(name)));
    let mut kept = question.keep(job, visited, &[Subject::Root], kept)?;
    if let Some(results) = results {
        let answer = read_json(results)?;
        kept.page.attachments = attachments(&answer, results.parent().unwrap_or(results));
        kept.page.answer = answer.to_string();
    }
    kept.store(job)?;
    Ok(render.enter(kept, false)?)
}

fn run(
    render: &mut Render,
    call: &Call,
    question: &Question,
    errand: &Errand,
    last: Option<&Page>,
    mut cause: Vec<Reason>,
) -> Result<Kept, Halt> {
    let job = render.job;
    let (is_script, source) = (errand.flavour == Flavour::Script, &question.source);
    let (driver, options) = call.arguments.split_last().filter(|_| !is_script).unzip();
    let manner = Manner {
        rscript: call.program.clone(),
        options: options.unwrap_or_default().to_vec(),
        environment: call.environment.variables.clone().into_iter().collect(),
        input: (!is_script).then(|| call.input.clone()),
    };
    let hosted = Hosted {
        name: format!("{}\0{}", job.unit, question.key),
        manner,
        environment: &call.environment,
        folder: call.folder.clone(),
        driver: driver.map(Into::into),
        text: errand.text,
        parts: &question.parts,
        others: other_documents(job, source, errand.text),
        page: (*source != job.source).then(|| Fingerprint::of(source.to_string())),
        earlier_formats: errand.earlier_formats,
    };
    let arguments = call.arguments.iter().skip(1).filter(|_| is_script).map(|it| it.to_string_lossy().into_owned());
    let invocation = Invocation { arguments: arguments.collect(), ..Invocation::default() };
    if let Some(last) = last.filter(|last| last.text != errand.text) {
        let [old, new] = [&last.text, errand.text].map(Fingerprint::of);
        cause.push(Reason::Changed { subject: Subject::File(source.clone()), old, new });
    }
    let (previous, no_lessons) = (last.map(Page::graph).unwrap_or_default(), Default::default());
    let own = Job {
        source: source.clone(),
        flavour: errand.flavour,
        parameters: &Default::default(),
        invocation: &invocation,
        cause: &cause,
        only_prose: false,
        previous: &previous,
        lessons: last.map_or(&no_lessons, |last| &last.lessons),
        auxiliaries: &[],
        hosted: Some(&hosted),
        ..*job
    };
    let woven = weave::weave(&own, render.tally)?;
    // The portable tracer does not see all that the weaver itself does.
    let reuse = if job.ledger.lock().portable { Reuse::Never } else { Reuse::Always };
    let trace = Trace { seconds: woven.seconds, marks: woven.marks.clone(), reuse, ..Trace::default() };
    let mut page = Page::of(woven, job);
    page.text = errand.text.to_owned();
    Ok(Kept { trace, page })
}

/// The documents that Quarto or earlier pages have read, apart from the children of this one.
fn other_documents(job: &Job, source: &FileName, text: &str) -> BTreeSet<FileName> {
    let children = Document::parse(text.as_bytes(), Format::Rmd).map(|it| it.includes()).unwrap_or_default();
    let folder = job.disk.path(&source.parent().unwrap_or_default());
    let children = Vec::from_iter(children.iter().map(|child| job.disk.name(&normalise(&folder.join(child)))));
    let is_other = |name: &&FileName| name.has_extension(&["qmd", "rmd"]) && !children.contains(name);
    job.ledger.lock().files_read().filter(is_other).cloned().collect()
}

/// The answer that R would give for `text`, if that is certain.
fn with_prose(page: &Page, text: &str) -> Option<String> {
    if page.text == text {
        return Some(page.answer.clone());
    }
    let has_mark = |text: &str| MARKS.iter().any(|mark| prose::mentions(text.as_bytes(), mark));
    (page.takes_prose && !has_mark(&page.text) && !has_mark(text)).then_some(())?;
    let mut answer: Value = serde_json::from_str(&page.answer).ok()?;
    // Each passes through R as lines, of which the last has no end.
    let [old, new, woven] =
        [&page.text, text, answer["markdown"].as_str()?].map(|text| format!("{text}\n").into_bytes());
    let spliced = prose::splice(&old, &new, &woven, Format::Rmd, Weaver::Knitr, Position::Main)?;
    answer["markdown"] = std::str::from_utf8(spliced.strip_suffix(b"\n")?).ok()?.into();
    Some(answer.to_string())
}

/// What goes into a page's head and body is left in files, in the call's temporary `folder`.
fn attachments(answer: &Value, folder: &Path) -> Vec<(String, String)> {
    let lists = answer["includes"].as_object().into_iter().flat_map(|includes| includes.values());
    let paths = lists.filter_map(Value::as_array).flatten().filter_map(Value::as_str);
    let paths = paths.filter(|path| Path::new(path).starts_with(folder));
    paths.filter_map(|path| Some((path.to_owned(), fs::read_to_string(path).ok()?))).collect()
}

fn hand_over(mut answer: String, page: &Page, results: &Path) -> Result<()> {
    for (at, (path, content)) in page.attachments.iter().enumerate() {
        let place = results.with_extension(format!("{at}.include"));
        write(&place, content)?;
        answer = answer.replace(&json!(path).to_string(), &json!(place.to_string_lossy()).to_string());
    }
    write(results, &answer)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "---\ntitle: A\n---\n\nIt has `r .QuartoInlineRender(n)` rows.\n\n```{r}\nn\n```\n\nThe end.\n";
    const KNITTED: &str = "---\ntitle: A\n---\n\nIt has 3 rows.\n\n\n::: {.cell}\n[1] 3\n:::\n\n\nThe end.\n";

    fn after(old: &str, new: &str, takes_prose: bool) -> Option<String> {
        let mut page = Page::default();
        (page.text, page.takes_prose) = (TEXT.to_owned(), takes_prose);
        page.answer = json!({ "engine": "knitr", "markdown": KNITTED, "filters": [] }).to_string();
        with_prose(&page, &TEXT.replace(old, new))
    }

    #[test]
    fn new_prose_goes_into_the_kept_answer() {
        for (old, new) in [("It has", "There are \"é\""), ("The end.\n", "No line's end")] {
            let expected = json!({ "engine": "knitr", "markdown": KNITTED.replace(old, new), "filters": [] });
            assert_eq!(after(old, new, true), Some(expected.to_string()));
        }
    }

    #[test]
    fn any_other_edit_needs_r() {
        let edits = [("(n)", "(m)"), ("title: A", "title: B"), ("\nn\n", "\nm\n"), ("end.", "<!--html_preserve-->")];
        for (old, new) in edits {
            assert_eq!(after(old, new, true), None, "{new}");
        }
        assert_eq!(after("It has", "It had", false), None);
    }

    #[test]
    fn the_title_of_a_site_is_no_part_of_a_pages_request() {
        let request = |site: &str, width: u32| {
            let format = json!({ "execute": { "fig-width": width }, "metadata": { "website": { "title": site } } });
            lasting(&json!({ "tempDir": site, "format": format }))
        };
        assert_eq!(request("a", 7), request("b", 7));
        assert_ne!(request("a", 7), request("a", 8));
    }
}
