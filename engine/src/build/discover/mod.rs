//! Finds the units of a workspace.

mod nesting;
mod scan;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use orchestrate_store::Fingerprint;

use super::Context;
use crate::disk::{Disk, paths_in_command};
use crate::model::{Diagnostic, FileName, Result, Rule, normalise};
use crate::source::config::{Step, is_glob};
use crate::source::{Format, Kind, Scan, Unit, Weaver};

const SCANS: &str = "scan";
const BOOK_CONFIG: &str = "_bookdown.yml";

fn unit(name: String, kind: Kind, scan: Scan, context: &Context) -> Unit {
    // A rule about a document that is no unit may be about one that this includes.
    let may_apply = |rule: &&Rule| {
        rule.part_of(&name).is_some()
            || scan.includes.iter().any(|inner| rule.part_of(&inner.to_string()).is_some())
            || (kind.describe().has_chapters && rule.selector.to_lowercase().contains(".rmd"))
    };
    let rules = context.workspace().config.rules.iter().filter(may_apply).cloned().collect();
    let pins = context.pins.iter().filter(|pin| pin.unit == name).cloned().collect();
    let weave_only = context.options.weave_only;
    Unit { name, kind, scan, weave_only, parameters: BTreeMap::new(), rules, pins, forced: BTreeSet::new() }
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
    let mut scan = |source: &FileName| -> Result<Scan> {
        let name = source.to_string();
        let is_whole =
            |scan: &&Scan| scan.suits_new_sweave.is_some() || scan.weaver.is_none() || source.has_extension(&["rmd"]);
        let is_current = |scan: &&Scan| scan.content == disk.content(&disk.path(source));
        if let Some(scan) = known.get(&name).filter(is_whole).filter(is_current) {
            return Ok(scan.clone());
        }
        // A source that cannot be scanned fails when its turn comes, and need not stop the others.
        let Ok(scan) = Scan::alone(source, disk) else { return Ok(Scan::default()) };
        if remember {
            context.store.put_note(SCANS, &name, &scan)?;
        }
        known.insert(name, scan.clone());
        Ok(scan)
    };
    let of_step = |step: &Step| unit(step.name.clone(), Kind::Step(step.clone()), scan_step(step, disk), context);
    let mut units: Vec<Unit> = config.steps.iter().map(of_step).collect();
    for script in &config.scripts {
        let source = disk.name(&normalise(&disk.root().join(script)));
        if !units.iter().any(|unit| unit.source() == Some(&source)) {
            units.push(unit(source.to_string(), Kind::Script(source.clone()), scan(&source)?, context));
        }
    }
    let mut scans = documents.into_iter().map(|source| Ok((scan(&source)?, source))).collect::<Result<Vec<_>>>()?;
    let books = book_folders(&scans, disk);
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
    let named: BTreeSet<FileName> = named.cloned().collect();
    for (scan, source) in scans {
        units.extend(match books.iter().find(|book| book.holds(&source)) {
            Some(book) if book.index == source => Some(unit(source.to_string(), Kind::Book(source), scan, context)),
            None if !named.contains(&source) && !included.contains(&source) => document(source, scan, context),
            _ => None,
        });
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

struct Book {
    folder: FileName,
    index: FileName,
    /// The text of its `_bookdown.yml`.
    config: String,
}

impl Book {
    fn holds(&self, source: &FileName) -> bool {
        let Ok(inside) = source.path().strip_prefix(self.folder.path()) else { return false };
        let is_chapter = source.parent().as_ref() == Some(&self.folder)
            || self.config.contains("rmd_subdir")
            || self.config.contains(&*inside.to_string_lossy());
        is_chapter && Format::of(source.path()) == Some(Format::Rmd)
    }
}

fn book_folders(scans: &[(Scan, FileName)], disk: &Disk) -> Vec<Book> {
    let mut folders: BTreeMap<FileName, &(Scan, FileName)> = BTreeMap::new();
    for entry @ (_, source) in scans.iter().filter(|(_, source)| Format::of(source.path()) == Some(Format::Rmd)) {
        let first = folders.entry(source.parent().unwrap_or_default()).or_insert(entry);
        if source.path().file_stem().is_some_and(|stem| stem == "index") {
            *first = entry;
        }
    }
    let book = |(folder, (scan, index)): (FileName, &(Scan, FileName))| {
        let config =
            std::fs::read(disk.path(&folder.join(BOOK_CONFIG))).ok().or_else(|| scan.is_book_index.then(Vec::new))?;
        Some(Book { folder, index: index.clone(), config: String::from_utf8_lossy(&config).into_owned() })
    };
    folders.into_iter().filter_map(book).collect()
}
