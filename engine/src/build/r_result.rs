//! What `orchestrate::build()` and `orchestrate::knit()` are told of the build that they started.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Options, Roster, Summary, select};
use crate::language::Reply;
use crate::model::{Diagnostic, FileName, Result, normalise};
use crate::source::{Unit, Workspace};

#[derive(Default)]
pub struct Outcome {
    /// `None` if the call or the config is wrong.
    pub summary: Option<Summary>,
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    pub documents: Vec<PathBuf>,
}

/// The finished documents of the targets, whether or not this build had to make them.
pub fn documents(workspace: &Workspace, options: Options) -> Result<Vec<PathBuf>> {
    let named = options.targets.iter().map(|target| normalise(&target.folder.join(&target.text)));
    let named = Vec::from_iter(named.filter(|path| path.is_file()));
    let mut roster = Roster::inspect(workspace, options)?;
    let wanted = select(&mut roster)?;
    let names = wanted.into_iter().flat_map(|index| documents_of(&roster.units[index], &named, &roster));
    Ok(names.map(|name| roster.disk().path(&name)).collect())
}

/// Of a book or a site, the pages that were made of the `named` files come first.
fn documents_of(unit: &Unit, named: &[PathBuf], roster: &Roster) -> Vec<FileName> {
    let principal = roster.records_of(unit).map(|record| &record.principal).filter(|names| !names.is_empty()).last();
    let mut documents = principal.cloned().unwrap_or_default();
    let described = unit.kind.describe();
    if described.has_chapters || !described.is_document {
        let pages = roster.outputs_of(unit).map(|output| &output.name).filter(|name| name.is_page());
        let shared_end = |page: &FileName| {
            let page = page.path().with_extension("");
            let parts = |source: &PathBuf| {
                source
                    .with_extension("")
                    .iter()
                    .rev()
                    .zip(page.iter().rev())
                    .take_while(|(one, other)| one == other)
                    .count()
            };
            named.iter().map(parts).max().unwrap_or_default()
        };
        let own = pages.filter(|page| shared_end(page) > 0);
        if let Some(page) = own.min_by_key(|page| (usize::MAX - shared_end(page), page.path().iter().count())) {
            documents.retain(|name| name != page);
            documents.insert(0, page.clone());
        }
    }
    documents
}

impl Outcome {
    /// Leaves it in the file `exchange`, as an R list. Its paths are absolute.
    pub fn write(&self, exchange: &Path, root: &Path) -> Result<()> {
        let describe = |diagnostic: &Diagnostic| {
            let span = diagnostic.span.as_deref();
            Reply::named([
                ("message", Reply::string(&diagnostic.message)),
                ("file", span.map_or(Reply::Null, |span| Reply::path(&root.join(&span.file)))),
                ("line", Reply::strings(span.map(|span| span.line.max(1).to_string()))),
                ("code", Reply::strings(span.map(|span| &span.code))),
                ("notes", Reply::strings(&diagnostic.notes)),
                ("hint", Reply::strings(&diagnostic.hint)),
            ])
        };
        let counts = |summary: &Summary| {
            let Summary { units, built, failed, tally, seconds, .. } = summary;
            let number = |value: &dyn ToString| Reply::string(&value.to_string());
            Reply::named([
                ("units", number(units)),
                ("built", number(built)),
                ("failed", number(failed)),
                ("ran", number(&tally.ran)),
                ("reused", number(&tally.reused)),
                ("saved", number(&tally.saved)),
                ("seconds", number(seconds)),
            ])
        };
        let reply = Reply::named([
            ("counts", self.summary.as_ref().map_or(Reply::Null, counts)),
            ("errors", Reply::List(self.errors.iter().map(describe).collect())),
            ("warnings", Reply::List(self.warnings.iter().map(describe).collect())),
            ("documents", Reply::List(self.documents.iter().map(|path| Reply::path(path)).collect())),
        ]);
        fs::write(exchange, reply.to_bytes()).map_err(|error| Diagnostic::io("write", exchange, &error))
    }
}
