//! Reads the config as editors save it, and turns the parser's errors into diagnostics that show their line.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use encoding_rs::UTF_8;
use serde::de::DeserializeOwned;

use super::FILE;
use crate::model::{Diagnostic, Result};
use crate::source::yaml::{Excess, Limits, Refusal, runaway_brackets};

const MAX_BYTES: usize = 256 << 10;
const LIMITS: Limits = Limits { size: 2 << 20, depth: 32, allows_tags: false };

/// The file's text, or `None` when there is no such file.
pub fn read(path: &Path) -> Result<Option<String>> {
    let unreadable = |error| Diagnostic::io("read", path, &error);
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => {}
        Ok(_) => return Err(Diagnostic::new(format!("{} is not a regular file", path.display()))),
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(unreadable(error)),
    }
    let mut bytes = Vec::new();
    let file = File::open(path).map_err(unreadable)?;
    file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > MAX_BYTES {
        return Err(Diagnostic::new(format!("{FILE} is larger than the limit of {} KiB", MAX_BYTES >> 10))
            .hint("use globs in place of long lists"));
    }
    // A byte-order mark overrides UTF-8.
    let (text, _, malformed) = UTF_8.decode(&bytes);
    if malformed || text.contains('\0') {
        let line = text.lines().position(|line| line.contains([char::REPLACEMENT_CHARACTER, '\0'])).unwrap_or(0) + 1;
        return Err(at(Diagnostic::new("the config is not UTF-8 text").hint("save it as UTF-8"), &text, line));
    }
    Ok(Some(text.into_owned()))
}

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    if let Some(line) = runaway_brackets(text) {
        return Err(at(too_much(Excess::Depth), text, line));
    }
    LIMITS.check(text).map_err(|Refusal { error, excess }| match excess {
        Some(excess) => at(too_much(excess), text, error.location().map_or(1, |place| place.line())),
        None => explain(&error, text),
    })?;
    serde_yaml::from_str(text).map_err(|error| explain(&error, text))
}

fn too_much(excess: Excess) -> Diagnostic {
    Diagnostic::new(match excess {
        Excess::Size => format!("with its aliases expanded, the config exceeds {} MiB", LIMITS.size >> 20),
        Excess::Depth => format!("values are nested more than {} deep", LIMITS.depth),
    })
}

fn explain(error: &serde_yaml::Error, text: &str) -> Diagnostic {
    let mut message =
        error.to_string().replace("missing field", "missing key").replace("duplicate field", "duplicate key");
    let Some(place) = error.location() else { return Diagnostic::new(format!("{FILE}: {message}")) };
    message = message.replacen(&format!(" at line {} column {}", place.line(), place.column()), "", 1);
    let code = text.lines().nth(place.line().saturating_sub(1)).unwrap_or("");
    let diagnostic = unknown(&message, "unknown field `", "key")
        .or_else(|| unknown(&message, "unknown variant `", "value"))
        .unwrap_or_else(|| match message {
            _ if message.contains("scanning an alias") => {
                Diagnostic::new(message).hint("put quotes around a glob that starts with `*`")
            }
            _ if code.starts_with('\t') => Diagnostic::new(message).hint("indent with spaces: YAML forbids tabs"),
            _ => Diagnostic::new(message),
        });
    at(diagnostic, text, place.line())
}

/// Rewords serde's "unknown field `a`, expected one of `b`, `c`", the only place where it lists the known names.
fn unknown(message: &str, opening: &str, noun: &str) -> Option<Diagnostic> {
    let (found, expected) = message.split_once(opening)?.1.rsplit_once("`, expected ")?;
    let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    let lowercase = found.to_lowercase();
    let closeness = |name: &str| strsim::jaro_winkler(&lowercase, name);
    let nearest = known.iter().max_by(|a, b| closeness(a).total_cmp(&closeness(b)))?;
    let note = format!("the {noun}s here are: {}", known.join(", "));
    Some(Diagnostic::new(format!("unknown {noun} `{found}`")).note(note).hint(format!("did you mean `{nearest}`?")))
}

fn at(diagnostic: Diagnostic, text: &str, line: usize) -> Diagnostic {
    // An unclosed bracket or quote is noticed one line past the end.
    let line = line.clamp(1, text.lines().count().max(1));
    let code: String = text.lines().nth(line - 1).unwrap_or("").chars().take(200).collect();
    diagnostic.at(FILE, line, code)
}
