//! Which of the options that the document has set can reach an expression.

use crate::language::is_base;
use crate::model::Footprint;
use crate::reuse::Mirror;

/// Compiled code asks for these only as it prints or formats. The runtime sees when that may be.
pub(crate) const PRINTING: &[&str] = &["digits", "max.print", "width"];
/// Only a console shows these.
const PROMPTS: &[&str] = &["continue", "prompt"];

impl Mirror {
    /// R code is seen to ask for an option. Compiled code can only if it holds the option's name.
    pub(super) fn option_reaches(&self, name: &str, footprint: &Footprint) -> bool {
        match &footprint.options {
            _ if footprint.reads_options => true,
            Some(asked) if asked.contains(name) => true,
            _ if PROMPTS.contains(&name) => false,
            _ if name == "SweaveHooks" => footprint.graphical,
            Some(_) if PRINTING.contains(&name) => false,
            // R sets it as it starts, and only R code asks for it.
            Some(_) if name == "papersize" => false,
            Some(_) => {
                let mut packages = footprint.packages.iter().map(String::as_str).chain(["base"]);
                packages.any(|package| {
                    let namespace = self.packages.namespace(package);
                    namespace.is_some_and(|found| found.may_ask_for_option(name, package == "base"))
                })
            }
            None => self.reached_first_edition(name, footprint),
        }
    }

    /// A trace of the first edition does not say what it asked for. It lists every option, except those that bear the
    /// name of a package which it did not use.
    fn reached_first_edition(&self, option: &str, footprint: &Footprint) -> bool {
        let borrowers = [
            ("crayon.", "cli"),
            ("dplyr.print_", "pillar"),
            ("dplyr.width", "pillar"),
            ("future.", "parallelly"),
            ("readr.", "vroom"),
            ("tibble.", "pillar"),
        ];
        let prefix = option.find(['.', '_']).map_or("", |end| &option[..end]);
        let owner = if prefix == "datatable" { "data.table" } else { prefix };
        let is_used = |package: &str| footprint.packages.contains(package);
        owner.is_empty()
            || is_base(owner)
            || !self.packages.is_installed(owner)
            || is_used(owner)
            || (footprint.has_output && matches!(owner, "knitr" | "rmarkdown"))
            || borrowers.iter().any(|(start, package)| option.starts_with(start) && is_used(package))
    }
}
