//! The things that a result can depend on, and the reasons why one is stale.

use std::fmt;

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Serialize};

use super::{Entry, FileName, Reach};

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
        if let Self::Variable(name) = self { Some(name) } else { None }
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

/// A hidden variable in plain words.
fn describe_variable(name: &str) -> String {
    let Some(hidden) = name.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) else {
        return if name == ".Random.seed" { "the random generator".into() } else { format!("`{name}`") };
    };
    if let Some(entry) = Entry::of(name) {
        let owner = if entry.is_method() { "the method".to_owned() } else { format!("{}'s", entry.package) };
        return format!("{owner} `{}`", entry.name);
    }
    let (kind, rest) = hidden.split_once(' ').unwrap_or((hidden, ""));
    let holder = rest.rsplit_once(' ').map_or(rest, |(holder, _)| holder);
    match (kind, rest) {
        ("cell" | "native" | "table", _) if holder.starts_with('<') => describe_variable(holder),
        ("inherited", _) => {
            format!("{} in the forked workers", describe_variable(rest.split_once(' ').map_or(rest, |(_, name)| name)))
        }
        ("cell" | "native" | "table", _) => format!("the object in `{holder}`"),
        ("device", _) => "the graphics device".into(),
        ("state", "methods") => "the S4 definitions".into(),
        ("state", "base") => "the state of R".into(),
        ("state", package) => format!("the state of {}", package.trim_end_matches(" generator")),
        (package, entry) => format!("{package}'s `{entry}`"),
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(name) | Self::Presence(name) => write!(f, "`{name}`"),
            Self::Size(name) => write!(f, "the size of `{name}`"),
            Self::Stamp(name) => write!(f, "the size or time of `{name}`"),
            Self::Target(name) => write!(f, "the target of `{name}`"),
            Self::Listing(name, _) => write!(f, "the listing of `{name}`"),
            Self::Tree(name, _) if name.path().as_os_str().is_empty() => f.write_str("a file in the workspace"),
            Self::Tree(name, _) => write!(f, "a file in `{name}`"),
            Self::Unseen(what) => f.write_str(what),
            Self::Tracer(_) => f.write_str("the file tracer"),
            Self::Variable(name) => f.write_str(&describe_variable(name)),
            Self::Source(name) => write!(f, "the text of {}", describe_variable(name)),
            Self::Layout => f.write_str("the text of its function"),
            Self::Name(name) => write!(f, "the meaning of `{name}`"),
            Self::Method(name) => write!(f, "a method in `{name}`"),
            Self::Holders(name) => write!(f, "the names for {}", describe_variable(name)),
            Self::Names => f.write_str("the set of variables"),
            Self::Masks => f.write_str("the set of variables that hide a package's"),
            Self::SearchPath => f.write_str("the search path"),
            Self::Namespaces => f.write_str("the set of loaded packages"),
            Self::Attached(entry) => write!(f, "`{entry}` on the search path"),
            Self::Conflicts => f.write_str("the names that packages hide"),
            Self::Loaded(name) => write!(f, "the loaded package {name}"),
            Self::Package(name) if name == "base" => f.write_str("R"),
            Self::Package(name) => write!(f, "the package {name}"),
            Self::Tool(name) => write!(f, "the program {name}"),
            Self::Environment(name) if name == "*" => f.write_str("the environment"),
            Self::Environment(name) => write!(f, "the environment variable {name}"),
            Self::Setting(name) => match name.split_once(':').unwrap_or(("setting", name)) {
                ("option", name) => write!(f, "the option `{name}`"),
                ("variable", name) => write!(f, "the environment variable {name}"),
                ("package", name) if name.contains(':') => {
                    let (package, what) = name.split_once(':').unwrap_or_default();
                    write!(f, "`{}`, which {package} read as it loaded,", what.trim_start_matches("option "))
                }
                ("attached", name) => write!(f, "the attached `{name}`"),
                ("hook", name) => write!(f, "the hook `{name}`"),
                (_, name) => write!(f, "the setting `{name}`"),
            },
            Self::Context(name) => match name.split_once(':').unwrap_or(("", name)) {
                ("header", _) => f.write_str("the header"),
                ("hooks", _) => f.write_str("knitr's hooks"),
                (_, "*" | "**") => f.write_str("the chunk's options"),
                (_, name) => write!(f, "knitr's `{name}`"),
            },
            Self::Evaluation => f.write_str("the chunk's options"),
            Self::Extra => f.write_str("`cache.extra`"),
            Self::Stored(unit, name) => write!(f, "`{name}` of {unit}"),
            Self::GeneratorKind => f.write_str("the kind of random generator"),
            Self::Device => f.write_str("the graphics device"),
            Self::Session => f.write_str("R, its locale, time zone or profile"),
            Self::Recipe => f.write_str("the way it is run"),
            Self::Root => f.write_str("the workspace's location"),
            Self::Temporary => f.write_str("the temporary folder"),
            Self::Day => f.write_str("the date"),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Changed { subject, old, new } => return describe_change(f, subject, *old, *new),
            Self::New => "it is new",
            Self::Forced => "it was asked for",
            Self::Unrestorable => "its effect cannot be restored",
            Self::Cheap => "it is quick and may have a hidden effect",
            Self::Needed => "later code needs something of it that cannot be stored",
            Self::Distrusted => "reusing it once gave a wrong result",
            Self::Uncached => "it is not to be cached",
            Self::Always => "it is to run in every build",
            Self::Expired => "its result is too old",
            Self::Lost => "its stored result is lost",
        })
    }
}

fn describe_change(f: &mut fmt::Formatter<'_>, subject: &Subject, old: Fingerprint, new: Fingerprint) -> fmt::Result {
    let came_or_went = [old, new].contains(&Fingerprint::ABSENT);
    let event = if old == Fingerprint::ABSENT { "appeared" } else { "is gone" };
    match subject {
        Subject::Size(name) | Subject::Stamp(name) if came_or_went => write!(f, "`{name}` {event}"),
        Subject::Unseen(what) => write!(f, "{what} could not be seen"),
        Subject::Setting(name) if name == EDITION => {
            f.write_str("an earlier version of orchestrate could have missed something that it did")
        }
        Subject::Tracer(_) => f.write_str("it last ran under a file tracer that sees less"),
        _ => write!(f, "{subject} {}", if came_or_went { event } else { "changed" }),
    }
}
