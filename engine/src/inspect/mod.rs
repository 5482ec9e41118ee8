//! What can be said of a workspace without running R: what is stale, why, and how it all hangs together.
//!
//! [`crate::build::assess`] judges each stage, just as a build does. Below a stage only R can be sure, so what is said
//! here of single expressions is a forecast. No build ever acts on it.

pub mod clean;
pub mod forecast;
pub mod map;
mod nearest;
pub mod overview;
mod statements;
pub mod stored;
pub mod why;

use crate::build::as_built::{take_all_as_built, take_as_built};
use crate::build::{Options, Roster};
use crate::model::{Result, normalise};
use crate::source::Workspace;

/// The roster for looking at. A document that has only ever been built with `--weave-only` is taken as built.
pub fn open(workspace: &Workspace, options: Options) -> Result<Roster> {
    let mut roster = Roster::inspect(workspace, options)?;
    take_all_as_built(&mut roster);
    Ok(roster)
}

/// As [`open`], with the units that the options' targets ask for.
pub fn open_with_targets(workspace: &Workspace, options: Options) -> Result<(Roster, Vec<usize>)> {
    let mut roster = Roster::inspect(workspace, options)?;
    let wanted = crate::build::select(&mut roster)?;
    let targets = &roster.context().options.targets;
    let named: Vec<_> = targets.iter().map(|target| normalise(&target.folder.join(&target.text))).collect();
    for index in 0..roster.units.len() {
        // To ask after the PDF, or to give parameters, is to ask after the full build.
        let (unit, disk) = (&roster.units[index], &roster.context().disk);
        let is_finished = unit.likely_documents().iter().skip(1).any(|it| named.contains(&disk.path(it)));
        if !is_finished && unit.parameters.is_empty() {
            take_as_built(&mut roster, index);
        }
    }
    Ok((roster, wanted))
}
