//! What can be said of a workspace without running R: what is stale, why, and how it all hangs together.
//!
//! [`crate::build::assess`] judges each stage, just as a build does. Below a stage only R can be sure, so what is said
//! here of single expressions is a forecast. No build ever acts on it.

pub mod clean;
pub mod forecast;
pub mod map;
mod nearest;
mod revision;
pub mod selector;
pub mod stored;
pub mod survey;
pub(crate) mod syntax;
pub mod why;

use crate::diagnostic::Result;
use crate::files::normalise;
use crate::project::Project;
use crate::site::Options;
use crate::subject::Reason;
use crate::workspace::Workspace;
use crate::{StageId, unit};

/// The project for looking at. A document that has only ever been built with `--weave-only` is taken as built.
pub fn open(workspace: &Workspace, options: Options) -> Result<Project> {
    let mut project = Project::inspect(workspace, options)?;
    take_all_as_built(&mut project);
    Ok(project)
}

/// Has each document that was only ever built with `--weave-only` stop there.
pub fn take_all_as_built(project: &mut Project) {
    (0..project.units.len()).for_each(|index| take_as_built(project, index));
}

/// As [`open`], with the units that the options' targets ask for.
pub fn open_with_targets(workspace: &Workspace, options: Options) -> Result<(Project, Vec<usize>)> {
    let mut project = Project::inspect(workspace, options)?;
    let wanted = crate::build::select(&mut project)?;
    let targets = &project.site.options.targets;
    let named: Vec<_> = targets.iter().map(|target| normalise(&target.folder.join(&target.text))).collect();
    for index in 0..project.units.len() {
        // To ask after the PDF, or to give parameters, is to ask after the full build.
        let unit = &project.units[index];
        let is_finished = unit.likely_documents().iter().skip(1).any(|it| named.contains(&project.site.disk.path(it)));
        if !is_finished && unit.parameters.is_empty() {
            take_as_built(&mut project, index);
        }
    }
    Ok((project, wanted))
}

fn take_as_built(project: &mut Project, index: usize) {
    let unit = &project.units[index];
    let id = |stage: &str| StageId { unit: unit.name.clone(), stage: stage.to_owned() };
    // A stage that failed has a cause and no record.
    let was_tried = |stage| project.records.contains_key(&id(stage)) || last_cause(project, &id(stage)).is_some();
    let is_only_woven = matches!(unit.kind, unit::Kind::Document { .. })
        && project.records.contains_key(&id("weave"))
        && !["render", "typeset"].into_iter().any(was_tried);
    project.units[index].weave_only |= is_only_woven;
}

/// Why a stage last ran.
fn last_cause(project: &Project, id: &StageId) -> Option<Vec<Reason>> {
    project.site.store.note(crate::stage::CAUSES, &format!("{}\0{}", id.unit, id.stage)).ok().flatten()
}
