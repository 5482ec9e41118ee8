//! Finds Quarto's projects, and the documents that are pages of them.

use std::collections::BTreeMap;

use lazy_regex::regex;

use crate::disk::Disk;
use crate::model::{FileName, Rule, normalise};
use crate::source::quarto::{self, RenderList};
use crate::source::{Format, Scan, Unit};

pub(super) struct Project {
    pub config: FileName,
    list: RenderList,
    pages: Vec<FileName>,
    /// What the code of all its pages names and declares.
    parts: Scan,
}

impl Project {
    /// The scan of its config, with what its pages say.
    pub fn complete(self, own: Scan) -> Scan {
        Scan { content: own.content, edition: own.edition, ..self.parts }
    }

    /// A step or a script that has Quarto render it is how its author builds it.
    pub fn is_rendered_by(&self, unit: &Unit, disk: &Disk) -> bool {
        let folder = self.config.parent().unwrap_or_default();
        rendered_by(unit, disk).iter().any(|name| *name == folder || self.pages.contains(name))
    }
}

/// Takes the projects' configs and pages out of `scans`. A `.qmd` that its project does not render is no unit, while
/// such an `.Rmd` is left to rmarkdown.
pub(super) fn take_projects(scans: &mut Vec<(Scan, FileName)>, disk: &Disk) -> Vec<Project> {
    let mut configs: BTreeMap<FileName, Option<FileName>> = BTreeMap::new();
    let mut projects: BTreeMap<FileName, Project> = BTreeMap::new();
    scans.retain(|(scan, source)| {
        let mut config_in = |folder: FileName| {
            let find = |folder: &FileName| quarto::config_in(&disk.path(folder)).map(|path| disk.name(&path));
            configs.entry(folder).or_insert_with_key(find).clone()
        };
        let is_quartos = quarto::is_document(source.path()) || quarto::is_config(source.path());
        let may_be_page = is_quartos || Format::of(source.path()) == Some(Format::Rmd);
        let mut folders = std::iter::successors(source.parent(), FileName::parent);
        let Some(config) = may_be_page.then(|| folders.find_map(&mut config_in)).flatten() else { return true };
        let project = projects.entry(config.clone()).or_insert_with(|| {
            let list = RenderList::of(&quarto::text_of(&disk.path(&config)));
            Project { config, list, pages: Vec::new(), parts: Scan::default() }
        });
        let folder = project.config.parent().unwrap_or_default();
        let is_listed = source.path().strip_prefix(folder.path()).is_ok_and(|inside| project.list.has(inside));
        if is_quartos || is_listed {
            project.pages.push(source.clone());
        }
        if is_listed && !quarto::is_config(source.path()) {
            let parts = &mut project.parts;
            parts.includes.extend(std::iter::once(source).chain(&scan.includes).cloned());
            parts.named.extend_from_slice(&scan.named);
            parts.written.extend_from_slice(&scan.written);
            parts.parameters.extend_from_slice(&scan.parameters);
            parts.names_package |= scan.names_package;
        }
        !is_quartos && !is_listed
    });
    projects.into_values().filter(|project| !project.pages.is_empty()).collect()
}

/// Whether the rule may be about a page, or about a script that runs before or after the pages.
pub(super) fn may_name_a_part(rule: &Rule) -> bool {
    regex!(r"(?i)\.(?:qmd|ipynb|r|py)(?::|$)").is_match(&rule.selector)
}

/// The documents and folders that a step or a script gives to Quarto.
pub(super) fn rendered_by(unit: &Unit, disk: &Disk) -> Vec<FileName> {
    let Some(step) = unit.command() else {
        return if unit.is_script() { unit.scan.includes.clone() } else { Vec::new() };
    };
    let call =
        regex!(r#"(?:\bcd +(\S+) *(?:&&|;) *)?\bquarto +render\b *(?:"([^"]+)"|'([^']+)'|([^-\s;&|>][^\s;&|]*))?"#);
    let targets = call.captures_iter(&step.run).map(|found| {
        let words = found.iter().skip(1).flatten();
        words.fold(disk.root().to_owned(), |path, word| path.join(word.as_str()))
    });
    targets.map(|path| disk.name(&normalise(&path))).collect()
}
