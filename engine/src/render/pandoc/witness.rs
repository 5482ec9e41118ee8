//! Watches a render for its calls to pandoc and LaTeX, so that they can be made again.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Conversion, output_argument};
use crate::disk::file_tracer::Observer;
use crate::disk::{Access, Disk, is_system};
use crate::model::{FileName, Result, normalise};
use crate::render::latex::auxiliaries::is_auxiliary;

/// The formats that are known to treat prose in no other way.
const FORMATS: &[&str] = &[
    "html_document", "html_vignette", "html_fragment", "pdf_document", "beamer_presentation", "word_document",
    "odt_document", "powerpoint_presentation",
];

/// All that rmarkdown gives LaTeX, apart from the file, unless it is told otherwise.
const LATEX_OPTIONS: [&str; 2] = ["-halt-on-error", "-interaction=batchmode"];

pub(crate) struct Witness {
    disk: Arc<Disk>,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    calls: Vec<(PathBuf, Vec<OsString>, PathBuf)>,
    output: Option<PathBuf>,
    is_written: bool,
    keeps_markdown: bool,
    files: HashMap<PathBuf, Vec<u8>>,
    raw: Option<Vec<u8>>,
    /// The engine that typeset pandoc's output, and the text of that by then.
    latex: Option<(String, Vec<u8>)>,
    has_latex_options: bool,
    /// What has been written since pandoc's output.
    written: HashSet<PathBuf>,
}

/// More than this is not held in memory for the sake of a quicker prose edit.
const LARGEST: u64 = 64 << 20;

impl Observer for Witness {
    fn observe(&self, access: Access) {
        let mut seen = self.seen.lock();
        let is_output = |path: &Path| seen.output.as_deref() == Some(path);
        let is_markdown = |path: &Path| path.extension().is_some_and(|extension| extension == "md");
        let is_input =
            |path: &Path| !is_system(path) && path.metadata().is_ok_and(|it| it.is_file() && it.len() <= LARGEST);
        match access {
            Access::Execute { program, arguments, .. } if seen.is_written && is_latex(&program) => {
                let text = seen.output.as_ref().and_then(|path| fs::read(path).ok()).unwrap_or_default();
                seen.has_latex_options |= arguments.len() != 4 || arguments[1..3] != LATEX_OPTIONS;
                seen.latex = program.file_name().map(|name| (name.to_string_lossy().into_owned(), text));
            }
            Access::Execute { program, arguments, folder } if program.ends_with("pandoc") && program.is_file() => {
                if let Some(at) = output_argument(&arguments) {
                    seen.output = Some(normalise(&folder.join(&arguments[at])));
                    seen.calls.push((program, arguments, folder));
                }
            }
            Access::Write { path, .. } if is_output(&path) && !seen.is_written => seen.is_written = true,
            Access::Write { path, .. } if seen.is_written && is_markdown(&path) => seen.keeps_markdown = true,
            Access::Read(path) | Access::Write { path, .. } | Access::Rename { from: path, .. }
                if is_output(&path) && seen.is_written && seen.raw.is_none() =>
            {
                seen.raw = fs::read(path).ok();
            }
            Access::Read(path) if seen.output.is_some() && !seen.is_written && is_input(&path) => {
                seen.files.extend(fs::read(&path).ok().map(|bytes| (path, bytes)));
            }
            Access::Write { path, .. } if seen.latex.is_some() => _ = seen.written.insert(path),
            Access::Read(path) if seen.latex.is_some() && !is_output(&path) && !seen.files.contains_key(&path) => {
                let is_shown = !is_auxiliary(&path) || FileName(path.clone()).is_figure();
                let is_wanted = is_shown && !seen.written.contains(&path) && is_input(&path);
                seen.files.extend(is_wanted.then(|| fs::read(&path).ok()).flatten().map(|bytes| (path, bytes)));
            }
            _ => {}
        }
    }
}

fn is_latex(program: &Path) -> bool {
    ["pdflatex", "xelatex", "lualatex"].iter().any(|name| program.ends_with(name)) && program.is_file()
}

impl Witness {
    pub fn new(disk: Arc<Disk>) -> Self {
        Self { disk, seen: Mutex::default() }
    }

    /// The conversion, if the render was one that can be made again. `temporary` was R's folder.
    pub fn conclude(&self, format: &str, principal: &[FileName], temporary: &Path) -> Result<Option<Conversion>> {
        let mut seen = std::mem::take(&mut *self.seen.lock());
        let ([(program, arguments, folder)], [principal]) = (seen.calls.as_slice(), principal) else {
            return Ok(None);
        };
        let input_name = arguments.iter().find(|argument| argument.as_bytes().ends_with(b".knit.md"));
        // Where the Markdown is kept, it is an output of its own.
        let input_path = input_name.map(|name| normalise(&folder.join(name))).filter(|path| !path.exists());
        let is_repeatable = FORMATS.contains(&format.trim_start_matches("rmarkdown::"))
            && !seen.keeps_markdown
            && !seen.has_latex_options;
        let input = input_path.filter(|_| is_repeatable).and_then(|path| seen.files.remove_entry(&path));
        let Some((input_path, input)) = input else { return Ok(None) };
        let (engine, tex) = seen.latex.take().unzip();
        let page = || fs::read(self.disk.path(principal)).ok().filter(|_| !principal.has_extension(&["pdf"]));
        let Some(finished) = tex.or_else(page) else { return Ok(None) };
        let mut files = Vec::new();
        for (path, bytes) in seen.files.iter().filter(|(path, _)| path.starts_with(temporary) || !path.exists()) {
            files.push((self.disk.name(path), self.disk.store.put(bytes)?));
        }
        Ok(Some(Conversion {
            program: FileName(program.clone()),
            arguments: arguments.iter().skip(1).map(|argument| argument.as_bytes().to_vec()).collect(),
            folder: self.disk.name(folder),
            temporary: FileName(temporary.to_owned()),
            input_name: self.disk.name(&input_path),
            input: self.disk.store.put(&input)?,
            files,
            raw: self.disk.store.put(seen.raw.as_ref().unwrap_or(&finished))?,
            finished: self.disk.store.put(&finished)?,
            latex: engine.zip(seen.output.as_ref().map(|path| self.disk.name(path))),
        }))
    }
}
