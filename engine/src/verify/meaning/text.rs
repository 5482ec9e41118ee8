//! Text: the stamps and ids that tools put in it, and numbers within a tolerance.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::LazyLock;

use regex::bytes::{Captures, Regex};

pub(super) fn pattern(text: &str) -> Regex {
    Regex::new(&format!("(?-u){text}")).expect("the pattern is valid")
}

/// Comments that no reader sees: PostScript's date, and the time under xtable's "table generated" line.
static STAMPS: LazyLock<Regex> = LazyLock::new(|| {
    let time = r"\w{3} \w{3} +\d+ \d\d:\d\d:\d\d \d{4}";
    pattern(&format!(r"(?m)(^%%CreationDate:).*$|(table generated in R [^\n]*\n(?:% |<!-- )){time}"))
});

/// Ids that only tie an element to its script or its use: htmlwidgets draws them at random, and cairo counts them
/// through a process.
static IDS: LazyLock<Regex> =
    LazyLock::new(|| pattern(r##"(htmlwidget-)[0-9a-f]{20}|((?:id="|#)(?:surface|image))\d+"##));

static NUMBER: LazyLock<Regex> = LazyLock::new(|| pattern(r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"));

/// With stamps removed and ids numbered in order, so that an id which points elsewhere still differs.
pub fn steady(text: &[u8]) -> Cow<'_, [u8]> {
    if !STAMPS.is_match(text) && !IDS.is_match(text) {
        return Cow::Borrowed(text);
    }
    let mut numbers: HashMap<Vec<u8>, usize> = HashMap::new();
    let renumber = |found: &Captures| {
        let prefix = found.get(1).or(found.get(2)).map_or(&[][..], |prefix| prefix.as_bytes());
        let id = found[0].rsplit(|byte| matches!(byte, b'"' | b'#')).next().unwrap_or_default();
        let next = numbers.len();
        [prefix, numbers.entry(id.to_vec()).or_insert(next).to_string().as_bytes()].concat()
    };
    Cow::Owned(IDS.replace_all(&STAMPS.replace_all(text, &b"$1$2"[..]), renumber).into_owned())
}

pub fn steady_text(text: &str) -> String {
    String::from_utf8_lossy(&steady(text.as_bytes())).into_owned()
}

/// With a tolerance, numbers may differ by that fraction, and so may the spaces that align them.
pub fn same(old: &[u8], new: &[u8], tolerance: f64) -> bool {
    if old == new || tolerance == 0.0 {
        return old == new;
    }
    let words = |text| NUMBER.split(text).map(<[u8]>::trim_ascii);
    let number = |text: &[u8]| std::str::from_utf8(text).ok()?.parse::<f64>().ok();
    let is_close = |old: &[u8], new: &[u8]| {
        // Two whole numbers are counts, dates or names.
        let is_measure = !old.iter().chain(new).all(|byte| byte.is_ascii_digit() || *byte == b'-');
        let pair = number(old).zip(number(new)).filter(|(old, new)| is_measure && (old - new).is_finite());
        old == new || pair.is_some_and(|(old, new)| (old - new).abs() <= tolerance * old.abs().max(new.abs()))
    };
    words(old).eq(words(new))
        && NUMBER.find_iter(old).zip(NUMBER.find_iter(new)).all(|(old, new)| is_close(old.as_bytes(), new.as_bytes()))
}
