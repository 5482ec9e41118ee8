//! `orchestrate show`

use std::path::PathBuf;

use clap::Args;
use console::style;
use orchestrate_engine::build::selector::{self, Part};
use orchestrate_engine::build::{Options, Target, Verdict, assess};
use orchestrate_engine::inspect::{self, stored};
use orchestrate_engine::model::{Diagnostic, Result};
use orchestrate_engine::r::values::{Reader, Request};

use super::cache::say;
use super::{Call, Exit};
use crate::drawing::printable;
use crate::output::{self, words};

/// Print or export a stored value, without running the document
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate show paper.Rnw:fit                  Print the variable `fit`
  orchestrate show paper.Rnw:42                   Print what line 42 sets, or else its output
  orchestrate show paper.Rnw                      List the variables
  orchestrate show paper.Rnw:fit --rds fit.rds    Save it for readRDS()")]
pub struct Arguments {
    /// A source, alone or with :LINE, :CHUNK-LABEL or :VARIABLE
    pub selector: String,
    /// Save the value as saveRDS() does
    #[arg(long, value_name = "FILE")]
    pub rds: Option<PathBuf>,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let mut roster = inspect::open(&call.workspace()?, Options { between_builds: true, ..call.options(&[]) })?;
    let target = Target { text: arguments.selector.clone(), folder: call.folder.clone() };
    let selection = selector::resolve_one(&mut roster, &target)?;
    let values = stored::values(&roster, &selection)?;
    let names: Vec<_> = values.iter().filter_map(|value| value.variable.as_deref()).collect();
    let (unit, store) = (&roster.units[selection.unit], &roster.context().store);
    if selection.part == Part::Whole && arguments.rds.is_none() {
        names.iter().for_each(|name| output::print(&printable(name)));
        return Ok(Exit::Success);
    }
    let mut stages = assess(&roster, &[selection.unit]).into_iter();
    let own = stages.find(|it| it.unit == selection.unit && it.stage == selection.stage);
    if own.is_some_and(|it| matches!(it.verdict, Verdict::Stale(_) | Verdict::After { .. })) {
        say(call, &format!("{} is not up to date: this is from its last build", unit.name));
    }
    let libraries = roster.record(unit, selection.stage).into_iter().flat_map(|record| &record.libraries);
    let cancel = super::build::interruption()?;
    let reader = Reader::new(libraries.map(|name| roster.context().disk.path(name)).collect(), cancel.clone());
    let results: Vec<Result<()>> = if let Some(file) = &arguments.rds {
        // A chunk is often named for its main result.
        let namesake = values.iter().find(|it| it.variable.clone().map(Part::Chunk).as_ref() == Some(&selection.part));
        let value = namesake.or(values.first().filter(|_| names.len() == 1));
        let value = value.ok_or_else(|| not_one_variable(&arguments.selector, &unit.name, &names))?;
        vec![reader.save(store, &value.stored, &call.folder.join(file))]
    } else {
        let requests: Vec<_> = values.iter().map(|value| Request::Print(store, &value.stored)).collect();
        let answers = reader.ask(&requests)?.into_iter().zip(&values);
        let printed = answers.map(|(answer, value)| {
            let text = answer?.texts.concat();
            if let Some(name) = value.variable.as_ref().filter(|_| values.len() > 1) {
                output::print(&style(printable(&format!("> {name}"))).bold().to_string());
            }
            text.lines().for_each(|line| output::print(&printable(line)));
            Ok(())
        });
        printed.collect()
    };
    if cancel.load(std::sync::atomic::Ordering::Relaxed) {
        return Ok(Exit::Interrupted);
    }
    let problems: Vec<_> = results.into_iter().filter_map(Result::err).collect();
    problems.iter().for_each(|problem| output::report(&output::diagnostic::error(problem)));
    Ok(if problems.is_empty() { Exit::Success } else { Exit::Failure })
}

fn not_one_variable(selector: &str, unit: &str, names: &[&str]) -> Diagnostic {
    let problem = |sets: &str| Diagnostic::new(format!("--rds saves one variable, and `{selector}` sets {sets}"));
    match names.first() {
        Some(first) => problem(&words::some(names)).hint(format!("name one, such as `{unit}:{first}`")),
        None => problem("none"),
    }
}
