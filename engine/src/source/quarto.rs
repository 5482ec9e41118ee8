//! What can be told of Quarto's documents and projects without Quarto. It decides which units there are and where
//! errors point. What is rendered, and from what, is Quarto's own business.

use std::fs;
use std::path::{Path, PathBuf};

use lazy_regex::{regex, regex_captures};
use serde_yaml::Value;

use super::config::Globs;
use super::document::MAX_BYTES;
use super::unit::header;
use super::{Document, Format};
use crate::model::normalise;

/// The names of the file that makes a folder a project.
pub const CONFIGS: [&str; 2] = ["_quarto.yml", "_quarto.yaml"];

pub fn is_document(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("qmd"))
}

pub fn is_config(path: &Path) -> bool {
    CONFIGS.iter().any(|name| path.ends_with(name))
}

pub fn config_in(folder: &Path) -> Option<PathBuf> {
    CONFIGS.iter().map(|name| folder.join(name)).find(|path| path.is_file())
}

/// Empty for what is no regular file of a source's size.
pub fn text_of(path: &Path) -> String {
    let is_readable = path.metadata().is_ok_and(|found| found.is_file() && found.len() <= MAX_BYTES as u64);
    let bytes = is_readable.then(|| fs::read(path).ok()).flatten().unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The files that `text` takes in with `{{< include >}}`, as it names them.
pub fn includes(text: &str) -> Vec<&str> {
    let shortcode = regex!(r#"(?m)^[ \t]*\{\{< *include +(?:"([^"\n]+)"|'([^'\n]+)'|(\S+)).*>\}\}[ \t\r]*$"#);
    shortcode.captures_iter(text).filter_map(|found| Some(found.iter().skip(1).flatten().next()?.as_str())).collect()
}

/// All that the document at `path` includes, at any depth. Names start from its own folder, or with a slash from
/// the `project`.
pub fn parts(path: &Path, project: &Path) -> Vec<PathBuf> {
    let (folder, mut found, mut next) = (path.parent().unwrap_or(project), vec![path.to_owned()], 0);
    while let Some(text) = found.get(next).map(|path| text_of(path)) {
        for name in includes(&text) {
            let part = normalise(&name.strip_prefix('/').map_or_else(|| folder.join(name), |name| project.join(name)));
            if !found.contains(&part) {
                found.push(part);
            }
        }
        next += 1;
    }
    found.split_off(1)
}

/// The variables that the cell with the tag `parameters` sets, which are the parameters of a Jupyter document.
pub fn cell_parameters(text: &str) -> Vec<String> {
    let Ok(document) = Document::parse(text.as_bytes(), Format::Rmd) else { return Vec::new() };
    let lines: Vec<&str> = text.lines().collect();
    let tagged = document.chunks().iter().filter(|chunk| {
        let options = lines.get(chunk.header_line..chunk.first_code_line - 1).unwrap_or_default().join("\n");
        regex!(r"(?s)\btags:.*\bparameters\b").is_match(&options)
    });
    let assigned = |line: &String| Some(regex_captures!(r"^(\w+)\s*(?::[^=]+)?=", line)?.1.to_owned());
    tagged.flat_map(|chunk| &chunk.code).filter_map(assigned).collect()
}

/// The files of its folder that a project renders.
pub struct RenderList {
    /// `None` stands for all.
    wanted: Option<Globs>,
    unwanted: Globs,
}

impl RenderList {
    /// A config that cannot be read is Quarto's to report.
    pub fn of(config: &str) -> Self {
        let is_sound = header::excess(config).is_none();
        let config: Value = is_sound.then(|| serde_yaml::from_str(config).ok()).flatten().unwrap_or_default();
        let mut entries = Vec::new();
        for list in [&config["project"]["render"], &config["book"]["chapters"], &config["book"]["appendices"]] {
            gather_strings(list, &mut entries);
        }
        let (unwanted, wanted): (Vec<_>, Vec<_>) = entries.into_iter().partition(|entry| entry.starts_with('!'));
        // A pattern with no folder matches at any depth.
        let anchor = |entry: &&str| match entry.trim_start_matches('!') {
            entry if entry.contains('*') && !entry.contains('/') => format!("**/{entry}"),
            entry => entry.trim_start_matches('/').to_owned(),
        };
        let globs = |entries: &[&str]| Globs::new(&Vec::from_iter(entries.iter().map(anchor))).unwrap_or_default();
        Self { wanted: (!wanted.is_empty()).then(|| globs(&wanted)), unwanted: globs(&unwanted) }
    }

    /// `path` starts from the project's folder.
    pub fn has(&self, path: &Path) -> bool {
        let is_usual = || path.file_stem().is_some_and(|stem| stem != "README");
        self.wanted.as_ref().map_or_else(is_usual, |wanted| wanted.covers(path)) && !self.unwanted.covers(path)
    }
}

fn gather_strings<'a>(value: &'a Value, found: &mut Vec<&'a str>) {
    match value {
        Value::String(text) => found.push(text),
        Value::Sequence(items) => items.iter().for_each(|item| gather_strings(item, found)),
        Value::Mapping(entries) => entries.values().for_each(|item| gather_strings(item, found)),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_include_stands_on_a_line_of_its_own() {
        let text = "{{< include _a.qmd >}}\r\n  {{< include \"my b.qmd\" >}}\nSee {{< include c.qmd >}}\n\
                    {{{< include d.qmd >}}}\n{{< embed e.qmd >}}\n";
        assert_eq!(includes(text), ["_a.qmd", "my b.qmd"]);
    }

    #[test]
    fn the_parts_of_a_document_are_named_from_its_folder_even_in_a_circle() {
        let root = tempfile::tempdir().unwrap();
        let root = root.path().canonicalize().unwrap();
        fs::create_dir_all(root.join("posts/parts")).unwrap();
        let files = [("posts/a.qmd", "parts/_b.qmd"), ("posts/parts/_b.qmd", "/_c.qmd"), ("_c.qmd", "parts/_b.qmd")];
        for (name, included) in files {
            fs::write(root.join(name), format!("{{{{< include {included} >}}}}\n")).unwrap();
        }
        assert_eq!(parts(&root.join("posts/a.qmd"), &root), [root.join("posts/parts/_b.qmd"), root.join("_c.qmd")]);
    }

    #[test]
    fn the_parameters_of_a_notebook_are_those_of_its_tagged_cell() {
        let text = "```{python}\n#| tags: [parameters]\nalpha = 0.1\nn: int = 3\n```\n\n```{python}\nother = 1\n```\n";
        assert_eq!(cell_parameters(text), ["alpha", "n"]);
    }

    #[test]
    fn a_render_list_takes_in_and_leaves_out() {
        let cases = [
            ("", "deep/a.Rmd", true),
            ("", "README.Rmd", false),
            ("project: [", "a.Rmd", true),
            ("project: { render: ['*.Rmd', '!old/'] }", "deep/a.Rmd", true),
            ("project: { render: ['*.Rmd', '!old/'] }", "old/a.Rmd", false),
            ("project: { render: ['*.qmd'] }", "a.Rmd", false),
            ("book: { chapters: [index.qmd, { part: One, chapters: [a.Rmd] }] }", "a.Rmd", true),
            ("book: { chapters: [index.qmd] }", "a.Rmd", false),
        ];
        for (config, path, expected) in cases {
            assert_eq!(RenderList::of(config).has(path.as_ref()), expected, "{path} in {config}");
        }
    }
}
