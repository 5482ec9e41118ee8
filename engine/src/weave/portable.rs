//! The engine's half of the portable file tracer. R reports its own file functions (`r/R/portable.R`); for compiled
//! code and other programs we take every string in the code that names a file.

use std::path::{Path, PathBuf};

use super::Flow;
use super::footprint::Forecast;
use super::session::{Session, working_folder};
use crate::diagnostic::Result;
use crate::files::{FileName, Ledger, named_paths, paths_in_command};
use crate::rds::{Node, Reply};
use crate::tracer::Access;

impl Session<'_> {
    pub(super) fn answer_access(&mut self, message: &Node) -> Flow<()> {
        let (access, targets) = (message.get("access").string(), message.get("to").paths());
        for (index, path) in message.get("paths").paths().iter().enumerate() {
            self.note_access(&access, path, targets.get(index))?;
        }
        Ok(self.r.pipes.reply(&Reply::Null)?)
    }

    pub(super) fn note_access(&mut self, access: &str, path: &Path, to: Option<&PathBuf>) -> Flow<()> {
        let path = crate::files::normalise(path);
        let access = match (access, to) {
            ("read", _) => Access::Read(path),
            ("list", _) => Access::List(path),
            ("write" | "update", _) => Access::Write { path, keeps_content: access == "update" },
            ("folder", _) => {
                // `dir.create` may make the folders above too.
                let missing: Vec<_> =
                    path.ancestors().skip(1).take_while(|above| !above.exists()).map(Path::to_owned).collect();
                missing
                    .into_iter()
                    .rev()
                    .try_for_each(|above| self.job.ledger.lock().note(Access::MakeFolder(above)))?;
                Access::MakeFolder(path)
            }
            ("remove", _) => return Ok(remove_tree(&mut self.job.ledger.lock(), &path)?),
            ("rename", Some(to)) => Access::Rename { from: path, to: crate::files::normalise(to) },
            ("run", _) => Access::Execute { program: "/bin/sh".into(), arguments: Vec::new(), folder: path },
            _ => Access::Probe(path),
        };
        Ok(self.job.ledger.lock().note(access)?)
    }

    fn named_paths(&self, forecast: &Forecast) -> Vec<PathBuf> {
        let values = forecast.variables.iter().filter_map(|name| self.world.variables.get(name));
        let in_values = values.flat_map(|binding| &binding.value.mentions.words);
        let texts = forecast.code.literals.iter().chain(&forecast.code.words).chain(in_values);
        texts.flat_map(|text| paths_in_command(text, &self.folder)).collect()
    }

    /// Any named file may be read, and may be written: which, shows afterwards.
    pub(super) fn guess_reads(&mut self, forecast: &Forecast) -> Flow<()> {
        if !forecast.is_inert || forecast.code.has_any(&["system", "system2", "pipe"]) || forecast.code.dynamic {
            let mut ledger = self.job.ledger.lock();
            self.named_paths(forecast).iter().try_for_each(|path| ledger.suspect(path))?;
        }
        Ok(())
    }

    /// pandoc reads what the document names, and writes the result.
    pub(super) fn guess_weavers_files(&self, ledger: &mut Ledger, principal: &[FileName]) -> Result<()> {
        let disk = &self.job.site.disk;
        if !principal.is_empty() {
            let text =
                String::from_utf8_lossy(&std::fs::read(disk.path(&self.job.source)).unwrap_or_default()).into_owned();
            named_paths([text.as_str()], &working_folder(self.job))
                .into_iter()
                .filter(|path| path.is_file())
                .try_for_each(|path| ledger.note(Access::Read(path)))?;
        }
        principal.iter().try_for_each(|name| ledger.adopt_written(&disk.path(name)))
    }
}

fn remove_tree(ledger: &mut Ledger, path: &Path) -> Result<()> {
    if !path.is_symlink() {
        std::fs::read_dir(path)
            .into_iter()
            .flatten()
            .flatten()
            .try_for_each(|entry| remove_tree(ledger, &entry.path()))?;
    }
    ledger.note(Access::Remove(path.to_owned()))
}
