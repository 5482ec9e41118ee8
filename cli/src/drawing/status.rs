//! The report of `status`, for a person.

use console::style;
use orchestrate_engine::inspect::forecast::{Expression, Standing};
use orchestrate_engine::inspect::overview::{Estimate, Overview, Prospect};
use orchestrate_engine::model::{Mark, SLOW};

use super::{NO_UNITS, coloured, excerpt, printable};
use crate::output::words::{count, duration};

/// Without `-v`, a unit lists only this many expressions, of those that are surely stale or slow.
const MOST_EXPRESSIONS: usize = 5;
const INDENT: &str = "                ";

pub fn text(overview: &Overview, verbose: bool) -> String {
    let mut lines: Vec<String> = overview.units().flat_map(|stages| unit(overview, stages, verbose)).collect();
    let details = || overview.stages.iter().flat_map(Prospect::details);
    let marked = details().filter(|(_, detail)| !detail.marks.is_empty()).map(|(expression, detail)| {
        let marks = detail.marks.iter().map(|mark| match mark {
            Mark::Unseeded => "unseeded random numbers",
            Mark::Clock => "the clock",
            Mark::Network => "the network",
        });
        row(expression, &format!("used {}", marks.collect::<Vec<_>>().join(" and ")))
    });
    let mut marked: Vec<String> = marked.collect();
    marked.dedup();
    section(&mut lines, "Kept, although a new run may give another result:", marked, verbose);
    let pins = details().filter_map(|(it, detail)| Some(row(it, &detail.outdated_pin.as_ref()?.to_string())));
    section(&mut lines, "Pinned, and out of date:", pins.collect(), true);
    let leftovers = overview.leftovers().into_iter().map(|name| printable(&name.to_string())).collect();
    section(&mut lines, "No unit writes these any more; `orchestrate clean` removes them:", leftovers, verbose);
    lines.extend((!lines.is_empty()).then(String::new));
    lines.push(style(summary(overview)).bold().to_string());
    lines.join("\n")
}

fn section(lines: &mut Vec<String>, title: &str, rows: Vec<String>, in_full: bool) {
    let shown = if in_full { rows.len() } else { 2 * MOST_EXPRESSIONS };
    lines.extend((!rows.is_empty()).then(|| format!("\n{title}")));
    lines.extend(rows.iter().take(shown).map(|row| format!("  {row}")));
    lines.extend((rows.len() > shown).then(|| format!("  and {} more; -v lists them", rows.len() - shown)));
}

fn row(expression: &Expression, remark: &str) -> String {
    let place = printable(&expression.place.to_string());
    format!("{place}  {}  {}", excerpt(expression, 40), style(format!("({})", printable(remark))).dim())
}

/// The elements of a map stand at the statement that calls it, and come just before that. They share its line.
fn folded<'a>(expressions: impl Iterator<Item = &'a Expression>) -> Vec<Expression> {
    let mut lines: Vec<Expression> = Vec::new();
    for mut expression in expressions.cloned() {
        let is_part =
            |it: &mut Expression| it.turns.is_some() && (&it.place, &it.code) == (&expression.place, &expression.code);
        if let Some(part) = lines.pop_if(is_part) {
            expression.seconds = Some(expression.seconds.unwrap_or_default() + part.seconds.unwrap_or_default());
            expression.turns = expression.turns.max(part.turns);
            if part.standing() > expression.standing() {
                expression.cause = part.cause;
            }
        }
        lines.push(expression);
    }
    lines
}

fn unit(overview: &Overview, stages: &[Prospect], verbose: bool) -> Vec<String> {
    let standing = stages.iter().map(Prospect::standing).max().unwrap_or_default();
    let word = match standing {
        Standing::Fresh => "fresh",
        Standing::MayBeStale => "may be stale",
        Standing::Stale => "stale",
    };
    let mut line = format!("{:>12}  {}", coloured(word, standing).bold(), printable(overview.name(&stages[0])));
    let is_cut_short =
        overview.roster().units[stages[0].unit].weave_only && !overview.roster().context().options.weave_only;
    line += if is_cut_short { " (woven only)" } else { "" };
    if let Some(because) = stages.iter().find(|stage| stage.standing() == standing).and_then(Prospect::because) {
        let expected = Estimate::of(stages).expected;
        let time = if expected > 0.0 { format!(" (about {})", duration(expected)) } else { String::new() };
        line += &format!(": {}{}", printable(&because), style(time).dim());
    }
    let built = stages.iter().filter(|stage| stage.record.is_some());
    let expressions = built.flat_map(|stage| &stage.forecast.expressions);
    let mut running = folded(expressions.filter(|it| it.cause.is_some() && !it.code.is_empty()));
    let all = running.len();
    running
        .retain(|it| verbose || it.standing() == Standing::Stale || it.seconds.is_some_and(|seconds| seconds >= SLOW));
    running.sort_by(|one, other| {
        let seconds = |it: &Expression| it.seconds.unwrap_or_default();
        other.standing().cmp(&one.standing()).then(seconds(other).total_cmp(&seconds(one)))
    });
    running.truncate(if verbose { all } else { MOST_EXPRESSIONS });
    let (hidden, and) = (all - running.len(), if running.is_empty() { "" } else { "and " });
    running.sort_by_key(|expression| (expression.place.file.clone(), expression.place.line));
    let rows = running.into_iter().filter_map(|expression| {
        let time =
            expression.seconds.filter(|it| *it >= 0.05).map(|it| format!(", {}", duration(it))).unwrap_or_default();
        let turns =
            expression.turns.filter(|turns| *turns > 1).map(|turns| format!(", {turns} turns")).unwrap_or_default();
        Some(format!("{INDENT}{}", row(&expression, &format!("{}{turns}{time}", expression.cause.as_ref()?))))
    });
    let more = (hidden > 0).then(|| {
        let noun = if and.is_empty() { "quick expression" } else { "other" };
        style(format!("{INDENT}{and}{} may run; -v lists them", count(hidden, noun))).dim().to_string()
    });
    std::iter::once(line).chain(rows).chain(more).collect()
}

fn summary(overview: &Overview) -> String {
    let standings: Vec<_> = overview.units().filter_map(|stages| stages.iter().map(Prospect::standing).max()).collect();
    let number = |wanted| standings.iter().filter(|standing| **standing == wanted).count();
    if standings.is_empty() {
        return NO_UNITS.into();
    } else if overview.is_fresh() {
        return format!("Up to date: {}.", count(standings.len(), "unit"));
    }
    let mut text = format!("{} of {} stale", number(Standing::Stale), count(standings.len(), "unit"));
    if number(Standing::MayBeStale) > 0 {
        text += &format!(", and {} more may be", number(Standing::MayBeStale));
    }
    let Estimate { expected, least } = Estimate::of(&overview.stages);
    let untimed = overview.units().filter(|stages| stages.iter().any(|stage| stage.record.is_none())).count();
    text + &match (expected > 0.0, untimed) {
        (false, 0) => ". A build needs no R.".into(),
        (false, _) => ". Times are known after a first build.".into(),
        (true, 0) if least < 0.8 * expected => {
            format!(". A build should take about {}, or {} if no result changes.", duration(expected), duration(least))
        }
        (true, 0) => format!(". A build should take about {}.", duration(expected)),
        (true, _) => format!(
            ". A build should take about {}, plus {} not yet timed.",
            duration(expected),
            count(untimed, "unit")
        ),
    }
}
