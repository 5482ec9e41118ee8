//! Finds the units that the command line asks for. A target is a source or an output, as in make; with `-B`
//! it may be a selector.

use std::collections::{BTreeMap, BTreeSet};

use orchestrate_store::Fingerprint;

use super::selector::{self, Selection};
use super::{Roster, Target};
use crate::model::{Detail, Diagnostic, FileName, Result, normalise};
use crate::source::{Flavour, Kind, Stage, Unit};

/// The positions of the wanted units. A source that is named and was no unit becomes one, and parameters are given
/// to the documents that declare them.
pub fn select(roster: &mut Roster) -> Result<Vec<usize>> {
    let context = roster.context().clone();
    let mut wanted: BTreeSet<usize> = (0..roster.units.len()).filter(|_| context.options.targets.is_empty()).collect();
    let (mut in_full, mut parts) = (BTreeSet::new(), BTreeMap::<usize, BTreeSet<Fingerprint>>::new());
    let mut wholes = BTreeSet::new();
    for target in &context.options.targets {
        let name = file_name(roster, target);
        let mut found = find(roster, target, &name);
        if found.is_empty() {
            match super::discover::named_source(&name, &context) {
                Some(unit) => roster.units.push(unit),
                None if target.text.contains(':') => {
                    for selection in select_part(roster, target)? {
                        parts.entry(selection.unit).or_default().extend(selection.expressions().map(|it| it.body.key));
                        in_full.insert(selection.unit);
                        wanted.insert(selection.unit);
                    }
                    continue;
                }
                None => return Err(unknown(roster, target)),
            }
            found.push(roster.units.len() - 1);
        }
        wholes.extend(found.iter().copied());
        for index in found {
            let unit = &roster.units[index];
            let is_rendered =
                roster.record(unit, Stage::Weave(Flavour::Render)).is_some_and(|record| record.output(&name).is_some());
            if is_rendered || unit.likely_documents().first() != Some(&name) {
                in_full.insert(index);
            }
            wanted.insert(index);
        }
    }
    for index in wanted.iter().filter(|index| !context.options.targets.is_empty() && !in_full.contains(index)) {
        roster.units[*index].weave_only = true;
    }
    for (name, value) in &context.options.parameters {
        let renders =
            |unit: &Unit| matches!(unit.stages()[0], Stage::Weave(flavour) if flavour.weaving().takes_parameters);
        let takers: Vec<_> =
            roster.units.iter_mut().filter(|unit| renders(unit) && unit.scan.parameters.contains(name)).collect();
        if takers.is_empty() {
            return Err(unknown_parameter(roster, name));
        }
        takers.into_iter().for_each(|unit| drop(unit.parameters.insert(name.clone(), value.clone())));
    }
    let takes_formats = |index: &usize| roster.units[*index].stages()[0].uses_pandoc();
    if let Some(format) = context.options.formats.first().filter(|_| !wanted.iter().any(takes_formats)) {
        return Err(Diagnostic::new(format!("nothing that is to be built has a format such as `{format}`"))
            .note("--to is for R Markdown and Quarto documents, books and sites, and does not go with --weave-only"));
    }
    drop(context);
    if !parts.is_empty() {
        parts.into_iter().for_each(|(index, keys)| roster.units[index].forced = keys);
        force_by_key(roster, wholes)?;
    }
    Ok(wanted.into_iter().collect())
}

/// The expressions that a selector names, in whichever way their document was last built.
fn select_part(roster: &mut Roster, target: &Target) -> Result<Vec<Selection>> {
    super::as_built::take_all_as_built(roster);
    let selections = selector::resolve(roster, target)?;
    let options = roster.context().options.clone();
    roster.units.iter_mut().for_each(|unit| unit.weave_only = options.weave_only);
    let Some(selection) = selections.first().filter(|_| !options.always) else { return Ok(selections) };
    let (text, unit) = (&target.text, &roster.units[selection.unit].name);
    Err(Diagnostic::new(format!("`{text}` is a part of a unit, and units are built whole"))
        .hint(format!("name `{unit}`, or run just this part again with `orchestrate build -B {text}`")))
}

/// `Options::always` forces every wanted unit as a whole, so with a selector it gives way to lists of keys.
fn force_by_key(roster: &mut Roster, wholes: BTreeSet<usize>) -> Result<()> {
    for index in wholes {
        // A step has no expressions, and runs if any key at all is forced.
        let mut keys = BTreeSet::from([Fingerprint::ABSENT]);
        for (id, _) in roster.all_records_of(&roster.units[index].name) {
            keys.extend(roster.context().store.graph::<Detail>(id)?.nodes.iter().map(|node| node.body.key));
        }
        roster.units[index].forced.extend(keys);
    }
    roster.options_mut()?.always = false;
    Ok(())
}

