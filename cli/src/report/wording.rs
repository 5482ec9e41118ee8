//! Verdicts, causes and advice in the words that every form of the report shares.

use orchestrate_engine::verify::{Baseline, Cause, Difference, Finding, Outcome, Report, UnitReport};

use crate::output::words;

pub fn outcome(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Reproduced => "Reproduced",
        Outcome::Differs => "Differs",
        Outcome::Failed => "Failed",
        Outcome::Skipped => "Skipped",
    }
}

/// What was compared, and with what.
pub fn method(unit: &UnitReport) -> String {
    let how = match (unit.outcome, unit.baseline) {
        (Outcome::Failed, _) => return "it does not build".into(),
        (Outcome::Skipped, _) => return "it needs a unit that does not build".into(),
        (_, Baseline::Committed) => "compared with the committed outputs",
        (_, Baseline::SecondBuild) => "built twice, as there are no records or committed outputs",
        _ => "compared with the recorded build",
    };
    let (expressions, files) = (words::count(unit.expressions, "expression"), words::count(unit.files, "file"));
    format!("{expressions} and {files}{}, {how}", if unit.weave_only { " (woven only)" } else { "" })
}

pub fn verdict(report: &Report) -> String {
    let (units, time) = (words::count(report.units.len(), "unit"), words::duration(report.seconds));
    let within =
        if report.tolerance > 0.0 { format!(", within a tolerance of {:e}", report.tolerance) } else { String::new() };
    if report.success {
        return format!("Verified {units} in {time}: the same results from nothing{within}");
    }
    let good = report.units.iter().filter(|unit| unit.outcome == Outcome::Reproduced).count();
    format!(
        "Not reproducible: {}; {good} of {units} reproduced in {time}",
        words::count(report.findings.len(), "finding")
    )
}

/// One line: where, what, and why.
pub fn headline(finding: &Finding, report: &Report) -> String {
    let what = match (&finding.error, finding.differences.first(), &finding.cause) {
        (Some(error), _, _) => error.message.lines().next().unwrap_or_default().to_owned(),
        (None, None, Cause::AbsolutePath(_)) if finding.consequences.is_empty() => {
            "the copy's code reaches into the real workspace".into()
        }
        (None, first, _) => {
            format!("{} differs", first.or(finding.consequences.first()).map_or("a result", |first| &first.what))
        }
    };
    let place = Some(finding.location()).filter(|place| !place.is_empty()).map_or(String::new(), |place| place + ": ");
    match finding.cause {
        Cause::Error => format!("{place}{what}"),
        Cause::CacheWrong | Cause::Unknown => format!("{place}{what}: {}", cause(finding, report)),
        _ => format!("{place}{what}; likely cause: {}", cause(finding, report)),
    }
}

fn versions(name: &str, report: &Report) -> String {
    let provenance = &report.provenance;
    let found = provenance.r.iter().chain(&provenance.packages).find(|version| version.name == name);
    found.map_or(String::new(), |found| match &found.before {
        Some(before) => format!(" (from {before} to {})", found.version),
        None => format!(" (now {})", found.version),
    })
}

fn cause(finding: &Finding, report: &Report) -> String {
    match &finding.cause {
        Cause::Unseeded => "an unseeded random generator".into(),
        Cause::Clock => "the clock".into(),
        Cause::Network => "the network".into(),
        Cause::Package(name) if finding.error.is_some() => format!("a missing package, {name}"),
        Cause::Package(name) => format!("a changed package, {name}{}", versions(name, report)),
        Cause::RVersion => format!("a changed R version{}, locale, time zone or profile", versions("R", report)),
        Cause::Program(name) => format!("a changed program, {name}"),
        Cause::Environment(name) => format!("the environment variable {name}"),
        Cause::Outside(name) => format!("a file outside the workspace, {name}"),
        Cause::AbsolutePath(name) => format!("an absolute path ({name})"),
        Cause::Process => "a temporary name, a process id or an address in memory".into(),
        Cause::Leftover(name) => format!("a leftover file that no code makes any more, {name}"),
        Cause::Pin(reason) => format!("an outdated pin ({reason})"),
        Cause::Edited(what) => format!("{what} is not the same in both builds"),
        Cause::CacheWrong => "the cache was wrong".into(),
        Cause::Outdated => "the committed outputs were made from other sources, packages or R".into(),
        Cause::Error => "an error".into(),
        Cause::Unknown => "the same inputs gave different results, for no reason that could be seen".into(),
    }
}

pub fn advice(finding: &Finding) -> &str {
    let of_error = finding.error.as_ref().and_then(|error| error.hint.as_deref());
    of_error.unwrap_or(match finding.cause {
        Cause::Unseeded => "call set.seed() before this line",
        Cause::Clock => "write the date or time into the source, or leave it out of the results",
        Cause::Network => "download the data once, keep it in the workspace, and read that copy",
        Cause::Package(_) | Cause::RVersion | Cause::Program(_) => {
            "check the new result, or go back to the earlier version; renv keeps packages as they were"
        }
        Cause::Environment(_) => "set the variable in the document or in .Renviron",
        Cause::Outside(_) => "check the new result, and move the file into the workspace",
        Cause::AbsolutePath(_) => "use a path relative to the document, and do not print where it lies",
        Cause::Process => "leave it out of what the document shows",
        Cause::Leftover(_) => "write the file before it is read, or copy it to another name to keep it as data",
        Cause::Pin(_) => "unpin it, and build again",
        Cause::Edited(_) => "if it was edited meanwhile, verify again",
        Cause::CacheWrong => {
            "two builds from nothing agree, and the reused result does not, so it has an input that is not tracked; \
             it will not be reused: run `orchestrate build` to correct the outputs"
        }
        Cause::Outdated => "run `orchestrate build`, check the outputs, and commit them",
        Cause::Error => "mend the error, and verify again",
        Cause::Unknown => "look for threads, an unordered query, or a program that has a generator of its own",
    })
}

/// A later difference, with its line.
pub fn consequence(difference: &Difference) -> String {
    match &difference.place {
        Some(place) => format!("{} at {place}", difference.what),
        None => difference.what.clone(),
    }
}
