//! `orchestrate doctor`

use clap::Args;
use console::style;
use orchestrate_engine::build::Options;
use orchestrate_engine::doctor::{self, Health};
use orchestrate_engine::model::{Diagnostic, Result};

use super::{Call, Exit};
use crate::drawing::printable;
use crate::output::{self, diagnostic, words};

/// Check that all this workspace needs is installed, and say how to get the rest
#[derive(Args)]
#[command(after_help = "It exits with 1 only if a build here would lack something.

Examples:
  orchestrate doctor                 Check R, packages, pandoc, LaTeX, the tracer and the store
  orchestrate doctor --weave-only    Do without pandoc and LaTeX")]
pub struct Arguments {
    /// Check for `build --weave-only`
    #[arg(long)]
    pub weave_only: bool,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let findings =
        doctor::examine(&call.workspace()?, Options { weave_only: arguments.weave_only, ..call.options(&[]) })?;
    let width = findings.iter().map(|finding| finding.topic.len()).max().unwrap_or_default();
    for finding in findings.iter().filter(|finding| !call.global.quiet || finding.health == Health::Missing) {
        if output::short::chosen().is_some() && matches!(finding.health, Health::Missing | Health::Limited) {
            let problem = Diagnostic::new(format!("{}: {}", finding.topic, finding.text));
            let render = if finding.health == Health::Missing { diagnostic::error } else { diagnostic::warning };
            output::report(&render(&Diagnostic { hint: finding.advice.clone(), ..problem }));
            continue;
        }
        let word = match finding.health {
            Health::Good => style("ok").green(),
            Health::Unused => style("unused").dim(),
            Health::Limited => style("limited").yellow(),
            Health::Missing => style("missing").red(),
        };
        output::print(&format!("{:>7}  {:width$}  {}", word.bold(), finding.topic, printable(&finding.text)));
        if let Some(advice) = &finding.advice {
            output::print(&format!("{:7}  {:width$}  {}", "", "", printable(advice)));
        }
    }
    let missing = findings.iter().filter(|finding| finding.health == Health::Missing).count();
    if !call.global.quiet {
        output::print(&match missing {
            0 => "\nThis workspace can be built.".into(),
            _ => format!("\nThis workspace lacks {}.", words::count(missing, "thing")),
        });
    }
    Ok(if missing == 0 { Exit::Success } else { Exit::Failure })
}
