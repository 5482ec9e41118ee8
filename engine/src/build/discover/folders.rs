//! Folders whose documents are built together: books and sites.

use std::collections::BTreeMap;

use crate::disk::Disk;
use crate::model::FileName;
use crate::source::{Format, Kind, Scan, Unit, quarto};

const BOOK_CONFIG: &str = "_bookdown.yml";
const SITE_CONFIG: &str = "_site.yml";

pub(super) struct Collection {
    folder: FileName,
    /// Until its unit has been made.
    pub kind: Option<Kind>,
    is_site: bool,
    /// The documents in folders below are parts of it too.
    reaches_down: bool,
    /// The text of a book's config, which may name chapters anywhere.
    config: String,
    /// What the code of all its parts names.
    parts: Scan,
}

impl Collection {
    /// `documents` are those in the folder itself.
    fn of(folder: FileName, documents: &[&(Scan, FileName)], disk: &Disk) -> Option<Self> {
        let index = documents.iter().find(|(_, source)| source.path().file_stem().is_some_and(|stem| stem == "index"));
        let says = |what: fn(&Scan) -> bool| index.is_some_and(|(scan, _)| what(scan));
        let (_, first) = index.or(documents.first())?;
        let site_config = Some(folder.join(SITE_CONFIG)).filter(|name| disk.path(name).is_file());
        let is_site = !says(|scan| scan.is_book_index) && (site_config.is_some() || says(|scan| scan.names_generator));
        let config = std::fs::read(disk.path(&folder.join(BOOK_CONFIG))).ok().filter(|_| !is_site);
        let config = config.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        // A paper may have this config only for the words in its captions.
        let has_chapters = |config: &String| index.is_some() || documents.len() > 1 || config.contains("rmd_");
        if !is_site && !says(|scan| scan.is_book_index) && !config.as_ref().is_some_and(has_chapters) {
            return None;
        }
        let config = config.unwrap_or_default();
        let kind = if is_site { Kind::Site(site_config.unwrap_or(first.clone())) } else { Kind::Book(first.clone()) };
        // rmarkdown's own generator keeps to one folder. Of another we cannot tell.
        let reaches_down = if is_site { says(|scan| scan.names_generator) } else { config.contains("rmd_subdir") };
        Some(Self { folder, kind: Some(kind), is_site, reaches_down, config, parts: Scan::default() })
    }

    pub fn holds(&self, source: &FileName) -> bool {
        let Ok(inside) = source.path().strip_prefix(self.folder.path()) else { return false };
        let is_near = source.parent().as_ref() == Some(&self.folder);
        let is_left_out = self.is_site && inside.file_stem().is_some_and(|stem| stem == "README");
        let is_part = is_near || self.reaches_down || self.config.contains(&*inside.to_string_lossy());
        is_part && !is_left_out && is_r_markdown(source)
    }

    /// A script that renders one of its documents is how its author builds it.
    pub fn is_rendered_by(&self, unit: &Unit) -> bool {
        !self.is_site && unit.is_script() && unit.scan.includes.iter().any(|source| self.holds(source))
    }

    /// The scan of its source, with the files that any part names.
    pub fn complete(&mut self, own: Scan) -> Scan {
        let Scan { named, written, names_package, .. } = std::mem::take(&mut self.parts);
        Scan { named, written, names_package, ..own }
    }
}

fn is_r_markdown(source: &FileName) -> bool {
    Format::of(source.path()) == Some(Format::Rmd) && !quarto::is_document(source.path())
}

pub(super) fn collections(scans: &[(Scan, FileName)], disk: &Disk) -> Vec<Collection> {
    let mut folders: BTreeMap<FileName, Vec<_>> = BTreeMap::new();
    for entry @ (_, source) in scans.iter().filter(|(_, source)| is_r_markdown(source)) {
        folders.entry(source.parent().unwrap_or_default()).or_default().push(entry);
    }
    let mut found: Vec<_> =
        folders.into_iter().filter_map(|(folder, own)| Collection::of(folder, &own, disk)).collect();
    // One inside another keeps its own documents.
    found.reverse();
    for (scan, source) in scans {
        if let Some(Collection { parts, .. }) = found.iter_mut().find(|collection| collection.holds(source)) {
            parts.named.extend_from_slice(&scan.named);
            parts.written.extend_from_slice(&scan.written);
            parts.names_package |= scan.names_package;
        }
    }
    found
}
