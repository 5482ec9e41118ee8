//! What the units of a workspace need, as far as their text tells.

use std::collections::BTreeMap;
use std::path::PathBuf;

use lazy_regex::regex_is_match;

use super::Health;
use crate::build::Roster;
use crate::language::is_base;
use crate::model::FileName;
use crate::source::{Flavour, Stage, expressions};

/// Who needs something, and how bad it is if that is absent.
pub(super) struct Need {
    pub unit: String,
    pub without: Health,
}

#[derive(Default)]
pub(super) struct Needs {
    pub r: Option<Need>,
    pub pandoc: Option<Need>,
    pub latex: Option<Need>,
    pub quarto: Option<Need>,
    /// With the folder of its project, which may choose the Python.
    pub jupyter: Option<(Need, PathBuf)>,
    /// By the folder that R starts in, since a profile there may choose the libraries.
    pub packages: BTreeMap<PathBuf, BTreeMap<String, Need>>,
}

impl Needs {
    pub fn of(roster: &Roster) -> Self {
        let (mut needs, disk) = (Self::default(), &roster.context().disk);
        let read = |name: &FileName| std::fs::read(disk.path(name)).unwrap_or_default();
        for unit in &roster.units {
            let (stages, need) = (unit.stages(), |without| Need { unit: unit.name.clone(), without });
            let (Stage::Weave(flavour), Some(source)) = (stages[0], unit.source()) else { continue };
            let sources = || std::iter::once(source).chain(&unit.scan.includes);
            if flavour == Flavour::Quarto {
                needs.quarto.get_or_insert(need(Health::Missing));
                let texts = Vec::from_iter(sources().map(|name| String::from_utf8_lossy(&read(name)).into_owned()));
                let has_r = |text: &String| regex_is_match!(r"(?m)^\s*```+ *\{r\b|^engine: *knitr", text);
                let has_python = |text: &String| regex_is_match!(r"(?m)^\s*```+ *\{python\b", text);
                // Beside R in one document, Python is reticulate's.
                let is_project = unit.kind.describe().has_chapters;
                let is_knitrs = |text| if is_project { has_r(text) } else { texts.iter().any(has_r) };
                if texts.iter().any(|text| has_python(text) && !is_knitrs(text)) {
                    needs.jupyter.get_or_insert((need(Health::Missing), disk.path(&unit.folder())));
                }
                if texts.iter().any(|text| regex_is_match!(r"(?m)^format: *(?:pdf|beamer)\b|^ +(?:pdf|beamer):", text))
                {
                    needs.latex.get_or_insert(need(Health::Missing));
                }
                if !texts.iter().any(has_r) {
                    continue;
                }
            }
            needs.r.get_or_insert(need(Health::Missing));
            if flavour.weaving().uses_pandoc && flavour != Flavour::Quarto {
                needs.pandoc.get_or_insert(need(Health::Missing));
                let text = String::from_utf8_lossy(&read(source)).into_owned();
                let mut header = text.lines().skip(1).take_while(|line| line.trim() != "---");
                let format = header.find(|line| line.contains("_document") || line.contains("_presentation"));
                if format.is_some_and(|line| line.contains("pdf_document") || line.contains("beamer")) {
                    needs.latex = Some(need(Health::Missing));
                }
            } else if stages.contains(&Stage::Typeset) {
                needs.latex.get_or_insert(need(Health::Limited));
            }
            let folder = disk.path(&unit.folder());
            let mut above = folder.ancestors().take_while(|above| above.starts_with(disk.root()));
            let start = above.find(|above| above.join(".Rprofile").exists()).unwrap_or(disk.root());
            let packages = needs.packages.entry(start.components().collect()).or_default();
            packages.extend(flavour.weaving().packages.iter().map(|name| ((*name).to_owned(), need(Health::Missing))));
            let weaver = flavour.syntax().map(|(_, weaver)| weaver);
            let pieces = sources().flat_map(|name| expressions::of_source(name, &read(name), weaver));
            for piece in pieces.filter(|piece| !piece.is_disabled()) {
                for (name, without) in named_packages(&piece.tokens) {
                    let known = packages.entry(name).or_insert(need(without));
                    if without == Health::Missing && known.without != without {
                        *known = need(without);
                    }
                }
            }
        }
        needs
    }
}

/// Code under a condition or in a function may never run, so a build may do without its packages.
fn named_packages(tokens: &[String]) -> Vec<(String, Health)> {
    let tokens: Vec<&str> = tokens.iter().map(String::as_str).collect();
    let is_guarded = tokens.iter().any(|token| matches!(*token, "if" | "function" | "try" | "tryCatch" | "require"));
    let named = (0..tokens.len()).filter_map(|at| match tokens[at..] {
        ["library" | "require", "(", _, "=", ..] => None,
        ["library" | "require", "(", name, ..] if !tokens.contains(&"character.only") => Some(name.trim_matches('"')),
        [name, "::" | ":::", ..] => Some(name),
        _ => None,
    });
    let is_name = |name: &str| regex_is_match!("^[A-Za-z][A-Za-z0-9.]*$", name);
    let installable = named.filter(|name| is_name(name) && !is_base(name) && *name != "orchestrate");
    installable.map(|name| (name.to_owned(), if is_guarded { Health::Limited } else { Health::Missing })).collect()
}
