//! Finds the error, and the warnings that an author must act on, in the log of a TeX engine.

use std::path::{Path, PathBuf};

use lazy_regex::{regex, regex_captures};

use super::job::Job;
use super::nesting::Nesting;
use super::{Problem, read};

pub const NO_PAGES: &str = "\nNo pages of output.";

/// The first error. The engine halts there, so any others only report the halt.
pub fn error(log: &str, job: &Job) -> Option<Problem> {
    let lines: Vec<_> = log.lines().collect();
    let mut nesting = Nesting::default();
    let mut runaway = None;
    for (index, line) in lines.iter().enumerate() {
        let rest = &lines[index + 1..];
        if let Some(problem) = heading(line, job, &nesting) {
            let problem = with_details(problem, rest);
            return Some(match runaway {
                Some(text) => unclosed(problem, text, nesting.closed),
                None => explain(problem, rest, job),
            });
        }
        if line.starts_with("Runaway ") {
            runaway = rest.first().copied();
        } else if runaway.is_none() {
            nesting.advance(line, job);
        }
    }
    let hint = "put some text between \\begin{document} and \\end{document}";
    log.contains(NO_PAGES).then(|| Problem::new("LaTeX made no pages").at(job.tex.clone(), None).hint(hint))
}

/// Undefined references and citations, and labels defined twice.
pub fn warnings(log: &str, job: &Job) -> Vec<Problem> {
    let undefined = regex!(r"Warning: (Reference|Citation) [`'](.*)' (?:on page \S+ )?undefined on input line (\d+)");
    let mut nesting = Nesting::default();
    let mut warnings = Vec::new();
    for line in log.lines() {
        let warning = if let Some(found) = undefined.captures(line) {
            Problem::new(format!("{} `{}` is undefined", found[1].to_lowercase(), &found[2]))
                .at(nesting.current(), found[3].parse().ok())
        } else if let Some((_, label)) = regex_captures!(r"Warning: Label `(.*)' multiply defined", line) {
            Problem::new(format!("label `{label}` is defined more than once"))
        } else {
            nesting.advance(line, job);
            continue;
        };
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    warnings
}

/// The error that starts on this line, as `file:line: message` or as `! message`.
fn heading(line: &str, job: &Job, nesting: &Nesting) -> Option<Problem> {
    let of_engine = || line.strip_prefix('!').filter(|message| message.contains("TeX error"));
    if let Some(message) = line.strip_prefix("! ").or_else(of_engine) {
        return Some(Problem::new(message.trim()).at(nesting.current(), None));
    }
    let (_, file, number, message) = regex_captures!(r"^(.+?):(\d+): (.*)", line)?;
    Some(Problem::new(message.trim()).at(job.resolve(file)?, number.parse().ok()))
}

/// Adds the rest of the message, and the lines in which TeX shows how far it had read.
fn with_details(mut problem: Problem, rest: &[&str]) -> Problem {
    for (_, more) in rest.iter().map_while(|line| regex_captures!(r"^(?:\([\w.-]+\)| {4}) +(.*)", line)) {
        problem.message = format!("{} {}", problem.message, more.trim());
    }
    problem.message = problem.message.trim_start_matches("LaTeX Error: ").trim_end_matches(['.', ' ']).to_owned();
    let input_line = |(at, line): (usize, &&str)| Some((at, regex_captures!(r"^l\.(\d+) ", line)?.1.parse().ok()));
    let Some((at, number)) = rest.iter().enumerate().find_map(input_line) else { return problem };
    problem.line = problem.line.or(number);
    // Macros being expanded stand above the input line, unless LaTeX has put its boilerplate there.
    let has_boilerplate = rest[..at].iter().any(|line| line.is_empty() || line.starts_with("Type "));
    let shown = &rest[if has_boilerplate { at } else { 0 }..rest.len().min(at + 2)];
    problem.context(shown.join("\n").trim_end())
}

/// TeX notices a missing brace only at the end of the paragraph or file. Points at the text that follows the brace.
fn unclosed(problem: Problem, runaway: &str, closed: Option<PathBuf>) -> Problem {
    let is_at_end = problem.message.starts_with("File ended");
    let file = closed.filter(|_| is_at_end).or(problem.file.clone());
    let limit = problem.line.filter(|_| !is_at_end);
    let start = runaway.split("\\ETC.").next().and_then(|text| text.split("\\par ").next()).unwrap_or(runaway);
    let line = file.as_deref().and_then(|file| last_line_with(file, start, limit));
    let problem = if line.is_some() || limit.is_none() { problem.at(file, line) } else { problem };
    problem.context(runaway.trim_end()).hint("a `{` or an environment that starts here is never closed")
}

/// Says more about the errors whose own words mislead.
fn explain(problem: Problem, rest: &[&str], job: &Job) -> Problem {
    if let Some((_, package, extension)) = regex_captures!(r"File `(.+)\.(sty|cls)' not found", &problem.message) {
        // LaTeX has looked ahead for an optional argument, and so reports a later line.
        let line = problem.file.as_deref().and_then(|file| last_line_with(file, package, problem.line));
        let name = format!("{package}.{extension}");
        return Problem { line: line.or(problem.line), ..problem }.context("").hint(format!(
            "install the package that has it: `apt-file search /{name}` names it on Debian or Ubuntu (often \
             texlive-latex-extra), and `tlmgr search --global --file /{name}` in TeX Live or TinyTeX"
        ));
    }
    if problem.message == "Emergency stop" && rest.first().is_some_and(|line| line.starts_with("<*>")) {
        return Problem::new("the file ends without \\end{document}").at(job.tex.clone(), None);
    }
    if problem.message.contains("-eps-converted-to.pdf") {
        return problem
            .hint("EPS figures need epstopdf and Ghostscript (texlive-font-utils and ghostscript on Debian)");
    }
    problem
}

/// The last line, up to `limit`, on which `text` starts. Spaces do not count, since TeX drops some and adds others.
fn last_line_with(file: &Path, text: &str, limit: Option<usize>) -> Option<usize> {
    let mut packed = String::new();
    let mut starts = Vec::new();
    for line in read(file).lines().take(limit.unwrap_or(usize::MAX)) {
        starts.push(packed.len());
        let comment = line.match_indices('%').map(|(at, _)| at).find(|&at| !line[..at].ends_with('\\'));
        packed.extend(line[..comment.unwrap_or(line.len())].split_whitespace());
    }
    let wanted: String = text.chars().filter(|c| !c.is_whitespace()).take(60).collect();
    let at = packed.rfind(&wanted).filter(|_| !wanted.is_empty())?;
    Some(starts.partition_point(|&start| start <= at))
}
