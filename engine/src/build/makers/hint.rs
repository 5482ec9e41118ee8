//! Says once what seems to make which file, and words it for the config.

use std::fs;

use super::{Entry, Maker, Search};
use crate::build::{Options, store_folder};
use crate::model::{Diagnostic, Result};
use crate::source::Workspace;
use crate::source::config::FILE;

/// In the store: the fingerprint of the last search, and then a line for each hint that was given. It is a file, so
/// that adding to it takes no lock.
const TOLD: &str = "hints";

/// A warning for each maker that has not been told of. From now on they count as told.
pub fn untold(workspace: &Workspace, options: &Options) -> Result<Vec<Diagnostic>> {
    let Some(search) = Search::prepare(workspace, options)? else { return Ok(Vec::new()) };
    let (path, fingerprint) = (store_folder(workspace, options).join(TOLD), search.fingerprint().to_string());
    let text = fs::read_to_string(&path).unwrap_or_default();
    let (searched, told) = text.split_once('\n').unwrap_or_default();
    if searched == fingerprint {
        return Ok(Vec::new());
    }
    let keys =
        |maker: &Maker| Vec::from_iter(maker.makes.iter().map(|file| format!("{:?} {:?}", maker.source.0, file.0)));
    let mut makers = search.run();
    makers.retain(|maker| keys(maker).iter().any(|key| told.lines().all(|line| line != key)));
    if !options.no_cache {
        let lines: String = makers.iter().flat_map(keys).map(|key| key + "\n").collect();
        // Where nothing can be written, it is said again.
        fs::write(path, format!("{fingerprint}\n{told}{lines}")).ok();
    }
    let has_config = workspace.root.join(FILE).exists();
    Ok(makers.iter().map(|maker| maker.warning(has_config)).collect())
}

/// As a value in YAML, also between braces.
fn quoted(text: &str) -> String {
    let is_plain = lazy_regex::regex_is_match!(r"^[A-Za-z_][\w./-]*$|^\d[\w./-]*\.[A-Za-z]\w*$", text);
    match is_plain && serde_yaml::from_str(text).is_ok_and(|value: serde_yaml::Value| value.is_string()) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', "''")),
    }
}

fn list(texts: &[String]) -> String {
    format!("[{}]", Vec::from_iter(texts.iter().map(|text| quoted(text))).join(", "))
}

impl Entry {
    /// The key of the config that it goes under.
    pub fn key(&self) -> &'static str {
        if matches!(self, Self::Script(_)) { "scripts" } else { "steps" }
    }

    /// As an item of that list, on one line.
    pub fn yaml(&self) -> String {
        match self {
            Self::Step(step) => {
                format!(
                    "{{ name: {}, run: {}, outputs: {} }}",
                    quoted(&step.name),
                    quoted(&step.run),
                    list(&step.outputs)
                )
            }
            Self::Script(script) => {
                let [path, folder] = [&script.path, &script.folder].map(|path| path.to_string_lossy());
                let folder = if folder.is_empty() { String::new() } else { format!(", folder: {}", quoted(&folder)) };
                let args =
                    if script.args.is_empty() { String::new() } else { format!(", args: {}", list(&script.args)) };
                match folder + &args {
                    more if more.is_empty() => quoted(&path),
                    more => format!("{{ path: {}{more} }}", quoted(&path)),
                }
            }
        }
    }
}

impl Maker {
    /// Such as "clean.R seems to make data/clean.csv".
    pub fn claim(&self) -> String {
        const SHOWN: usize = 4;
        let files = Vec::from_iter(self.makes.iter().take(SHOWN).map(ToString::to_string)).join(", ");
        let more = self.makes.len().checked_sub(SHOWN).filter(|more| *more > 0).map(|more| format!(" and {more} more"));
        let who = match &self.entry {
            Entry::Script(script) => script.path.display().to_string(),
            Entry::Step(step) if super::makefile::is_named_so(self.source.path()) => {
                format!("`{}` in {}", step.run, self.source)
            }
            Entry::Step(_) => self.source.to_string(),
        };
        format!("{who} seems to make {files}{}", more.unwrap_or_default())
    }

    fn warning(&self, has_config: bool) -> Diagnostic {
        let hint = match has_config {
            true => format!("to have it run, add `- {}` under `{}` in {FILE}", self.entry.yaml(), self.entry.key()),
            false => format!("`orchestrate init` lists it under `{}` in {FILE}, for you to confirm", self.entry.key()),
        };
        Diagnostic::new(format!("{}, but is no part of the build", self.claim()))
            .at(self.source.path(), self.line, &self.code)
            .note("a build takes such a file as it is, however old; this is said only once")
            .hint(hint)
    }
}
