//! Answers Quarto's calls for Python: to run a page in a Jupyter kernel, or a script of the project's. Either is traced
//! and reused as a whole.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use orchestrate_store::Fingerprint;
use serde_json::{Value, json};

use super::cells::{self, Cell};
use super::kept::{Kept, Page, Question};
use super::{Render, notebook, read_json, text, write};
use crate::disk::{Access, Visited, env_vars, process, programs, temporary_folder};
use crate::model::{Event, FileName, Halt, Policy, Reach, Reason, Result, Reuse, Sight, Subject, Tally, Trace, policy};
use crate::r::weave::{INFO, Job};
use crate::render::quarto::{Call, without_colours};
use crate::source::quarto::text_of;

/// IPython keeps the history of every kernel in a database.
const CACHES: &[&str] = &["ipython"];

/// The code that Python is to run.
struct Errand<'a> {
    codes: Vec<String>,
    /// The notebook that Quarto has made of a page, and where that lies.
    notebook: Option<(&'a Path, Value)>,
}

pub(super) fn serve_kernel(render: &mut Render, call: &Call) -> Result<(), Halt> {
    let mut request = read_json(&call.input)?;
    // jupyter-cache goes by the code alone, and so may be stale.
    request["options"]["format"]["execute"]["cache"] = false.into();
    request["options"]["quiet"] = true.into();
    write(&call.input, &request.to_string())?;
    let (options, format) = (&request["options"], &request["options"]["format"]);
    let [source, input] = [text(&options["target"], "source")?, text(&options["target"], "input")?].map(Path::new);
    // Python's kernel is told of the format only what is here. Another may ask for all of it.
    let told = match options["kernelspec"]["language"] == "python" {
        true => {
            json!([format["execute"], format["identifier"]["base-format"] == "dashboard", format["metadata"]["server"]])
        }
        false => format.clone(),
    };
    let terms = json!([told, options["params"], options["cwd"]]);
    let target = format["identifier"]["target-format"].as_str().unwrap_or_default();
    let question = render.question(call, source, &["kernel", target], &terms);
    let given = read_json(input)?;
    let codes = notebook::cells(&given).iter().filter(|cell| cell["cell_type"] == "code");
    let codes = codes.map(|cell| notebook::joined(&cell["source"])).collect();
    answer(render, call, &question, &Errand { codes, notebook: Some((input, given)) })
}

pub(super) fn serve_script(render: &mut Render, call: &Call) -> Result<(), Halt> {
    let words = Vec::from_iter(call.arguments.iter().map(|word| word.to_string_lossy()));
    let question = render.question(call, words[0].as_ref().as_ref(), &[&words.join("\0")], &Value::Null);
    let codes = vec![text_of(&render.job.disk.path(&question.source))];
    answer(render, call, &question, &Errand { codes, notebook: None })
}

impl Errand<'_> {
    /// `None` if `page` is of other code.
    fn answer_from(&self, page: &Page) -> Option<String> {
        let Some((_, new)) = &self.notebook else { return Some(String::new()) };
        let [old, executed] = [&page.text, &page.answer].map(|text| serde_json::from_str(text).ok());
        Some(notebook::with_outputs(&old?, &executed?, new)?.to_string())
    }
}

fn answer(render: &mut Render, call: &Call, question: &Question, errand: &Errand) -> Result<(), Halt> {
    let job = render.job;
    job.ledger.lock().begin_visit(CACHES)?;
    let (mut earlier, mut cause) = (question.earlier(job)?, None);
    earlier.sort_by_key(|kept| !is_pinned(job, kept));
    for mut kept in earlier {
        let mut objections = question.objections(job, &kept)?;
        // That its cells have been pinned since, or unpinned, changes nothing in it.
        objections.retain(|reason| *reason != Reason::Unrestorable || kept.trace.reuse == Reuse::Never);
        let Some(answer) = errand.answer_from(&kept.page) else {
            cause.get_or_insert(Reason::New);
            continue;
        };
        let is_held = !objections.is_empty() && !objections.contains(&Reason::Forced) && is_pinned(job, &kept);
        if is_held {
            hold(job, question, &mut kept, &objections[0])?;
        }
        if (objections.is_empty() || is_held) && kept.replay(job)? {
            if let Some((path, _)) = errand.notebook {
                job.ledger.lock().note(Access::Write { path: path.to_owned(), keeps_content: true })?;
                write(path, &answer)?;
            }
            job.ledger.lock().end_visit()?;
            return Ok(render.enter(kept, true)?);
        }
        cause.get_or_insert(objections.into_iter().next().unwrap_or(Reason::Lost));
    }
    let (sources, reason) = (cells::sources(job, question), cause.unwrap_or(Reason::New));
    let cells = cells::locate(question.key, &errand.codes, &sources);
    let since = Instant::now();
    let (output, mut visited) = match run(job, call, errand, &cells, &reason)? {
        Ok(ended) => ended,
        Err(output) => return Err(cells::explain(&output, &cells, &sources).into()),
    };
    job.caller.show_output(job.unit, without_colours(&output));
    let mut page = Page::default();
    (page.sources, page.takes_prose, page.expires) = (sources, true, expiry(job, question));
    if let Some((path, given)) = &errand.notebook {
        (page.text, page.answer) = (given.to_string(), read_json(path)?.to_string());
        let name = job.disk.name(path);
        visited.files.reads.retain(|read| read.subject.file() != Some(&name));
        visited.files.effects.retain(|effect| effect.name != name);
    }
    let more = unseen_reads(job, errand, &page, &visited);
    let trace = Trace { seconds: since.elapsed().as_secs_f64(), ..Trace::default() };
    let mut kept = question.keep(job, visited, &more, Kept { trace, page })?;
    cells::enter(job, &mut kept, &cells, &reason)?;
    kept.store(job)?;
    *render.tally += Tally { ran: cells.len() as u32, ..Tally::default() };
    Ok(render.enter(kept, false)?)
}

