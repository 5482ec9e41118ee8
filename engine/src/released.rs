//! The paths and signatures of version 0.1.0, for the programs that were written against it. Our own code never uses
//! them. `tests/released.rs` names each one.

/// Each line is a module of that version, with what it held.
macro_rules! modules {
    ($($name:ident { $($items:item)* })*) => { $(pub mod $name { $($items)* })* };
}

modules! {
    code {
        pub mod vocabulary { pub use super::super::lists::*; }
        pub use crate::language::Mentions;
    }
    config { pub use crate::source::config::*; }
    diagnostic { pub use crate::model::diagnostic::*; }
    document { pub use crate::source::document::*; }
    environment { pub use crate::disk::env_vars::*; }
    event { pub use crate::model::event::*; }
    files {
        pub use crate::disk::*;
        pub use crate::model::file::{Effect, FileName, State, normalise};
    }
    housekeeping {
        pub use crate::build::upkeep::{Freed, RESULT_GONE, collect_garbage};
        pub use crate::cache::{check, entries, pins};
        pub mod bounds { pub use crate::build::upkeep::limits::enforce; }
    }
    install { pub use crate::disk::missing::*; }
    interpreter {
        pub use super::shims::spawn;
        pub use crate::disk::{console::Console, process::temporary_folder};
        pub use crate::r::{interpreter::Interpreter, pipes::{ForkRequest, Incoming, Pipes}};
    }
    latex { pub use crate::render::latex::*; }
    policy { pub use crate::model::policy::*; }
    project { pub use crate::build::roster::Roster as Project; }
    rds { pub use crate::language::rds::*; }
    remote { pub use crate::build::remote::*; }
    service {
        pub use super::shims::{Host, answer};
        pub use crate::r::service::UNIT;
        pub mod console { pub use crate::build::r_console::serve; }
        pub mod package {
            pub use crate::language::embedded::*;
            pub use crate::r::service::package::*;
        }
    }
    site {
        pub use crate::build::context::{Context as Site, Executor, Options, Target, store_folder};
        pub use crate::model::caller::{Caller, Halt};
    }
    slurm { pub use crate::build::slurm::*; }
    stage { pub use crate::build::stage::*; }
    standby { pub use crate::build::standby::Standby; }
    subject { pub use crate::model::subject::*; }
    trace { pub use crate::model::trace::*; }
    tracer { pub use crate::disk::file_tracer::*; }
    unit {
        pub use crate::build::discover::{discover, named_source};
        pub use crate::source::unit::{Kind, Scan, Stage, Unit};
    }
    values { pub use crate::r::values::*; }
    view {
        pub use crate::build::{as_built::take_all_as_built, selector};
        pub use crate::inspect::{clean, forecast, map, open, open_with_targets, stored, why};
        pub mod survey { pub use crate::inspect::overview::{Estimate, Overview as Survey, Prospect}; }
    }
    weave {
        pub use super::shims::{Job, weave};
        pub use crate::r::weave::{DISTRUSTED, Splicing, Woven};
        pub use crate::reuse::course::Lessons as Habits;
        pub use crate::source::unit::Flavour;
        pub mod outline { pub use crate::model::graph::{Detail, kind}; }
    }
    workspace { pub use crate::source::workspace::*; }
    world {
        pub use crate::model::variable::{CHUNK_DEVICE, OWN_DEVICE, SEED, is_cell, is_hidden, is_native, state_of};
        pub use crate::reuse::mirror::{Binding, KnitrTables as Context, Mirror as World};
        pub use crate::reuse::mirror::{Packages, Recipe, Variables, unseeded};
    }
}

/// Lists whose names are now in `r/inst/known.yaml`.
mod lists {
    pub use crate::language::vocabulary::*;

    macro_rules! lists {
        ($($list:ident: $($name:literal)*;)*) => { $(pub const $list: &[&str] = &[$($name),*];)* };
    }

