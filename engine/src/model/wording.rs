//! Subjects and reasons, in an author's terms.

use std::fmt;

use orchestrate_store::Fingerprint;

use super::subject::EDITION;
use super::{Entry, Reason, Subject, is_hidden};

/// The names inside a package mean nothing to those who use it.
fn memory_of(package: &str) -> String {
    format!("what {} remembers from earlier code", if package == "base" { "R" } else { package })
}

/// A hidden variable in plain words.
fn describe_variable(name: &str) -> String {
    let Some(hidden) = name.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) else {
        return if name == ".Random.seed" { "the random generator".into() } else { format!("`{name}`") };
    };
    if let Some(entry) = Entry::of(name) {
        return if entry.is_method() { format!("the method `{}`", entry.name) } else { memory_of(entry.package) };
    }
    let (kind, rest) = hidden.split_once(' ').unwrap_or((hidden, ""));
    let holder = rest.rsplit_once(' ').map_or(rest, |(holder, _)| holder);
    match (kind, rest) {
        ("cell" | "native" | "table", _) if holder.starts_with('<') => describe_variable(holder),
        ("inherited", _) => {
            format!("{} in the forked workers", describe_variable(rest.split_once(' ').map_or(rest, |(_, name)| name)))
        }
        ("cell" | "native" | "table", _) => format!("the object in `{holder}`"),
        ("outer", name) => format!("the script's `{name}`"),
        ("frames", _) => "a variable of the function that renders it".into(),
        ("given", what) if what.contains(" local ") => format!("`{}`", what.splitn(3, ' ').last().unwrap_or(what)),
        ("given", what) if what.ends_with("element") => "the element".into(),
        ("given", what) if what.ends_with("function") => "the function that is applied".into(),
        ("given", what) if what.ends_with("arguments") => "an argument of the map".into(),
        ("given", _) => "a local variable".into(),
        ("value" | "shown", "") => "its value".into(),
        ("device", _) => "the plot so far".into(),
        ("state", "methods") => "an S4 class or method".into(),
        ("state", package) => memory_of(package.trim_end_matches(" generator")),
        (package, entry) if entry.contains("theme") => format!("{package}'s theme"),
        (package, ".last_plot" | "last.object" | "page") => format!("the last plot of {package}"),
        (_, "last.error" | "last_error") => "the last error".into(),
        (package, _) => memory_of(package),
    }
}

fn describe_setting(setting: &str) -> String {
    match setting.split_once(':').unwrap_or(("base", setting)) {
        ("option", name) => format!("the option `{name}`"),
        ("variable", name) => format!("the environment variable {name}"),
        ("package", name) => match name.split_once(':') {
            Some((package, what)) if !what.contains(':') => {
                format!("`{}`, which {package} read as it loaded,", what.trim_start_matches("option "))
            }
            found => memory_of(found.map_or(name, |(package, _)| package)),
        },
        ("loading", file) => format!("`{file}`, which a package read as it loaded,"),
        ("attached", name) => format!("the attached `{name}`"),
        ("hook", name) => format!("the hook `{name}`"),
        ("locale", category) => format!("the locale ({category})"),
        ("process", "folder") => "the working folder".into(),
        ("process", "libraries") => "`.libPaths()`".into(),
        ("process", "umask") => "`Sys.umask()`".into(),
        ("process", "sink") => "the diversion of output by `sink()`".into(),
        ("graphics", "palette") => "the palette".into(),
        ("graphics", device @ ("pdf" | "ps")) => format!("`{device}.options()`"),
        ("graphics", _) => "a setting of `par()`".into(),
        ("generator", _) => "the random stream of parallel workers".into(),
        ("asked", "arguments") => "the script's command line".into(),
        ("asked", _) => "the plot so far".into(),
        (package, _) => memory_of(package),
    }
}

fn describe_context(name: &str) -> String {
    match name.split_once(':').unwrap_or(("", name)) {
        ("header", _) => "the header".into(),
        ("hooks" | "option_hooks", _) => "one of knitr's hooks".into(),
        ("engines", _) => "one of knitr's engines".into(),
        ("code", "*" | "**") => "the code of some chunk".into(),
        ("code", label) => format!("the code of the chunk `{label}`"),
        ("current" | "chunk" | "templates", "*" | "**") => "the chunk's options".into(),
        ("current" | "chunk", name) => format!("the chunk option `{name}`"),
        (_, "*" | "**") => "one of knitr's options".into(),
        (_, "rmarkdown.pandoc.to" | "out.format") => "the output format".into(),
        (_, name) => format!("knitr's option `{name}`"),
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
            Self::Part(name, entry) => write!(f, "`{name}${entry}`"),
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
            Self::Setting(name) => f.write_str(&describe_setting(name)),
            Self::Context(name) => f.write_str(&describe_context(name)),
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
    // Whether we had a record of it before says nothing of these.
    let is_always_there = match subject {
        Subject::Variable(name) => is_hidden(name) && !Entry::of(name).is_some_and(|entry| entry.is_method()),
        Subject::Setting(name) => !["option:", "variable:", "attached:", "hook:"].iter().any(|it| name.starts_with(it)),
        Subject::Context(_) => true,
        _ => false,
    };
    let came_or_went = [old, new].contains(&Fingerprint::ABSENT) && !is_always_there;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_reason_shows_a_name_from_inside_a_package() {
        let [variable, setting] = [Subject::Variable, Subject::Setting];
        let cases = [
            (setting("package:lme4:t:():.AllMTable:numeric".into()), "what lme4 remembers from earlier code changed"),
            (variable("<entry lme4 t/() numeric>".into()), "what lme4 remembers from earlier code changed"),
            (variable("<cell <entry sf .cache a> 1>".into()), "what sf remembers from earlier code changed"),
            (variable("<ggplot2 theme_current>".into()), "ggplot2's theme changed"),
            (variable("<entry base S3 print.fit>".into()), "the method `print.fit` appeared"),
            (setting("process:folder".into()), "the working folder changed"),
            (setting("option:digits".into()), "the option `digits` appeared"),
            (Subject::Context("knit:rmarkdown.pandoc.to".into()), "the output format changed"),
        ];
        for (subject, expected) in cases {
            let reason = Reason::Changed { subject, old: Fingerprint::ABSENT, new: Fingerprint::of("new") };
            assert_eq!(reason.to_string(), expected);
        }
    }
}
