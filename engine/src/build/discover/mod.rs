//! Finds the units of a workspace.

mod folders;
mod nesting;
mod quarto;
mod scan;
mod scripts;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use orchestrate_store::Fingerprint;

use super::Context;
use crate::disk::{Disk, paths_in_command};
use crate::model::{Diagnostic, FileName, Result, Rule};
use crate::source::config::{Globs, Step, is_glob};
use crate::source::unit::Invocation;
use crate::source::{Format, Kind, Scan, Unit, Weaver};

const SCANS: &str = "scan";

fn unit(name: String, kind: Kind, scan: Scan, context: &Context) -> Unit {
    // A rule about a document that is no unit may be about one that this includes.
    let may_apply = |rule: &&Rule| {
        let mut sources = kind.describe().source.into_iter().chain(&scan.includes);
        rule.part_of(&name).is_some()
            || sources.any(|source| rule.part_of(&source.to_string()).is_some())
            || (kind.describe().has_chapters && rule.selector.to_lowercase().contains(".rmd"))
            || (matches!(kind, Kind::Project(_)) && quarto::may_name_a_part(rule))
    };
    let rules = context.workspace().config.rules.iter().filter(may_apply).cloned().collect();
    let pins = context.pins.iter().filter(|pin| pin.unit == name).cloned().collect();
    let invocation = Invocation { formats: formats(&kind, context), ..Invocation::default() };
    let (weave_only, parameters, forced) = (context.options.weave_only, BTreeMap::new(), BTreeSet::new());
    Unit { name, kind, scan, weave_only, parameters, rules, pins, forced, invocation }
}

/// Those on the command line, or else in the config. A book or a site goes by the name of its folder too.
fn formats(kind: &Kind, context: &Context) -> Vec<String> {
    let described = kind.describe();
    let Some(source) = described.source.filter(|_| described.built_by.is_some_and(|it| it.weaving().uses_pandoc))
    else {
        return Vec::new();
    };
    let folder = source.parent().filter(|_| described.has_chapters).map(|folder| folder.to_string());
    let is_meant = |glob: &String| {
        let matches = |globs: Globs| globs.matches(source.path()) || folder.iter().any(|it| globs.matches(it.as_ref()));
        Globs::new(std::slice::from_ref(glob)).is_ok_and(matches)
    };
    let configured = context.workspace().config.formats.iter().find(|(glob, _)| is_meant(glob)).map(|(_, names)| names);
    Some(&context.options.formats).filter(|asked| !asked.is_empty()).or(configured).cloned().unwrap_or_default()
}

