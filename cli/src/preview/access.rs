//! Decides which files the preview may serve: outputs, and what those refer to, inside the workspace.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::{LazyLock, OnceLock};

use orchestrate_engine::model::{FileName, normalise};
use orchestrate_engine::source::config;
use orchestrate_engine::watch::Catalogue;
use percent_encoding::percent_decode;
use regex::bytes::Regex;

/// An address in an attribute or a style sheet. `data:` addresses, which may be huge, end the match at their colon.
static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r#"(?ix-u) (?: \b(?:src|srcset|href|poster|data|data-src) \s*=\s* | \burl\(\s* | @import\s+ )
        (?: "([^":]*)" | '([^':]*)' | ([^\s"'<>():]+) [\s>)] )"#,
    )
    .expect("the pattern is valid")
});

#[derive(Default)]
pub struct Access {
    root: PathBuf,
    store: PathBuf,
    outputs: BTreeSet<FileName>,
    sources: BTreeSet<FileName>,
    /// Found when first needed: most documents carry all that they show.
    referred: OnceLock<BTreeSet<FileName>>,
}

fn decode(address: &[u8]) -> PathBuf {
    OsStr::from_bytes(&percent_decode(address).collect::<Vec<_>>()).into()
}

impl Access {
    pub fn new(catalogue: &Catalogue) -> Self {
        Self {
            root: catalogue.root.clone(),
            store: catalogue.store.clone(),
            outputs: catalogue.units.iter().flat_map(|entry| entry.outputs.clone()).collect(),
            sources: catalogue.units.iter().flat_map(|entry| entry.sources.clone()).collect(),
            referred: OnceLock::new(),
        }
    }

    /// The real path of the file at an address, if it may be served.
    pub fn file(&self, address: &str) -> Option<PathBuf> {
        let name = FileName(decode(address.as_bytes()));
        let is_plain = name.path().components().all(|part| matches!(part, Component::Normal(_)));
        let is_known = || self.outputs.contains(&name) || self.referred.get_or_init(|| self.follow()).contains(&name);
        (is_plain && is_known()).then(|| self.real_path(&name)).flatten()
    }

    /// The name must be fit to show, and so must the file that any link in it leads to.
    fn real_path(&self, name: &FileName) -> Option<PathBuf> {
        let real = self.root.join(name.path()).canonicalize().ok()?;
        let real_name = FileName(real.strip_prefix(&self.root).ok()?.to_owned());
        let is_private = |name: &FileName| {
            name.is_hidden()
                || self.sources.contains(name)
                || name.path().ends_with(config::FILE)
                || (name.has_extension(&["qmd", "r", "rmd", "rnw"]) && !self.outputs.contains(name))
        };
        (real.is_file() && !real.starts_with(&self.store) && !is_private(name) && !is_private(&real_name))
            .then_some(real)
    }

    /// All that the outputs refer to, also through other pages and style sheets.
    fn follow(&self) -> BTreeSet<FileName> {
        let (mut found, mut queue) = (self.outputs.clone(), Vec::from_iter(self.outputs.iter().cloned()));
        while let Some(name) = queue.pop() {
            let path = name.has_extension(&["html", "htm", "css", "svg"]).then(|| self.real_path(&name)).flatten();
            let Some(text) = path.and_then(|path| std::fs::read(path).ok()) else { continue };
            let folder = self.root.join(name.parent().unwrap_or_default().path());
            let names = references(&text).filter_map(|path| self.name(&folder.join(path)));
            queue.extend(names.filter(|name| found.insert(name.clone())));
        }
        found
    }

    fn name(&self, path: &Path) -> Option<FileName> {
        Some(FileName(normalise(path).strip_prefix(&self.root).ok()?.to_owned()))
    }
}

fn references(text: &[u8]) -> impl Iterator<Item = PathBuf> {
    let values = REFERENCE.captures_iter(text).filter_map(|found| found.iter().skip(1).flatten().next());
    values.flat_map(|value| {
        let value = String::from_utf8_lossy(value.as_bytes()).replace("&amp;", "&").replace("&#39;", "'");
        // `srcset` lists several, each with a size after it.
        let listed = value.split(',').filter_map(|item| item.split_whitespace().next());
        let addresses = std::iter::once(value.trim()).chain(listed);
        addresses
            .filter_map(|address| address.split(['?', '#']).next())
            .map(|path| decode(path.as_bytes()))
            .collect::<Vec<_>>()
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn references_come_from_attributes_and_style_sheets() {
        let text =
            br#"<img src="a%20b.png?1"><a href=c.html><img src="data:x"> url('d.woff#e') <i srcset="f 1x, g 2x">"#;
        let found: Vec<_> = super::references(text).collect();
        assert!(["a b.png", "c.html", "d.woff", "f", "g"].iter().all(|name| found.contains(&name.into())), "{found:?}");
        assert!(!found.iter().any(|path| path.to_string_lossy().contains("data")));
    }
}
