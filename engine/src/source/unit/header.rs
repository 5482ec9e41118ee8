//! Reads the YAML header of an R Markdown document, and refuses one that would hang rmarkdown or pandoc.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::model::{Diagnostic, FileName, Result};
use crate::source::yaml::{Excess, Limits, MOST_BRACKETS, runaway_brackets};

const LIMITS: Limits = Limits { size: 16 << 20, depth: 128, allows_tags: true };

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Header {
    pub params: BTreeMap<String, IgnoredAny>,
    pub site: String,
}

impl Header {
    /// Errors of syntax are rmarkdown's to report.
    pub fn of(bytes: &[u8], source: &FileName) -> Result<Self> {
        let text = String::from_utf8_lossy(bytes);
        let lines: Vec<&str> = text.trim_start_matches('\u{feff}').lines().collect();
        let is_fence = |line: &&str| matches!(line.trim_end(), "---" | "...");
        let start = lines.iter().position(|line| !line.trim().is_empty()).filter(|at| is_fence(&lines[*at]));
        let span = start.and_then(|start| Some((start, lines[start + 1..].iter().position(is_fence)?)));
        let Some((start, length)) = span else { return Ok(Self::default()) };
        let yaml = lines[start + 1..][..length].join("\n");
        match excess(&yaml) {
            Some(excess) => Err(Diagnostic::new(excess).at(source.path(), start + 1, lines[start])),
            None => Ok(serde_yaml::from_str(&yaml).unwrap_or_default()),
        }
    }
}

pub(crate) fn excess(yaml: &str) -> Option<String> {
    if runaway_brackets(yaml).is_some() {
        return Some(format!("the header's brackets are nested more than {MOST_BRACKETS} deep"));
    }
    Some(match LIMITS.check(yaml).err()?.excess? {
        Excess::Size => {
            format!("the header's aliases repeat too much: it may expand to {} MiB at most", LIMITS.size >> 20)
        }
        Excess::Depth => format!("the header's values are nested more than {} deep", LIMITS.depth),
    })
}
