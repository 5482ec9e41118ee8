//! Problems as data: what went wrong, where, and what to do. The CLI renders them.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// An error or a warning for the author.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    pub message: String,
    pub span: Option<Box<Span>>,
    /// Context, such as the call that failed.
    pub notes: Vec<String>,
    /// What to do about it.
    pub hint: Option<String>,
}

/// A place in a source file, with the text that stands there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// Relative to the workspace when it lies inside.
    pub file: PathBuf,
    /// The line on which `code` starts, counted from 1.
    pub line: usize,
    pub code: String,
}

pub type Result<T, E = Diagnostic> = std::result::Result<T, E>;

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), span: None, notes: Vec::new(), hint: None }
    }

    /// A failed file operation; `action` completes "cannot ...".
    pub fn io(action: &str, path: &Path, error: &std::io::Error) -> Self {
        Self::new(format!("cannot {action} {}: {error}", path.display()))
    }

    pub fn at(mut self, file: impl Into<PathBuf>, line: usize, code: impl Into<String>) -> Self {
        self.span = Some(Box::new(Span { file: file.into(), line, code: code.into() }));
        self
    }

    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(span) = &self.span {
            write!(f, "{}:{}: ", span.file.display(), span.line)?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Diagnostic {}

impl From<orchestrate_store::Error> for Diagnostic {
    fn from(error: orchestrate_store::Error) -> Self {
        let diagnostic = Self::new(error.to_string());
        match error {
            orchestrate_store::Error::NewerFormat { .. } => {
                diagnostic.hint("install a newer orchestrate, or use another store with --cache-dir")
            }
            _ if error.suggests_damage() => diagnostic
                .hint("`orchestrate cache check` mends a damaged database or sets it aside, if it is still there"),
            _ => Self { hint: error.advice().map(str::to_owned), ..diagnostic },
        }
    }
}
