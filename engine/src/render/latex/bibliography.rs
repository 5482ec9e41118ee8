//! Finds the error in the log of BibTeX or biber, with the line of the `.bib` file.

use lazy_regex::{regex, regex_captures};

use super::job::Job;
use super::{Problem, read};

pub fn error(job: &Job) -> Option<Problem> {
    let log = read(&job.output("blg"));
    biber(&log, job).or_else(|| bibtex(&log, job))
}

/// latexmk skips BibTeX when a database is missing, since the author may have supplied the `.bbl` instead.
pub fn missing_database(latexmk_output: &str) -> Option<Problem> {
    let (_, name) = regex_captures!(
        r"(?:Bib file\(s\) not found in search path|find one or more bibliography files):\s+'?([^'\n]+)",
        latexmk_output
    )?;
    Some(Problem::new(format!("cannot find the bibliography `{name}`")))
}

fn bibtex(log: &str, job: &Job) -> Option<Problem> {
    // The place follows the message on its line or on the next, and the offending text follows that.
    let (_, message, line, name, context) =
        regex_captures!(r"(?m)^(.+?)\n?---(?:line (\d+) of|while reading) file (.+)\n((?: : .*\n)*)", log)?;
    let problem = Problem::new(format!("BibTeX: {message}"));
    if name.ends_with(".aux") {
        return Some(problem);
    }
    let context: Vec<_> = context.lines().map(|line| &line[" : ".len()..]).collect();
    Some(located(problem, name, line.parse().ok(), job).context(context.join("\n").trim_end()))
}

fn biber(log: &str, job: &Job) -> Option<Problem> {
    let message = regex!(r"(?m)> ERROR - (.*)").captures(log)?.get(1)?;
    let source = regex!(r"Found BibTeX data source '(.*)'").captures_iter(&log[..message.start()]).last();
    let problem = |text| Problem::new(format!("biber: {text}"));
    // biber parses a temporary copy, so the name in this message is of no use.
    Some(match regex_captures!(r"^BibTeX subsystem: .*?, line (\d+), (.*)", message.as_str()).zip(source) {
        Some(((_, line, text), source)) => located(problem(text), &source[1], line.parse().ok(), job),
        None => problem(message.as_str()),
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
