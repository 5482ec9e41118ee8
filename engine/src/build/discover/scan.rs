//! What can be told of a unit from its text alone. A document's scan is kept in the store, so that a build with
//! nothing to do parses nothing.

use std::path::Path;

use orchestrate_store::Fingerprint;

use crate::disk::Disk;
use crate::model::{Diagnostic, FileName, Result, normalise};
use crate::source::unit::header::Header;
use crate::source::{Document, Format, Scan, document, quarto};

pub(super) const EDITION: u8 = 2;

impl Scan {
    /// Scans a document, or an R script whose paths start from the workspace's root.
    pub fn of(source: &FileName, disk: &Disk) -> Result<Self> {
        let scan = Self::alone(source, &FileName::default(), disk)?;
        if !scan.includes.is_empty() {
            super::nesting::check(source, disk)?;
        }
        Ok(scan)
    }

    /// As [`Scan::of`], without a look at the documents that it includes. A script runs in `folder`.
    pub(super) fn alone(source: &FileName, folder: &FileName, disk: &Disk) -> Result<Self> {
        let (path, bytes) = (disk.path(source), read(source, disk)?);
        let within = |folder: &Path, names: Vec<String>| -> Vec<FileName> {
            names.iter().map(|name| disk.name(&normalise(&folder.join(name)))).collect()
        };
        let names_package = memchr::memmem::find(&bytes, b"orchestrate").is_some();
        let blank = Self { content: Fingerprint::of(&bytes), names_package, edition: EDITION, ..Self::default() };
        let Some(format) = Format::of(&path) else {
            let (text, folder) = (String::from_utf8_lossy(&bytes), disk.path(folder));
            let named = within(&folder, document::script_strings(&text));
            let written = within(&folder, document::script_written_names(&text));
            let renders = document::renders(&text);
            let is_rendered = |path: &Path| match quarto::is_document(path) {
                true => text.contains("quarto_render") || text.contains("quarto render"),
                false => renders && Format::of(path).is_some(),
            };
            let is_template = |name: &&FileName| is_rendered(name.path()) && !written.contains(name);
            let includes: Vec<_> = named.iter().filter(is_template).cloned().collect();
            let computes_includes = renders && !includes.iter().any(|name| disk.path(name).is_file());
            return Ok(Self { named, written, includes, computes_includes, ..blank });
        };
        let document = Document::parse(&bytes, format)
            .map_err(|problem| Diagnostic { message: format!("{source}: {}", problem.message), ..problem })?;
        let folder = path.parent().unwrap_or(&path);
        let header = if format == Format::Rmd { Header::of(&bytes, source)? } else { Header::default() };
        let (mut includes, mut parameters) = (document.includes(), Vec::from_iter(header.params.into_keys()));
        if quarto::is_document(&path) {
            let text = String::from_utf8_lossy(&bytes);
            includes.extend(quarto::includes(&text).iter().map(|name| name.trim_start_matches('/').to_owned()));
            parameters.extend(quarto::cell_parameters(&text));
        }
        Ok(Self {
            weaver: document.weaver(),
            suits_new_sweave: Some(document.suits_new_sweave()),
            includes: within(folder, includes),
            named: within(folder, document.strings()),
            written: within(folder, document.written_names()),
            parameters,
            computes_includes: memchr::memmem::find_iter(&bytes, b"child").count() > document.includes().len(),
            is_book_index: header.site.contains("bookdown_site"),
            names_generator: !header.site.trim().is_empty(),
            ..blank
        })
    }
}

pub(super) fn read(source: &FileName, disk: &Disk) -> Result<Vec<u8>> {
    let path = disk.path(source);
    match path.metadata() {
        Ok(found) if !found.is_file() => Err(Diagnostic::new(format!("{source} is not a regular file"))),
        Ok(found) if found.len() > document::MAX_BYTES as u64 => Err(Diagnostic::new(format!(
            "{source} is larger than {} MiB, the most that a source may be",
            document::MAX_BYTES >> 20
        ))),
        _ => std::fs::read(&path).map_err(|error| Diagnostic::io("read", source.path(), &error)),
    }
}