/// What it has printed, which is the error if it has failed.
fn run(
    job: &Job,
    call: &Call,
    errand: &Errand,
    cells: &[Cell],
    reason: &Reason,
) -> Result<Result<(String, Visited), String>, Halt> {
    let folder = temporary_folder()?;
    let info = folder.path().join(INFO);
    write(&info, &String::from_utf8_lossy(call.environment.info.as_deref().unwrap_or_default()))?;
    if let Some(Cell { place, code, .. }) = cells.first() {
        let (unit, place, code, files) = (job.unit.to_owned(), place.clone(), code.clone(), job.ledger.open_files());
        job.caller.send(Event::Running {
            unit,
            place,
            code,
            reason: reason.clone(),
            expected: None,
            uses: vec![],
            files,
        });
    }
    {
        let mut ledger = job.ledger.lock();
        ledger.regions.temporary = Some(folder.path().to_owned());
        ledger.begin_expression();
        if ledger.portable {
            ledger.begin_unseen(true)?;
            programs::call_unseen(&mut ledger, &errand.codes, &call.folder, Reach::DataAndScripts)?;
        }
    }
    let input = if errand.notebook.is_some() { &call.input } else { Path::new("/dev/null") };
    let ended = process::execute(job.disk, job.caller, job.ledger, || {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", r#"exec "$@" < "$0""#]).arg(input).arg(&call.program).args(&call.arguments);
        command.current_dir(&call.folder).env_clear().envs(&call.environment.variables).env("TMPDIR", folder.path());
        command.envs(call.environment.info.as_ref().map(|_| ("QUARTO_EXECUTE_INFO", &info)));
        command
    })?;
    if !ended.status.success() {
        return Ok(Err(ended.output));
    }
    Ok(Ok((ended.output, job.ledger.lock().end_visit()?)))
}

/// The variables that the code seems to ask for, its modules, and the workspace's place if that shows in what it made.
fn unseen_reads(job: &Job, errand: &Errand, page: &Page, visited: &Visited) -> Vec<Subject> {
    let inline = errand.notebook.iter().flat_map(|(_, given)| notebook::cells(given));
    let inline = inline.map(|cell| notebook::joined(&cell["source"])).filter(|text| text.contains("`{"));
    let texts = errand.codes.iter().cloned().chain(inline).map(String::into_bytes);
    let names = env_vars::asked_by_programs(texts, false).into_iter().chain(["QUARTO_PROFILE".to_owned()]);
    let root = job.disk.root().as_os_str().as_encoded_bytes();
    let shows_root = |bytes: &[u8]| memchr::memmem::find(bytes, root).is_some();
    let is_small = |name: &FileName| job.disk.path(name).metadata().is_ok_and(|found| found.len() < 1 << 24);
    let mut written = visited.files.effects.iter().filter(|effect| is_small(&effect.name));
    let is_placed = shows_root(page.answer.as_bytes())
        || written.any(|effect| std::fs::read(job.disk.path(&effect.name)).is_ok_and(|bytes| shows_root(&bytes)));
    let sight = job.ledger.lock().portable.then_some(Subject::Tracer(Sight::Portable));
    // Of a module that it has compiled before, Python reads only that copy, which is not tracked.
    let modules = visited.files.reads.iter().filter_map(|read| match &read.subject {
        Subject::Presence(name) | Subject::Size(name) if name.has_extension(&["py"]) && !name.is_temporary() => {
            (read.fingerprint != Fingerprint::ABSENT).then(|| Subject::File(name.clone()))
        }
        _ => None,
    });
    names.map(Subject::Environment).chain(modules).chain(is_placed.then_some(Subject::Root)).chain(sight).collect()
}

/// A rule about any part of the page holds for all of it.
fn expiry(job: &Job, question: &Question) -> Option<f64> {
    let (rules, mut policy) = (job.rules.iter().filter(|rule| question.is_named_by(rule, job)), Policy::default());
    rules.for_each(|rule| policy.add(&rule.policy));
    if policy.never { Some(0.0) } else { policy.expiry(policy::now()) }
}

/// A pin on any cell holds the whole page.
fn is_pinned(job: &Job, kept: &Kept) -> bool {
    !job.pins.is_empty() && kept.traces().iter().any(|trace| job.pins.iter().any(|pin| pin.trace == *trace))
}

/// Makes a pinned page seem to have read what there is now, and notes why it has not.
fn hold(job: &Job, question: &Question, kept: &mut Kept, reason: &Reason) -> Result<()> {
    for read in &mut kept.trace.reads {
        read.fingerprint = question.fingerprint(job, &read.subject, &[])?;
    }
    let (mut graph, pinned) = (kept.page.graph(), Vec::<Fingerprint>::from_iter(job.pins.iter().map(|pin| pin.key)));
    let cells = graph.nodes.iter_mut().filter(|node| pinned.contains(&node.body.key));
    cells.for_each(|node| node.body.outdated_pin = Some(reason.clone()));
    kept.page.set_graph(graph);
    kept.page.expires = None;
    Ok(())
}
