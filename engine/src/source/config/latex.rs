//! The config's `latex`: what a build leaves beside a PDF.

use std::path::Path;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::lists;

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "keys with values, such as `synctex: true` or `keep: [bbl]`")]
pub struct Latex {
    /// Leave a `.synctex.gz` that points into the `.Rnw`.
    pub synctex: bool,
    /// The extensions of LaTeX's files to leave, without their dot.
    #[serde(deserialize_with = "extensions")]
    pub keep: Vec<String>,
}

impl Latex {
    /// Whether `keep` asks for this file.
    pub(crate) fn keeps(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        self.keep.iter().any(|extension| name.strip_suffix(extension).is_some_and(|stem| stem.ends_with('.')))
    }
}

fn extensions<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    let mut extensions = lists::extensions(from)?;
    // Those two are the stages' own results.
    extensions.retain(|extension| !["pdf", "tex"].contains(&extension.as_str()));
    extensions.sort();
    extensions.dedup();
    Ok(extensions)
}

/// One entry of `keep`, as `bbl`, `.bbl` or `*.bbl`.
pub(super) fn extension<E: Error>(text: &str) -> Result<String, E> {
    let bare = text.trim_start_matches(['*', '.']);
    if bare.starts_with("synctex") {
        Err(E::custom("write `synctex: true` in place of this entry"))
    } else if bare != "run.xml" && !lazy_regex::regex_is_match!(r"^[\w-]+$", bare) {
        Err(E::custom(format!("`{text}` is no extension: write one such as `bbl` or `log`")))
    } else {
        Ok(bare.to_owned())
    }
}
