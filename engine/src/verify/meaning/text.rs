//! Text: the stamps and ids that tools put in it, and numbers within a tolerance.

use std::borrow::Cow;
use std::collections::HashMap;

use lazy_regex::{Lazy, bytes_regex};
use regex::bytes::{Captures, Regex};

/// With stamps removed and ids numbered in order, so that an id which points elsewhere still differs.
pub fn steady(text: &[u8]) -> Cow<'_, [u8]> {
    // Comments that no reader sees: PostScript's date, and the time under xtable's "table generated" line.
    let stamps = bytes_regex!(
        r"(?-u)(?m)(^%%CreationDate:).*$|(table generated in R [^\n]*\n(?:% |<!-- ))\w{3} \w{3} +\d+ \d\d:\d\d:\d\d \d{4}"
    );
    // What Quarto tells search engines, feed readers and a listing's script of the time at which a file was written.
    let times =
        bytes_regex!(r#"(?-u)(<lastmod>|<lastBuildDate>)[^<\n]*|(data-listing-file-modified-sort=)["']\d+["']"#);
    // Where the notebook lay that Quarto has taken a cell from. No link leads there.
    let notebooks = bytes_regex!(r#"(?-u)(class="quarto-embed-nb-cell"[^>]* data-notebook=")[^"]*/"#);
    // Quarto draws an id for each cell of a notebook that has no label. Nothing refers to it.
    let cells = bytes_regex!(
        r#"(?-u)(\{#)[0-9a-f]{8}( \.cell\b)|( id=\\?")[0-9a-f]{8}(?:-[0-9a-f-]{27})?(\\?" class=\\?"cell\b)|(?m:^( +"id": ")[0-9a-f]{8}(?:-[0-9a-f-]{27})?(",?)$)"#
    );
    // Ids that only tie an element to its script or its use: htmlwidgets draws them at random, and cairo counts them
    // through a process.
    let ids = bytes_regex!(r##"(?-u)(htmlwidget-)[0-9a-f]{20}|((?:id="|#)(?:surface|image))\d+"##);
    if ![stamps, times, notebooks, cells, ids].iter().any(|pattern| pattern.is_match(text)) {
        return Cow::Borrowed(text);
    }
    let without = |text: Vec<u8>, pattern: &&Lazy<Regex>| pattern.replace_all(&text, &b"$1$2"[..]).into_owned();
    let text = [stamps, times, notebooks].iter().fold(text.to_vec(), without);
    // In any other JSON, such an id may be a result.
    let is_notebook = memchr::memmem::find(&text, b"\"nbformat\"").is_some();
    let without_id = |found: &Captures| match found.get(5) {
        Some(_) if !is_notebook => found[0].to_vec(),
        _ => found.iter().skip(1).flatten().flat_map(|part| part.as_bytes()).copied().collect(),
    };
    let text = cells.replace_all(&text, without_id);
    let mut numbers: HashMap<Vec<u8>, usize> = HashMap::new();
    let renumber = |found: &Captures| {
        let prefix = found.get(1).or(found.get(2)).map_or(&[][..], |prefix| prefix.as_bytes());
        let id = found[0].rsplit(|byte| matches!(byte, b'"' | b'#')).next().unwrap_or_default();
        let next = numbers.len();
        [prefix, numbers.entry(id.to_vec()).or_insert(next).to_string().as_bytes()].concat()
    };
    Cow::Owned(ids.replace_all(&text, renumber).into_owned())
}

pub fn steady_text(text: &str) -> String {
    String::from_utf8_lossy(&steady(text.as_bytes())).into_owned()
}

/// With a tolerance, numbers may differ by that fraction, and so may the spaces that align them.
pub fn same(old: &[u8], new: &[u8], tolerance: f64) -> bool {
    if old == new || tolerance == 0.0 {
        return old == new;
    }
    let numbers = bytes_regex!(r"(?-u)-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?");
    let words = |text| numbers.split(text).map(<[u8]>::trim_ascii);
    let number = |text: &[u8]| std::str::from_utf8(text).ok()?.parse::<f64>().ok();
    let is_close = |old: &[u8], new: &[u8]| {
        // Two whole numbers are counts, dates or names.
        let is_measure = !old.iter().chain(new).all(|byte| byte.is_ascii_digit() || *byte == b'-');
        let pair = number(old).zip(number(new)).filter(|(old, new)| is_measure && (old - new).is_finite());
        old == new || pair.is_some_and(|(old, new)| (old - new).abs() <= tolerance * old.abs().max(new.abs()))
    };
    let mut pairs = numbers.find_iter(old).zip(numbers.find_iter(new));
    words(old).eq(words(new)) && pairs.all(|(old, new)| is_close(old.as_bytes(), new.as_bytes()))
}