/// Steps first, then scripts, then documents. `documents` are the candidates, and `included` those that some weave was
/// seen to include. With `remember`, new scans go to the store.
pub fn discover(
    context: &Context,
    documents: Vec<FileName>,
    included: &BTreeSet<FileName>,
    remember: bool,
) -> Result<Vec<Unit>> {
    let (disk, config) = (&context.disk, &context.workspace().config);
    let mut known: HashMap<String, Scan> = context.store.notes(SCANS)?.into_iter().collect();
    // `folder` is where a script runs.
    let mut scan_in = |source: &FileName, folder: &FileName| -> Result<Scan> {
        let name = if *folder == FileName::default() { source.to_string() } else { format!("{source}\0{folder}") };
        let is_current =
            |scan: &&Scan| scan.edition == scan::EDITION && scan.content == disk.content(&disk.path(source));
        if let Some(scan) = known.get(&name).filter(is_current) {
            return Ok(scan.clone());
        }
        // A source that cannot be scanned fails when its turn comes, and need not stop the others.
        let Ok(scan) = Scan::alone(source, folder, disk) else { return Ok(Scan::default()) };
        if remember {
            context.store.put_note(SCANS, &name, &scan)?;
        }
        known.insert(name, scan.clone());
        Ok(scan)
    };
    let of_step = |step: &Step| unit(step.name.clone(), Kind::Step(step.clone()), scan_step(step, disk), context);
    let mut units: Vec<Unit> = config.steps.iter().map(of_step).collect();
    for (name, source, invocation) in scripts::listed(disk)? {
        let scan = scan_in(&source, &invocation.folder)?;
        units.push(Unit { invocation, ..unit(name, Kind::Script(source), scan, context) });
    }
    let mut scan = |source: &FileName| scan_in(source, &FileName::default());
    let mut scans = documents.into_iter().map(|source| Ok((scan(&source)?, source))).collect::<Result<Vec<_>>>()?;
    for project in quarto::take_projects(&mut scans, disk) {
        if !units.iter().any(|unit| project.is_rendered_by(unit, disk)) {
            let (config, own) = (project.config.clone(), scan(&project.config)?);
            units.push(unit(config.to_string(), Kind::Project(config), project.complete(own), context));
        }
    }
    let mut collections = folders::collections(&scans, disk);
    let mut reach = BTreeMap::new();
    for (own, source) in scans.iter_mut().filter(|(scan, _)| !scan.includes.is_empty()) {
        let (mut reached, mut queue, mut may_loop) = (BTreeSet::new(), own.includes.clone(), false);
        while let Some(inner) = queue.pop() {
            if !reached.insert(inner.clone()) {
                may_loop = true;
            } else if Format::of(inner.path()).is_some() {
                queue.extend(scan(&inner)?.includes);
            }
        }
        if (may_loop || reached.len() >= nesting::MAX_DEPTH) && nesting::check(source, disk).is_err() {
            // Like any source that cannot be scanned, it fails when its turn comes.
            own.content = Fingerprint::ABSENT;
        }
        reach.insert(source.clone(), reached);
    }
    // Of documents that include each other, none would be left: they are built, so that the cycle is reported.
    let includes = |outer: &FileName, inner: &FileName| reach.get(outer).is_some_and(|reached| reached.contains(inner));
    let named = scans.iter().flat_map(|(scan, source)| scan.includes.iter().filter(|inner| !includes(inner, source)));
    let mut named: BTreeSet<_> = named.chain(units.iter().flat_map(|unit| &unit.scan.includes)).cloned().collect();
    named.extend(units.iter().flat_map(|unit| quarto::rendered_by(unit, disk)).filter(|it| it.has_extension(&["qmd"])));
    let is_free = |source: &FileName| !named.contains(source) && !included.contains(source);
    for (own, source) in scans {
        match collections.iter_mut().find(|collection| collection.holds(&source)) {
            Some(collection) => {
                let Some(kind) = collection.kind.take() else { continue };
                let source = kind.describe().source.cloned().unwrap_or_default();
                let scan = collection.complete(scan(&source)?);
                let is_rendered = units.iter().any(|unit| collection.is_rendered_by(unit));
                units.extend((!is_rendered).then(|| unit(source.to_string(), kind, scan, context)));
            }
            None => units.extend(is_free(&source).then(|| document(source, own, context)).flatten()),
        }
    }
    let mut names = BTreeSet::new();
    match units.iter().find(|unit| !names.insert(&unit.name)) {
        Some(twin) => Err(Diagnostic::new(format!("the step `{}` has the name of a source", twin.name))
            .hint("give the step another name")),
        None => Ok(units),
    }
}

/// Whether R is of version 4.6 or later. To be asked that, `Rscript` does not start R.
fn has_new_sweave() -> bool {
    static VERSION: LazyLock<Vec<u32>> = LazyLock::new(|| {
        let Ok(output) = Command::new("Rscript").arg("--version").stdin(Stdio::null()).output() else {
            return Vec::new();
        };
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let version = text.split_whitespace().skip_while(|word| *word != "version").nth(1).unwrap_or_default();
        version.split('.').map_while(|number| number.parse().ok()).collect()
    });
    VERSION[..] >= [4, 6][..]
}

fn document(source: FileName, scan: Scan, context: &Context) -> Option<Unit> {
    let format = Format::of(source.path())?;
    if crate::source::quarto::is_document(source.path()) {
        return Some(unit(source.to_string(), Kind::Quarto(source), scan, context));
    }
    let weaver = match format {
        Format::Rmd => Weaver::Knitr,
        Format::Rnw => {
            let own = || scan.weaver.filter(|_| !(scan.suits_new_sweave == Some(true) && has_new_sweave()));
            context.workspace().config.weaver.or_else(own).unwrap_or(Weaver::Sweave)
        }
    };
    Some(unit(source.to_string(), Kind::Document { source, format, weaver }, scan, context))
}

/// The unit for a document or R script that is a target, although the workspace would not build it unasked.
pub fn named_source(source: &FileName, context: &Context) -> Option<Unit> {
    context.disk.path(source).is_file().then_some(())?;
    let scan = || Scan::of(source, &context.disk).unwrap_or_default();
    if source.has_extension(&["r"]) {
        return Some(unit(source.to_string(), Kind::Script(source.clone()), scan(), context));
    }
    Format::of(source.path()).and_then(|_| document(source.clone(), scan(), context))
}

fn scan_step(step: &Step, disk: &Disk) -> Scan {
    let literal = |glob: &str| (!is_glob(glob)).then(|| FileName(glob.into()));
    let in_command = paths_in_command(&step.run, disk.root()).into_iter().map(|path| disk.name(&path));
    let named = in_command.chain(step.inputs.iter().map(String::as_str).filter_map(literal)).collect();
    let redirected = step.run.split('>').skip(1).filter_map(|rest| rest.split_whitespace().next());
    let redirected = redirected.map(|word| word.trim_matches(['"', '\'', ';']));
    let written = step.outputs.iter().map(String::as_str).chain(redirected).filter_map(literal).collect();
    Scan { named, written, ..Scan::default() }
}
