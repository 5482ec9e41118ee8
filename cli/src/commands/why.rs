//! `orchestrate why`

use clap::Args;
use orchestrate_engine::build::Target;
use orchestrate_engine::build::selector::{self, Part};
use orchestrate_engine::inspect::forecast::Standing;
use orchestrate_engine::inspect::overview::Overview;
use orchestrate_engine::inspect::why::Explainer;
use orchestrate_engine::model::Result;

use super::status::Manner;
use super::{Call, Exit};
use crate::{drawing, output};

/// Explain why something is stale, or else why it last ran
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate why                  Explain all that is stale, or else the last runs
  orchestrate why paper.Rnw        One document
  orchestrate why paper.Rnw:fit    The chunk or variable `fit`
  orchestrate why paper.Rnw:42     The expression on line 42
  orchestrate why data/clean.csv   Whatever writes this file")]
pub struct Arguments {
    /// A step or file, or a source with :LINE, :CHUNK-LABEL or :VARIABLE
    pub selector: Option<String>,
    #[command(flatten)]
    pub manner: Manner,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (mut roster, _) = arguments.manner.open(call, &[])?;
    let target = arguments.selector.clone().map(|text| Target { text, folder: call.folder.clone() });
    let selections = target.map(|target| selector::resolve(&mut roster, &target)).transpose()?;
    let overview = Overview::of_all(&roster)?;
    let (mut explainer, mut sections) = (Explainer::new(&overview), Vec::new());
    let mut tell = |title: &str, explanation| {
        sections.push(drawing::why::text(&overview, title, &explanation, call.global.verbose))
    };
    for selection in selections.iter().flatten() {
        let unit = &roster.units[selection.unit].name;
        let title = match &selection.part {
            Part::Whole => unit.clone(),
            Part::Input(file) => format!("{unit}, where it reads {file},"),
            _ => arguments.selector.clone().unwrap_or_default(),
        };
        tell(&title, explainer.selection(selection)?);
    }
    for stages in overview.units().filter(|_| selections.is_none()) {
        if overview.is_fresh() || stages.iter().any(|stage| stage.standing() != Standing::Fresh) {
            tell(overview.name(&stages[0]), explainer.unit(stages[0].unit)?);
        }
    }
    output::print(&if sections.is_empty() { drawing::NO_UNITS.into() } else { sections.join("\n\n") });
    Ok(Exit::Success)
}
