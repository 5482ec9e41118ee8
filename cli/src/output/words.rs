//! Numbers, times and reasons as a person would say them.

use orchestrate_engine::build::{Summary, Verdict};

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or_default();
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match seconds {
        ..0.9995 => format!("{:.0} ms", seconds * 1000.0),
        ..59.95 => format!("{seconds:.1} s"),
        ..3599.5 => format!("{} min {} s", whole / 60, whole % 60),
        _ => format!("{} h {} min", whole / 3600, whole % 3600 / 60),
    }
}

/// The first few, and how many more there are.
pub fn some(items: &[impl ToString]) -> String {
    const SHOWN: usize = 3;
    let shown: Vec<String> = items.iter().take(SHOWN).map(ToString::to_string).collect();
    shown.join(", ") + &if items.len() > SHOWN { format!(" and {} more", items.len() - SHOWN) } else { String::new() }
}

/// The start of some code, on one line and with no control characters.
pub fn excerpt(code: &str, width: usize) -> String {
    let line = code.split_whitespace().collect::<Vec<_>>().join(" ").replace(char::is_control, "\u{fffd}");
    console::truncate_str(&line, width, "…").into_owned()
}

pub fn verdict(verdict: &Verdict) -> String {
    match verdict {
        Verdict::Fresh => "fresh".into(),
        Verdict::Restore(names) => format!("to restore {}", some(names)),
        Verdict::Splice(_) => "because its prose changed".into(),
        Verdict::Stale(reasons) => format!("because {}", some(reasons)),
        Verdict::After { unit, file } => format!("if {unit} changes {file}"),
    }
}

/// The last line of a build: what ran, what was reused, and the time saved.
pub fn summary(summary: &Summary) -> String {
    let tally = &summary.tally;
    let mut parts = vec![format!("ran {}", count(tally.ran, "expression"))];
    parts.extend((tally.repeated > 0).then(|| format!("repeated {}", tally.repeated)));
    parts.push(format!("reused {}", tally.reused));
    parts.extend((tally.saved >= 0.0005).then(|| format!("saved {}", duration(tally.saved))));
    let (work, time) = (parts.join(", "), duration(summary.seconds));
    let skipped = if summary.skipped > 0 { format!(", {} not built", summary.skipped) } else { String::new() };
    match summary {
        Summary { interrupted: true, .. } => format!("Interrupted after {time}: {work}"),
        Summary { success: false, failed: 0, .. } => format!("Failed in {time}: {work}"),
        Summary { success: false, .. } => {
            format!("Failed {} of {}{skipped} in {time}: {work}", summary.failed, count(summary.units, "unit"))
        }
        Summary { units: 0, .. } => {
            "Nothing to build: there is no .Rnw, .Rmd or .qmd here, and no script or step in orchestrate.yaml".into()
        }
        Summary { built: 0, .. } => format!("Up to date, {} in {time}: {work}", count(summary.units, "unit")),
        _ => format!("Built {} of {} in {time}: {work}", summary.built, count(summary.units, "unit")),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn durations_use_the_unit_that_fits() {
        assert_eq!([0.012, 3.21, 75.0, 7260.0].map(super::duration), ["12 ms", "3.2 s", "1 min 15 s", "2 h 1 min"]);
    }
}
