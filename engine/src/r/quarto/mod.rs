//! The render of a Quarto document or project. Quarto does all that it always does, and we answer its calls for R and
//! Jupyter: from the store where a page is fresh or only its prose has changed, and else by running the page.

mod cells;
mod kept;
mod knitr;
mod notebook;
mod python;
mod sum;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use orchestrate_store::{Digest, Fingerprint};
use serde_json::Value;

use self::kept::{Kept, Question};
use self::sum::Sum;
use super::weave::{Job, Woven};
use crate::model::{Diagnostic, FileName, Halt, Result, Tally, normalise};
use crate::render::quarto::{Answer, Call, Order, Purpose, Quarto};
use crate::source::quarto;

/// One render, as each call finds it.
struct Render<'a> {
    job: &'a Job<'a>,
    order: Order<'a>,
    /// Stands for Quarto, and for the files that are not tracked.
    terms: Fingerprint,
    /// How often the code of each page has been asked for.
    formats: HashMap<FileName, usize>,
    tally: &'a mut Tally,
    sum: Sum,
}

/// Also returns the texts to which the lines in the graph refer, since not every page has been woven anew.
pub(crate) fn render(job: &Job, tally: &mut Tally) -> Result<(Woven, BTreeMap<FileName, String>), Halt> {
    let Job { disk, caller, ledger, unit, parameters, .. } = *job;
    let order = Order { disk, caller, ledger, unit, source: &job.source, formats: &job.invocation.formats, parameters };
    let mut quarto = Quarto::start(order)?;
    let terms = Digest::new("terms").part(quarto.identity).texts(&disk.workspace.config.ignore).finish();
    let mut render = Render { job, order, terms, formats: HashMap::new(), tally, sum: Sum::default() };
    let mut cause = None;
    while let Some(call) = quarto.next_call()? {
        let answer = match render.serve(&call) {
            Ok(answer) => answer,
            Err(Halt::Cancelled) => return Err(Halt::Cancelled),
            // Quarto gets to clear up, and its own failure is then explained by this one.
            Err(Halt::Failed(diagnostic)) => {
                ledger.lock().note_error();
                cause.get_or_insert(diagnostic);
                Answer::Failed
            }
        };
        ledger.lock().leave_visit();
        quarto.answer(&call, answer)?;
    }
    let rendered = quarto.finish(cause.clone())?;
    cause.map_or(Ok(()), Err)?;
    Ok(render.sum.conclude(job, rendered))
}

impl Render<'_> {
    fn serve(&mut self, call: &Call) -> Result<Answer, Halt> {
        match call.purpose {
            Purpose::Knitr => knitr::serve(self, call),
            Purpose::Kernel => python::serve_kernel(self, call).map(|()| Answer::Done),
            // Whoever else has Quarto run a script may want what that prints.
            _ if !self.is_projects_script(call) => Ok(Answer::Declined),
            Purpose::RScript => knitr::serve_script(self, call).map(|()| Answer::Done),
            Purpose::PythonScript => python::serve_script(self, call).map(|()| Answer::Done),
        }
    }

    fn is_projects_script(&self, call: &Call) -> bool {
        let config = quarto::config_in(&self.order.top()).map(|path| quarto::text_of(&path)).unwrap_or_default();
        let is_text = call.arguments.iter().all(|word| word.to_str().is_some());
        is_text && call.arguments.first().is_some_and(|script| config.contains(&*script.to_string_lossy()))
    }

    /// What the store is asked for a call about the file at `path`. `task` tells its calls apart, and `request` has all
    /// else that the answer depends on, but for the text.
    fn question<'c>(&self, call: &'c Call, path: &Path, task: &[&str], request: &Value) -> Question<'c> {
        let disk = self.job.disk;
        let source = disk.name(&normalise(&call.folder.join(path)));
        let request = request.to_string().replace(&*disk.root().to_string_lossy(), "");
        let declared = call.environment.declared();
        let digest = Digest::new("request").part(self.terms).text(request).text(disk.name(&call.folder).to_string());
        let request = declared.iter().fold(digest, |digest, (name, value)| digest.text(name).part(*value)).finish();
        let key = Digest::new("quarto").text(source.to_string()).texts(task).finish();
        let parts = quarto::parts(&disk.path(&source), &self.order.top()).iter().map(|it| disk.name(it)).collect();
        let mut question = Question { key, source, parts, request, environment: &call.environment };
        // Only R can tell which children it will knit, and it loses little by a start.
        let is_for_r = matches!(call.purpose, Purpose::Knitr | Purpose::RScript);
        let rules = self.job.rules.iter().filter(|rule| is_for_r || question.is_named_by(rule, self.job));
        let rules = Vec::from_iter(rules.map(|it| format!("{} {} {:?}", it.selector, it.policy.extra, it.policy)));
        question.request = Digest::new("rules").part(request).texts(rules).finish();
        question
    }

    /// How many formats of a page have come before this one.
    fn count_format(&mut self, source: &Path) -> usize {
        let count = self.formats.entry(FileName(source.to_owned())).or_default();
        std::mem::replace(count, *count + 1)
    }

    /// Enters a page in the stage's account.
    fn enter(&mut self, kept: Kept, was_reused: bool) -> Result<()> {
        if was_reused {
            *self.tally += kept.saving();
            self.job.disk.store.touch_traces(kept.traces())?;
        }
        self.sum.add(self.job, kept, was_reused);
        Ok(())
    }
}

fn read_json(path: &Path) -> Result<Value> {
    let bytes = std::fs::read(path).map_err(|error| Diagnostic::io("read", path, &error))?;
    serde_json::from_slice(&bytes).map_err(|error| unknown_request(&error.to_string()))
}

fn write(path: &Path, text: &str) -> Result<()> {
    std::fs::write(path, text).map_err(|error| Diagnostic::io("write", path, &error))
}

fn unknown_request(what: &str) -> Diagnostic {
    Diagnostic::new("this version of Quarto asks for its code to be run in a way that orchestrate does not know")
        .note(what)
        .hint("build it as a step whose command is `quarto render`")
}

fn text<'v>(value: &'v Value, name: &str) -> Result<&'v str> {
    value[name].as_str().ok_or_else(|| unknown_request(&format!("its request has no `{name}`")))
}
