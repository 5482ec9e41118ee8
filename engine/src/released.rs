//! The paths and signatures of version 0.1.0, for the programs that were written against it. Our own code never uses
//! them. `tests/released.rs` names each one.
#![allow(missing_docs)]

/// Each line is a module of that version, with what it held.
macro_rules! modules {
    ($($name:ident { $($items:item)* })*) => { $(pub mod $name { $($items)* })* };
}

modules! {
    code {
        pub use crate::language::{Mentions, vocabulary};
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
        pub use crate::r::weave::{DISTRUSTED, Lessons as Habits, Splicing, Woven};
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

/// What took a whole `Site`, and now takes only the disk and the caller.
mod shims {
    use std::collections::{BTreeMap, BTreeSet};
    use std::path::Path;
    use std::process::Command;
    use std::sync::Arc;

    use orchestrate_store::{Fingerprint, Graph};

    use super::diagnostic::Result;
    use super::files::{Disk, Effect, FileName, SharedLedger};
    use super::rds::{Node, Reply};
    use super::site::{Halt, Site};
    use super::subject::{Read, Subject};
    use super::trace::Origin;
    use super::tracer::{Access, Traced};
    use super::weave::{Flavour, Habits, Woven, outline::Detail};
    use super::{event::Tally, interpreter::Interpreter, policy};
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
            Self::launch(&site.disk, &site.caller, ledger, start_in, loads_packages)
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
        let (habits, distrusted) = (job.habits, job.distrusted);
        #[rustfmt::skip]
        let job = weave::Job {
            disk, caller, ledger, unit, source, flavour, parameters, always, forced, rules, pins, gate, previous,
            habits, distrusted,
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
                $(fn $name(&$($mutable)? self, $($argument: $kind),*) -> $result { Host::$name(*self, $($argument),*) })*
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
