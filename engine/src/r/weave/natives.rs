//! Native objects. Any use of one counts as a change to it, unless there is a reason here why it was only read.

use std::collections::BTreeSet;
use std::path::Path;

use super::report::Report;
use super::session::Session;
use crate::disk::{FileUse, compiled};
use crate::language::vocabulary::{self, is_base};
use crate::language::{Mentions, known};
use crate::model::variable::{is_hidden, is_native};

/// What `r/R/known.R` names in place of a package, for the addresses of compiled routines.
const ROUTINES: &str = "routines";

impl Session<'_> {
    /// Whether `name` is a native object that was there before the expression.
    pub(super) fn is_earlier_native(&self, name: &str) -> bool {
        name.starts_with("<native ") && self.mirror.variables.get(name).is_some()
    }

    /// Takes the native objects that were only read out of the report.
    pub(super) fn drop_mere_reads(
        &self,
        report: &mut Report,
        code: &Mentions,
        read: &BTreeSet<String>,
        files: &FileUse,
    ) {
        if self.only_queries(code, read) && files.effects.is_empty() {
            report.values.retain(|sent| !self.is_earlier_native(&sent.name) && !report.rechecked.contains(&sent.name));
        }
        let constants: Vec<_> = report.list("constants").into_iter().zip(report.list("constant_for")).collect();
        let is_unchanged = |cell: &str, package: &str| match package {
            ROUTINES => self.mirror.variables.get(cell).is_some_and(|binding| binding.value.is_constant),
            _ => {
                let qualified = code.qualified.iter().map(|(_, name)| name);
                !code.symbols().chain(qualified).any(|name| known::changes_constants(package, name))
            }
        };
        let packages = |cell: &str| Vec::from_iter(constants.iter().filter(|(id, _)| id == cell).map(|(_, name)| name));
        report.values.retain(|sent| {
            let packages = packages(&sent.name);
            packages.is_empty()
                || !self.is_earlier_native(&sent.name)
                || !packages.iter().all(|package| is_unchanged(&sent.name, package))
        });
        for sent in report.values.iter_mut().filter(|sent| packages(&sent.name) == [ROUTINES]) {
            sent.value.is_constant = !self.is_earlier_native(&sent.name) && self.built_stateless_library(files);
        }
    }

    /// Whether the expression compiled something, in which no variable outlives a call.
    fn built_stateless_library(&self, files: &FileUse) -> bool {
        let libraries = files.effects.iter().filter(|effect| effect.name.path().extension() == Some("so".as_ref()));
        let bytes = libraries.filter_map(|effect| self.job.disk.store.get(effect.state.object()?).ok().flatten());
        let verdicts: Vec<bool> = bytes.map(|bytes| compiled::has_no_variables(&bytes)).collect();
        let is_library = |name: &Path| name.extension() == Some("so".as_ref());
        let loads_others = files.reads.iter().filter_map(|read| read.subject.file()).any(|name| {
            is_library(name.path())
                && (name.is_in_workspace() || name.is_temporary())
                && !files.effects.iter().any(|effect| effect.name == *name)
        });
        !verdicts.is_empty() && !verdicts.contains(&false) && !loads_others
    }

    /// Whether the expression only queried the databases that it used.
    fn only_queries(&self, code: &Mentions, read: &BTreeSet<String>) -> bool {
        let (variables, packages) = (&self.mirror.variables, &self.mirror.packages);
        let called = code.calls.iter().filter_map(|name| Some((packages.providing_package(name)?, name.as_str())));
        let called = called.chain(code.qualified.iter().map(|(package, name)| (package.as_str(), name.as_str())));
        let called: Vec<_> = called.filter(|(package, _)| !is_base(package)).collect();
        let is_query = |(package, name): &(&str, &str)| match *package {
            "DBI" | "RSQLite" => vocabulary::READ_DATABASE.contains(name) && (*name != "dbGetQuery" || code.has_query),
            "dplyr" | "dbplyr" => {
                !name.starts_with("rows_") && !name.starts_with("db_") && !matches!(*name, "compute" | "copy_to")
            }
            _ => matches!(*package, "glue" | "magrittr"),
        };
        let holders = read.iter().filter(|name| !is_hidden(name)).filter_map(|name| variables.get(name));
        let mut holders = holders.filter(|binding| binding.value.refs.iter().any(|cell| is_native(cell)));
        let is_connection = |class: &String| class.ends_with("Connection") || class == "duckdb_connection";
        !called.is_empty()
            && !code.has_statement
            && !code.dynamic
            && called.iter().all(is_query)
            && holders.all(|binding| binding.value.classes.iter().any(is_connection))
    }
}