    lists! {
        CHANGE_PROCESS: ".S3method" "registerS3method" "s3_register" "addTaskCallback" "assignInNamespace" "autoload"
            "conflictRules" "dyn.load" "dyn.unload" "enableJIT" "globalCallingHandlers" "icuSetCollate" "lockBinding"
            "pdfFonts" "postscriptFonts" "quartz.options" "quartzFonts" "rc.options" "rc.settings" "setCompilerOptions"
            "setDefaultCluster" "setSessionTimeLimit" "setTimeLimit" "Sys.setFileTime" "trace" "unlockBinding" "untrace"
            "X11.options" "X11Fonts";
        ACT_AT_ONCE: "closeAllConnections" "file.link" "getConnection" "knit_exit" "q" "quit" "reg.finalizer";
        INSPECT_PROCESS: ".packages" "apropos" "conflicts" "find" "getAnywhere" "geterrmessage" "isNamespaceLoaded"
            "loadedNamespaces" "methods" "search" "searchpaths" "session_info" "sessionInfo" "showConnections"
            "showMethods" "traceback" "warnings" "write_bib";
        CHANGE_SETTINGS: ".libPaths" "attach" "attachNamespace" "data" "detach" "library" "loadNamespace" "options"
            "palette" "pdf.options" "ps.options" "require" "requireNamespace" "setHook" "setwd" "Sys.setenv"
            "Sys.setLanguage" "Sys.setlocale" "Sys.umask" "Sys.unsetenv" "unloadNamespace" "assign" "sink";
        FIND_NAMESPACE: "asNamespace" "baseenv" "getNamespace";
        FORK: "mc.reset.stream" "mclapply" "mcMap" "mcmapply" "mcparallel" "pvec";
        ATTACH_PACKAGES: "library" "require" "p_load" "attachNamespace";
        LOADING_CALLS: "library" "require" "requireNamespace" "loadNamespace" "suppressMessages"
            "suppressPackageStartupMessages" "suppressWarnings" "invisible" "stopifnot" "{" "(" "c";
        TOLERATE_ABSENCE: "exists" "get0" "mget" "remove" "rm" "try" "tryCatch";
        SHOW_SOURCE: "attr" "attributes" "capture.output" "deparse" "deparse1" "digest" "dput" "dump" "format"
            "getSrcref" "print" "save" "save.image" "saveRDS" "serialize" "str";
        CALL_BY_NAME: "do.call" "exec" "get" "getFunction" "lapply" "match.fun" "sapply";
        READ_DATABASE: "dbExistsTable" "dbGetQuery" "dbListFields" "dbListTables" "dbReadTable";
        READ_CLOCK: "date" "now" "Sys.Date" "Sys.time" "today";
        READ_OPTIONS: "getOption" "options" ".Options";
        READ_SIZES: "file.size" "file_size" "dir_info";
        READ_TIMES: "file.info" "file.mtime" "file_info" "file_test" "fileSnapshot";
        READ_LINKS: "link_path" "normalizePath" "path_real" "Sys.readlink";
        READ_FOLDER: "getwd" "here" "normalizePath" "path_abs" "path_wd";
        READ_DEVICES: "dev.cur" "dev.list" "dev.next" "dev.off" "dev.prev" "dev.set" "graphics.off";
        READ_LAST_LATTICE: "trellis.currentLayout" "trellis.focus" "trellis.last.object";
    }

    pub const INTERPRETERS: &[(&str, &str)] = &[("python", "reticulate"), ("julia", "JuliaCall")];
    pub fn is_name_of_old_setting(name: &str) -> bool {
        let name = name.trim_start_matches('.');
        matches!(name, "o" | "op") || ["old", "orig", "prev", "saved"].iter().any(|start| name.starts_with(start))
    }
}

/// What took a whole `Site`, and now takes only the disk and the caller.
mod shims {
    use std::collections::{BTreeMap, BTreeSet};
    use std::path::Path;
    use std::process::Command;
    use std::sync::Arc;

    use orchestrate_store::{Fingerprint, Graph};

    use super::diagnostic::Result;
    use super::files::{Disk, Effect, FileName, SharedLedger};
    use super::site::{Halt, Site};
    use super::subject::{Read, Subject};
    use super::trace::Origin;
    use super::tracer::{Access, Traced};
    use super::weave::{Flavour, Habits, Woven, outline::Detail};
    use super::{event::Tally, interpreter::Interpreter, policy};
    use crate::language::rds::{FromR, Node, Reply};
    use crate::model::protocol::Loaded;
    use crate::r::{service, weave};

    pub fn spawn(
        site: &Site,
        ledger: &SharedLedger,
        command: impl Fn() -> std::io::Result<Command>,
    ) -> std::io::Result<(Traced, bool)> {
        crate::disk::process::spawn(&site.disk, &site.caller, ledger, None, command)
    }

    impl Interpreter {
        #[doc(hidden)]
        pub fn start(site: &Site, ledger: &SharedLedger, start_in: &Path, loads_packages: bool) -> Result<Self> {
            Self::launch(&site.disk, &site.caller, ledger, start_in, loads_packages, None, None)
        }
    }