fn file_name(roster: &Roster, target: &Target) -> FileName {
    let path = normalise(&target.folder.join(&target.text));
    let real_folder = path.parent().and_then(|folder| folder.canonicalize().ok()).zip(path.file_name());
    let is_outside = !path.starts_with(roster.disk().root());
    roster.disk().name(&real_folder.filter(|_| is_outside).map_or(path.clone(), |(folder, name)| folder.join(name)))
}

/// Tries the ways in which a name can stand for units, from the surest.
fn find(roster: &Roster, target: &Target, name: &FileName) -> Vec<usize> {
    let is_folder = roster.disk().path(name).is_dir();
    let ways: [&dyn Fn(&Unit) -> bool; 6] = [
        &|unit| unit.source() == Some(name) || (!unit.kind.describe().is_document && unit.name == target.text),
        &|unit| is_folder && unit.source().is_some_and(|source| source.path().starts_with(name.path())),
        &|unit| roster.has_ever_written(unit, name),
        &|unit| unit.likely_documents().contains(name) || unit.scan.written.contains(name),
        // A part of a document stands for the whole.
        &|unit| {
            let is_chapter = unit.kind.describe().has_chapters
                && name.has_extension(&["rmd", "md"])
                && name.parent() == Some(unit.folder())
                && roster.disk().path(name).exists();
            // Until it has been rendered, we do not know a project's pages.
            let may_be_page = matches!(unit.kind, Kind::Project(_))
                && !roster.has_run(unit)
                && name.has_extension(&["qmd", "rmd", "md", "ipynb"])
                && name.path().starts_with(unit.folder().path())
                && roster.disk().path(name).exists();
            (is_chapter && !matches!(unit.kind, Kind::Project(_)))
                || may_be_page
                || unit.scan.includes.contains(name)
                || roster.records_of(unit).any(|record| record.sources.iter().any(|source| source.name == *name))
        },
        &|unit| {
            unit.command().is_some()
                && !roster.has_run(unit)
                && unit.scan.named.contains(name)
                && !roster.disk().path(name).exists()
        },
    ];
    let units = |way: &dyn Fn(&Unit) -> bool| {
        (0..roster.units.len()).filter(|index| way(&roster.units[*index])).collect::<Vec<_>>()
    };
    ways.into_iter().map(units).find(|found| !found.is_empty()).unwrap_or_default()
}

/// The candidate that `typed` is most likely a slip for.
pub fn nearest(typed: &str, candidates: impl IntoIterator<Item = String>) -> Option<String> {
    let typed = typed.to_lowercase();
    let distance = |candidate: &String| {
        let candidate = candidate.to_lowercase();
        let file_name = candidate.rsplit('/').next().unwrap_or_default();
        let stem = file_name.rsplit_once('.').map_or(file_name, |(stem, _)| stem);
        let edits = |text: &str| strsim::damerau_levenshtein(&typed, text);
        edits(&candidate).min(edits(file_name)).min(edits(stem) + 1)
    };
    candidates.into_iter().filter(|candidate| distance(candidate) <= (typed.len() / 3).max(2)).min_by_key(distance)
}

fn unknown(roster: &Roster, target: &Target) -> Diagnostic {
    let names = roster.units.iter().map(|unit| unit.name.clone());
    let outputs = roster.outputs().map(|output| output.name.to_string());
    let likely = roster.units.iter().flat_map(Unit::likely_documents).map(|name| name.to_string());
    let diagnostic = Diagnostic::new(format!("`{}` is neither a source nor an output of any unit", target.text));
    match nearest(&target.text, names.chain(outputs).chain(likely)) {
        Some(name) => diagnostic.hint(format!("did you mean `{name}`?")),
        None => diagnostic.hint("`orchestrate status` lists the units"),
    }
}

fn unknown_parameter(roster: &Roster, name: &str) -> Diagnostic {
    let declared = || roster.units.iter().flat_map(|unit| unit.scan.parameters.clone());
    if declared().any(|declared| declared == name) {
        return Diagnostic::new(format!(
            "`{name}` cannot be set with --weave-only: only rmarkdown reads a header's parameters"
        ));
    }
    let diagnostic = Diagnostic::new(format!("no document has the parameter `{name}`"));
    match nearest(name, declared()) {
        Some(name) => diagnostic.hint(format!("did you mean `{name}`?")),
        None => diagnostic.hint("declare it under `params:` in the document's header"),
    }
}
