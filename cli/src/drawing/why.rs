//! The chains of `why`, for a person.

use console::style;
use orchestrate_engine::inspect::forecast::Standing;
use orchestrate_engine::inspect::overview::Overview;
use orchestrate_engine::inspect::why::{Explanation, Link, Nearest};
use orchestrate_engine::model::SLOW;
use orchestrate_engine::source::Stage;
use similar::{ChangeTag, TextDiff};

use super::{coloured, excerpt, printable};
use crate::output::words::{count, duration, some};

/// Without `-v`, an explanation shows only this many chains.
const MOST_CHAINS: usize = 4;
/// Lines of unchanged code around an edit.
const CONTEXT: usize = 2;

fn verb(standing: Standing) -> &'static str {
    match standing {
        Standing::Fresh => "is fresh",
        Standing::MayBeStale => "may be stale",
        Standing::Stale => "is stale",
    }
}

pub fn text(overview: &Overview, title: &str, explanation: &Explanation, verbose: bool) -> String {
    let (Explanation { standing, chains, .. }, title) = (explanation, style(printable(title)).bold());
    if chains.is_empty() {
        return format!("{title} did not run in the last build.");
    }
    let ending = if *standing == Standing::Fresh { ". When it last ran:" } else { ":" };
    let mut lines = vec![format!("{title} {}{ending}", coloured(verb(*standing), *standing).bold())];
    let shown = if verbose { chains.len() } else { MOST_CHAINS };
    let is_told = |(at, chain): &(usize, &Vec<Link>)| verbose || *at == 0 || !is_aftermath(chain);
    let told: Vec<_> = chains.iter().enumerate().filter(is_told).take(shown).collect();
    for (_, chain) in &told {
        for (depth, link) in chain.iter().enumerate() {
            lines.push(format!("{}{}", if depth == 0 { "  " } else { "  └ " }, sentence(overview, link)));
            let diff = link.change.iter().flat_map(|(before, after)| diff(before, after));
            // Once a chain is enough: at its start, where the time goes.
            let nearest = link.nearest.as_ref().filter(|_| chain[..depth].iter().all(|it| it.nearest.is_none()));
            let more = diff.chain(nearest.map(nearest_trace)).filter(|_| !link.is_repeat);
            lines.extend(more.map(|line| format!("      {line}")));
        }
    }
    lines.extend(
        (chains.len() > told.len())
            .then(|| format!("  and {}; -v shows them", count(chains.len() - told.len(), "more chain"))),
    );
    lines.join("\n")
}

/// Whether a chain only leads from quick expressions to something that has been told.
fn is_aftermath(chain: &[Link]) -> bool {
    let is_quick = |link: &Link| link.expression.is_some_and(|it| it.seconds.is_some_and(|seconds| seconds < SLOW));
    chain.split_last().is_some_and(|(last, rest)| last.is_repeat && rest.iter().all(is_quick))
}

fn sentence(overview: &Overview, link: &Link) -> String {
    let unit = overview.name(link.stage);
    let who = match (link.expression, link.stage.stage) {
        (Some(expression), _) => match expression.variables.as_slice() {
            // A loop sets its counter, which says little of it.
            [name] if !name.starts_with('.') && !excerpt(expression, 8).starts_with("for (") => {
                format!("`{name}` ({})", expression.place)
            }
            _ => format!("`{}` ({})", excerpt(expression, 36), expression.place),
        },
        (None, Stage::Command) => format!("step `{unit}`"),
        (None, Stage::Typeset) => format!("LaTeX for {unit}"),
        (None, Stage::Weave(_)) => unit.to_owned(),
    };
    let verb = if link.standing == Standing::Fresh { "ran" } else { verb(link.standing) };
    let above = if link.is_repeat { ", as above" } else { "" };
    printable(&match (&link.because, link.expression) {
        (Some(because), _) => format!("{who} {verb} because {because}{above}"),
        (None, Some(_)) => format!("{who} took a stored result of the same code"),
        (None, None) => format!("{who} {verb}; the store does not say why"),
    })
}

fn nearest_trace(nearest: &Nearest) -> String {
    let among = if nearest.among > 1 { format!(" of {}", nearest.among) } else { String::new() };
    let when = nearest.age.map(|age| format!("ran {} ago, ", age_in_words(age))).unwrap_or_default();
    let (time, reads) = (duration(nearest.seconds), some(&nearest.differences));
    style(printable(&format!("nearest stored trace{among}: {when}took {time}, differs in {reads}"))).dim().to_string()
}

fn age_in_words(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.0} h", seconds / 3600.0),
        _ => format!("{:.0} days", seconds / 86_400.0),
    }
}

fn diff(before: &str, after: &str) -> Vec<String> {
    let (before, after) = (format!("{}\n", before.trim_end()), format!("{}\n", after.trim_end()));
    let (diff, mut lines) = (TextDiff::from_lines(&before, &after), Vec::new());
    for hunk in diff.grouped_ops(CONTEXT) {
        lines.extend((!lines.is_empty()).then(|| style("  ...").dim().to_string()));
        lines.extend(hunk.iter().flat_map(|run| diff.iter_changes(run)).map(|change| {
            let text = printable(change.value().trim_end());
            match change.tag() {
                ChangeTag::Delete => style(format!("- {text}")).red().to_string(),
                ChangeTag::Insert => style(format!("+ {text}")).green().to_string(),
                ChangeTag::Equal => format!("  {text}"),
            }
        }));
    }
    lines
}