    impl super::world::Packages {
        #[doc(hidden)]
        pub fn add_namespace(&mut self, node: &Node) -> String {
            let [generics, classes] = ["generics", "classes"].map(|field| node.get(field).strings());
            let (name, path) = (node.get("name").string(), node.get("path").path().unwrap_or_default());
            let loaded = Loaded { name, path, generics, classes, ..Loaded::default() };
            self.load(&loaded, crate::disk::installed::Namespace::read(&loaded));
            loaded.name
        }

        #[doc(hidden)]
        pub fn set_search_path(&mut self, entries: &Node) {
            self.search(&Vec::from_r(entries).unwrap_or_default());
        }

        #[doc(hidden)]
        pub fn methods_named(&self, class: &str, is_named: &dyn Fn(&str) -> bool) -> Vec<(String, String)> {
            let methods = self.methods.get(class).into_iter().flatten();
            let named = methods.filter(|(package, generic)| !super::lists::is_base(package) && is_named(generic));
            named.map(|(package, generic)| (package.clone(), format!("{generic}.{class}"))).collect()
        }
    }

    #[non_exhaustive]
    pub struct Job<'a> {
        pub site: &'a Site,
        pub ledger: &'a SharedLedger,
        pub unit: &'a str,
        pub source: FileName,
        pub flavour: Flavour,
        pub parameters: &'a BTreeMap<String, String>,
        pub always: bool,
        pub forced: &'a BTreeSet<Fingerprint>,
        pub rules: &'a [policy::Rule],
        pub pins: &'a [policy::Pin],
        pub previous: &'a Graph<Detail>,
        pub habits: &'a Habits,
        pub distrusted: &'a BTreeSet<Fingerprint>,
    }

    pub fn weave(job: &Job, tally: &mut Tally) -> Result<Woven, Halt> {
        let Job { site, ledger, unit, flavour, parameters, always, forced, rules, pins, previous, .. } = *job;
        let (disk, caller, source, gate) = (&site.disk, &site.caller, job.source.clone(), None);
        let (lessons, distrusted) = (job.habits, job.distrusted);
        #[rustfmt::skip]
        let job = weave::Job {
            hosted: None,
            cause: &[],
            only_prose: false,
            auxiliaries: &[],
            disk, caller, ledger, unit, source, flavour, parameters, always, forced, rules, pins, gate, previous,
            lessons, distrusted, invocation: &Default::default(),
        };
        weave::weave(&job, tally)
    }

    /// Declares the released trait, and lets its implementations serve as today's.
    macro_rules! host {
        ($(fn $name:ident[$($mutable:tt)?]($($argument:ident: $kind:ty),*) -> $result:ty $($default:block)?;)*) => {
            #[allow(unused_variables)]
            pub trait Host {
                fn site(&self) -> &Site;
                fn current(&mut self, subject: &Subject) -> Result<Fingerprint> {
                    Ok(self.site().disk.fingerprint(subject, &[]).unwrap_or_default())
                }
                $(host!(@declare $name[$($mutable)?]($($argument: $kind),*) -> $result $($default)?);)*
            }

            impl service::Host for &mut dyn Host {
                fn disk(&self) -> &Arc<Disk> {
                    &self.site().disk
                }
                fn current(&mut self, subject: &Subject) -> Result<Fingerprint> {
                    Host::current(*self, subject)
                }
                $(fn $name(&$($mutable)? self, $($argument: $kind),*) -> $result {
                    Host::$name(*self, $($argument),*)
                })*
            }
        };
        (@declare $name:ident[$($mutable:tt)?]($($parameters:tt)*) -> $result:ty) => {
            fn $name(&$($mutable)? self, $($parameters)*) -> $result;
        };
        (@declare $name:ident[$($mutable:tt)?]($($parameters:tt)*) -> $result:ty $default:block) => {
            fn $name(&$($mutable)? self, $($parameters)*) -> $result $default
        };
    }

    host! {
        fn may_write[]() -> bool;
        fn tracks[](path: &Path) -> bool;
        fn adopt[mut](reads: &[Read], effects: &[Effect]) -> Result<bool> { Ok(true) };
        fn accesses[mut](request: &Node) -> Vec<Access>;
        fn origin[]() -> Origin { Origin::default() };
        fn is_forced[]() -> bool { false };
        fn is_unseeded[]() -> bool { false };
    }

    pub fn answer(mut host: &mut dyn Host, request: &Node) -> Reply {
        service::answer(&mut host, request)
    }
}
