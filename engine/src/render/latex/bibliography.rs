//! Finds the error in the log of BibTeX or biber, with the line of the `.bib` file.

use std::sync::LazyLock;

use regex::Regex;

use super::job::Job;
use super::{Problem, read};

/// The place follows the message on its line or on the next, and the offending text follows that.
static BIBTEX: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?m)^(.+?)\n?---(?:line (\d+) of|while reading) file (.+)\n((?: : .*\n)*)").unwrap());
static BIBER: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?m)> ERROR - (.*)").unwrap());
/// biber parses a temporary copy, so the name in this message is of no use.
static BIBER_SYNTAX: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^BibTeX subsystem: .*?, line (\d+), (.*)").unwrap());
static BIBER_SOURCE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"Found BibTeX data source '(.*)'").unwrap());
static NO_DATABASE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?:Bib file\(s\) not found in search path|find one or more bibliography files):\s+'?([^'\n]+)")
        .unwrap()
});

pub fn error(job: &Job) -> Option<Problem> {
    let log = read(&job.output("blg"));
    biber(&log, job).or_else(|| bibtex(&log, job))
}

/// latexmk skips BibTeX when a database is missing, since the author may have supplied the `.bbl` instead.
pub fn missing_database(latexmk_output: &str) -> Option<Problem> {
    let found = NO_DATABASE.captures(latexmk_output)?;
    Some(Problem::new(format!("cannot find the bibliography `{}`", &found[1])))
}

fn bibtex(log: &str, job: &Job) -> Option<Problem> {
    let found = BIBTEX.captures(log)?;
    let problem = Problem::new(format!("BibTeX: {}", &found[1]));
    if found[3].ends_with(".aux") {
        return Some(problem);
    }
    let context: Vec<_> = found[4].lines().map(|line| &line[" : ".len()..]).collect();
    let line = found.get(2).and_then(|line| line.as_str().parse().ok());
    Some(located(problem, &found[3], line, job).context(context.join("\n").trim_end()))
}

fn biber(log: &str, job: &Job) -> Option<Problem> {
    let message = BIBER.captures(log)?.get(1)?;
    let source = BIBER_SOURCE.captures_iter(&log[..message.start()]).last();
    Some(match (BIBER_SYNTAX.captures(message.as_str()), source) {
        (Some(syntax), Some(source)) => {
            located(Problem::new(format!("biber: {}", &syntax[2])), &source[1], syntax[1].parse().ok(), job)
        }
        _ => Problem::new(format!("biber: {}", message.as_str())),
    })
}

/// A file that came from the search path is logged without its folder, and can only be named.
fn located(problem: Problem, name: &str, line: Option<usize>, job: &Job) -> Problem {
    match (job.resolve(name), line) {
        (Some(file), _) => problem.at(file, line),
        (None, Some(line)) => Problem::new(format!("{} ({name}:{line})", problem.message)),
        (None, None) => Problem::new(format!("{} ({name})", problem.message)),
    }
}
