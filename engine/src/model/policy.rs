//! The author's say over the cache: chunk options, the config's `rules`, and pins.

use std::collections::BTreeSet;
use std::time::{SystemTime, UNIX_EPOCH};

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::FileName;

/// The topic of the store's notes on pins. Each note is a [`Pin`], under [`Pin::name`].
pub const PINS: &str = "pin";

/// Keeps one trace for an expression, whatever happens to its inputs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pin {
    pub unit: String,
    pub key: Fingerprint,
    pub trace: Fingerprint,
    /// Where the expression stood when it was pinned, and its code.
    pub file: FileName,
    pub line: u32,
    pub code: String,
}

impl Pin {
    pub fn name(&self) -> String {
        format!("{}\0{}", self.unit, self.key)
    }
}

/// What applies to one expression, or to a step.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policy {
    /// `cache=FALSE`: it runs whenever R weaves its document.
    pub never: bool,
    /// It runs in every build.
    pub always: bool,
    /// Of more values that it depends on.
    pub extra: Fingerprint,
    /// Variables that it does not depend on.
    pub skip: BTreeSet<String>,
    /// In seconds.
    pub max_age: Option<u64>,
    pub tags: BTreeSet<String>,
}

impl Policy {
    /// Both apply. Where they differ, the stricter wins.
    pub fn add(&mut self, other: &Self) {
        self.never |= other.never;
        self.always |= other.always;
        if other.extra != Fingerprint::ABSENT {
            self.extra = Digest::new("extra").parts([self.extra, other.extra]).finish();
        }
        self.skip.extend(other.skip.iter().cloned());
        self.max_age = self.max_age.into_iter().chain(other.max_age).min();
        self.tags.extend(other.tags.iter().cloned());
    }

    /// From when on a result made at `made` no longer serves a build.
    pub fn expiry(&self, made: f64) -> Option<f64> {
        if self.always { Some(0.0) } else { self.max_age.map(|age| made + age as f64) }
    }

    /// Whether a variable, or an object in it, is to be left out of account.
    pub fn skips(&self, name: &str) -> bool {
        let holder = name.strip_prefix('<').and_then(|rest| Some(rest.split_once(' ')?.1.rsplit_once(' ')?.0));
        self.skip.contains(holder.unwrap_or(name))
    }
}

/// One entry of the config's `rules`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    /// As written: a source or step, and perhaps `:LINE`, `:CHUNK-LABEL` or `:VARIABLE`.
    pub selector: String,
    pub policy: Policy,
}

impl Rule {
    /// If the rule is about `source`, what comes after the colon: empty for the whole of it.
    pub fn part_of(&self, source: &str) -> Option<&str> {
        let rest = self.selector.trim_start_matches("./").strip_prefix(source)?;
        if rest.is_empty() { Some(rest) } else { rest.strip_prefix(':') }
    }
}

/// Seconds since 1970.
pub fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0.0, |since| since.as_secs_f64())
}

fn quantity(text: &str) -> Option<(f64, String)> {
    let text = text.trim();
    let unit = text.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
    Some((text.strip_suffix(unit)?.parse().ok()?, unit.trim().to_lowercase()))
}

/// Seconds from text such as `30d`. A bare number is ambiguous, and is refused.
pub fn parse_duration(text: &str) -> Result<u64, String> {
    let problem = || format!("`{text}` is no duration: write a number and one of s, m, h, d, w, such as 90m or 30d");
    let (number, unit) = quantity(text).ok_or_else(problem)?;
    let unit = match unit.as_str() {
        "s" | "sec" | "secs" | "second" | "seconds" => 1,
        "m" | "min" | "mins" | "minute" | "minutes" => 60,
        "h" | "hour" | "hours" => 3600,
        "d" | "day" | "days" => 86_400,
        "w" | "week" | "weeks" => 7 * 86_400,
        "" if number == 0.0 => 1,
        _ => return Err(problem()),
    };
    Ok((number * f64::from(unit)).ceil() as u64)
}

/// Bytes from text such as `2GB`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let problem = || format!("`{text}` is no size: write a number and one of B, KB, MB, GB, TB, such as 500MB or 2GB");
    let (number, unit) = quantity(text).ok_or_else(problem)?;
    let (prefix, base) =
        unit.strip_suffix("ib").map_or((unit.trim_end_matches('b'), 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix).ok_or_else(problem)?;
    Ok((number * base.powi(power as i32)) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit() {
        assert_eq!(["90m", "1.5 h", "2 days"].map(|text| parse_duration(text).unwrap()), [5400, 5400, 172_800]);
        assert!(
            ["30", "d", "1 fortnight", "-1d"]
                .iter()
                .all(|text| parse_duration(text).unwrap_err().contains("such as 90m"))
        );
    }

    #[test]
    fn sizes_are_decimal_unless_they_say_otherwise() {
        assert_eq!(
            ["2GB", "1.5 kb", "1MiB", "8G", "12"].map(|text| parse_size(text).unwrap()),
            [2_000_000_000, 1500, 1 << 20, 8_000_000_000, 12]
        );
        assert!(parse_size("big").unwrap_err().contains("such as 500MB"));
    }
}
