//! The things that a result can depend on, and the reasons why one is stale.

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Serialize};

use super::{FileName, Reach};

/// Something that has a fingerprint. Variants are stored by name: they may be added, never renamed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Subject {
    /// The content of a file.
    File(FileName),
    /// Whether a path is absent, a file or a folder.
    Presence(FileName),
    Size(FileName),
    /// A file's size and modification time.
    Stamp(FileName),
    /// The names in a folder that match a regular expression.
    Listing(FileName, String),
    /// A variable, or one of the hidden ones whose names stand in angle brackets.
    Variable(String),
    /// A variable, with the comments and layout of the functions in it.
    Source(String),
    /// The text of the functions that the expression itself defines.
    Layout,
    /// What a name refers to, if it is neither a variable that was read nor part of R.
    Name(String),
    /// An S3 method among the variables, or a package with methods, that dispatch might find.
    Method(String),
    /// The variables that hold one data.table.
    Holders(String),
    /// Which variables there are.
    Names,
    /// Which variables hide something on the search path.
    Masks,
    SearchPath,
    /// Which namespaces are loaded.
    Namespaces,
    Loaded(String),
    /// The installed copy of a package.
    Package(String),
    /// The program that a command name finds.
    Tool(String),
    /// A variable of the outside environment. A trailing `*` makes it a prefix.
    Environment(String),
    /// An option, or another setting that the document changed, as `facet:name`.
    Setting(String),
    /// One of knitr's options or hooks, as `table:name`.
    Context(String),
    /// The options that say how a chunk's values are shown.
    Evaluation,
    /// `cache.extra`
    Extra,
    /// A variable of another unit, as that unit left it.
    Stored(String, String),
    GeneratorKind,
    /// Which graphics device is current.
    Device,
    /// The version of R, its locale and time zone, and the profile.
    Session,
    /// How a stage is run: the command, weaver or parameters.
    Recipe,
    /// Where the workspace lies.
    Root,
    /// How long the path of R's temporary folder is.
    Temporary,
    Day,
    /// Where a symbolic link points.
    Target(FileName),
    /// Whether an entry is on the search path.
    Attached(String),
    /// The names that several entries of the search path have, each with the entry that wins.
    Conflicts,
    /// The files in a folder, any of which code that cannot be watched may have read.
    Tree(FileName, Reach),
    /// Something that could not be seen, in words. A read of it never holds.
    Unseen(String),
    /// What saw the files. A result of the portable tracer holds only where there is no better one.
    Tracer(Sight),
    /// What `$` finds in a variable under a name.
    Part(String, String),
}

/// Variants are stored by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Sight {
    Kernel,
    Portable,
}

impl Sight {
    /// The read of a result that was seen this way.
    pub(crate) fn read(self) -> Read {
        Read::new(Subject::Tracer(self), Fingerprint::of("trusted"))
    }
}

impl Subject {
    pub(crate) fn variable(&self) -> Option<&str> {
        if let Self::Variable(name) | Self::Part(name, _) = self { Some(name) } else { None }
    }

    pub fn file(&self) -> Option<&FileName> {
        match self {
            Self::File(name) | Self::Presence(name) | Self::Size(name) | Self::Stamp(name) => Some(name),
            Self::Listing(name, _) | Self::Target(name) | Self::Tree(name, _) => Some(name),
            _ => None,
        }
    }
}

/// A subject, with the fingerprint that it had when it was read.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Read {
    pub subject: Subject,
    pub fingerprint: Fingerprint,
}

impl Read {
    pub fn new(subject: Subject, fingerprint: Fingerprint) -> Self {
        Self { subject, fingerprint }
    }

    /// The reason that this read gives, if its subject's fingerprint is `now` another.
    pub fn against(&self, now: Fingerprint) -> Option<Reason> {
        let old = self.fingerprint;
        (now != old).then(|| Reason::Changed { subject: self.subject.clone(), old, new: now })
    }
}

/// Why an expression or a stage runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reason {
    /// There is no record of this code.
    New,
    Changed {
        subject: Subject,
        old: Fingerprint,
        new: Fingerprint,
    },
    /// The author asked for it.
    Forced,
    /// It does something that cannot be put back from the store.
    Unrestorable,
    /// It is valid, but so quick that running it is safer than trusting that it had no hidden effect.
    Cheap,
    /// It is valid, but an expression that must run needs something of it that is not in the store.
    Needed,
    /// The store has lost part of its result.
    Lost,
    /// `verify` has shown that reusing it gives a wrong result.
    Distrusted,
    /// `cache=FALSE`
    Uncached,
    /// `cache.always`
    Always,
    /// It is older than `cache.max.age`.
    Expired,
}

impl Reason {
    /// Whether the stored result would have been wrong, or there was none.
    pub fn is_stale(&self) -> bool {
        !matches!(self, Self::Cheap | Self::Unrestorable | Self::Needed)
    }
}

/// The setting that stands for how closely expressions are observed.
pub(crate) const EDITION: &str = "edition:";
/// The setting that stands for the command line of a script.
pub(crate) const ARGUMENTS: &str = "asked:arguments";
/// Those for whether R's default device is open in a script, and for the plot that it has last begun.
pub(crate) const DEFAULT_DEVICE: &str = "asked:device";
pub(crate) const DEFAULT_PAGE: &str = "asked:page";
