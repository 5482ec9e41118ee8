//! Shares the woven lines between two anchors out among the chunks and the inline code that stand there.
//!
//! Each piece printed a run of the lines, in order, and perhaps none. Every line has some weight of evidence for
//! each piece, and the division with the greatest sum wins.

use lazy_regex::{regex, regex_captures, regex_is_match};

use super::Origin;
use super::pieces::Piece;

/// The weight of a line that repeats a piece's code, or names its figure.
const CERTAIN: i32 = 20;
/// That of a line with one of its strings, such as a caption.
const LIKELY: i32 = 8;

/// What a piece can be expected to print.
#[derive(Default)]
struct Printer<'a> {
    /// Its lines of code, if they are shown, without spaces and markup.
    echo: Vec<String>,
    label: Option<String>,
    strings: Vec<&'a str>,
    writes_latex: bool,
    draws: bool,
    /// What speaks against its printing anything but its code.
    doubt: i32,
}

struct Line<'a> {
    text: &'a str,
    bare: String,
    /// It lies in the environment that a weaver puts around code and plain output.
    is_framed: bool,
    /// What it weighs that another piece's output starts here.
    as_start: i32,
}

/// The origin of each of the `printed` lines. There is at least one piece.
pub(super) fn share_out(pieces: &[Piece], printed: &[&str]) -> Vec<Origin> {
    if printed.is_empty() {
        return Vec::new();
    }
    let (printers, lines) = (Vec::from_iter(pieces.iter().map(Printer::of)), describe(printed));
    let (mut owner, mut echoed) = (usize::MAX, 0);
    let place = |(index, line): (usize, &Line)| {
        if std::mem::replace(&mut owner, index) != index {
            echoed = 0;
        }
        let mut ahead = printers[index].echo[echoed..].iter();
        echoed += ahead.position(|code| !code.is_empty() && *code == line.bare).map_or(0, |at| at + 1);
        Origin { exact_line: pieces[index].line + echoed, ..pieces[index].origin() }
    };
    let mut origins = Vec::from_iter(divide(&printers, &lines).into_iter().zip(&lines).map(place));
    // TeX gives the start of a line of code the number of the line that opened its environment.
    for at in (1..lines.len()).rev().filter(|at| regex_is_match!(r"\\begin\{(?:alltt|Sinput)\}$", printed[at - 1])) {
        origins[at - 1] = origins[at];
    }
    origins
}

/// The printer of each line, by dynamic programming.
fn divide(printers: &[Printer], lines: &[Line]) -> Vec<usize> {
    let mut sums = vec![0; printers.len()];
    // For each line and its printer: the printer of the line before.
    let mut steps: Vec<Vec<u32>> = Vec::new();
    for line in lines {
        let mut best_earlier: Option<(i32, usize)> = None;
        let step = |(index, printer): (usize, &Printer)| {
            let staying = (sums[index], index);
            let moving = best_earlier.filter(|_| !steps.is_empty()).map(|(sum, from)| (sum + line.as_start, from));
            let (sum, from) = moving.filter(|moving| moving.0 > staying.0).unwrap_or(staying);
            best_earlier = best_earlier.filter(|best| best.0 >= staying.0).or(Some(staying));
            sums[index] = sum + printer.weight(line);
            from as u32
        };
        let step = printers.iter().enumerate().map(step).collect();
        steps.push(step);
    }
    let mut owner = (0..printers.len()).rev().max_by_key(|index| sums[*index]).unwrap_or_default();
    let back = |step: &Vec<u32>| {
        let earlier = step[owner] as usize;
        std::mem::replace(&mut owner, earlier)
    };
    Vec::from_iter(steps.iter().rev().map(back)).into_iter().rev().collect()
}

fn bare(text: &str) -> String {
    let markup = regex!(r"\\hl[a-z]+|\\textbackslash|^(?:R?>|\+) |[\s{}\\]");
    markup.replace_all(text.trim(), "").into_owned()
}

fn describe<'a>(printed: &[&'a str]) -> Vec<Line<'a>> {
    let (mut open, mut after_block) = (Vec::<&str>::new(), false);
    let is_frame = |name: &&str| ["Schunk", "Sinput", "Soutput", "knitrout", "kframe"].contains(name);
    let line = |text: &&'a str| {
        let as_start = match (open.is_empty(), after_block) {
            (true, true) => 4,
            (true, false) => -1,
            (false, _) => -12,
        };
        let mut is_framed = open.iter().any(is_frame);
        after_block = text.contains("\\includegraphics");
        for found in regex!(r"\\(begin|end)\{([^}]*)\}").captures_iter(text) {
            let (_, [command, name]) = found.extract();
            after_block = command == "end";
            is_framed |= is_frame(&name);
            if after_block { _ = open.pop() } else { open.push(name) }
        }
        Line { text, bare: bare(text), is_framed, as_start }
    };
    printed.iter().map(line).collect()
}

impl<'a> Printer<'a> {
    fn of(piece: &Piece<'a>) -> Self {
        let Some(code) = &piece.code else {
            let writes_latex = piece.has_inline_code();
            return Self { writes_latex, doubt: if writes_latex { 1 } else { 10 }, ..Self::default() };
        };
        let (comments, statements): (Vec<&str>, Vec<&str>) = code.iter().partition(|it| it.trim().starts_with('#'));
        let options = comments.into_iter().filter(|line| line.contains("#|")).chain([piece.text]);
        let options = Vec::from_iter(options).join(",");
        let is_hidden = regex_is_match!(r"\becho\s*[=:]\s*[Ff]", &options);
        let draws = regex_is_match!(r"\bfig(?:\s*=\s*[Tt]|[.-])", &options);
        let is_silenced = regex_is_match!(r#"\b(?:include|eval)\s*[=:]\s*[Ff]|results\s*[=:]\s*["']?hide"#, &options);
        let is_quiet = |line: &&str| {
            regex_is_match!(r"^(?:$|[\s)}]|[\w.$\[\]]+\s*(?:<-|=)|(?:library|options|set\.seed)\(|.*\$set\()", line)
        };
        let texts = statements.iter().copied().chain([piece.text]);
        let strings = texts.flat_map(|text| regex!(r#""([^"]*)"|'([^']*)'"#).captures_iter(text));
        Self {
            echo: code.iter().map(|line| if is_hidden { String::new() } else { bare(line) }).collect(),
            label: regex_captures!(r#"(?:<<\s*|\blabel\s*[=:]\s*["']?)([\w.-]+)["']?\s*(?:,|>>)"#, &options)
                .map(|it| it.1.to_owned()),
            strings: strings.map(|found| found.extract::<1>().1[0]).filter(|text| text.len() > 4).collect(),
            writes_latex: regex_is_match!(r#"results\s*[=:]\s*["']?(?:tex|asis)"#, &options)
                || statements.iter().any(|line| line.contains("kable(")),
            draws,
            doubt: match () {
                _ if is_silenced && !draws => 6,
                _ if statements.iter().all(is_quiet) => 2,
                _ => 0,
            },
        }
    }

    fn weight(&self, line: &Line) -> i32 {
        let figure = line
            .text
            .contains("\\includegraphics")
            .then(|| regex_captures!(r"\\includegraphics[^{]*\{([^}]*)", line.text).map_or("", |found| found.1));
        let is_own_figure = figure.zip(self.label.as_deref()).is_some_and(|(name, label)| {
            let unnumbered = name.trim_end_matches(|letter: char| letter.is_ascii_digit()).strip_suffix('-');
            let stems = [Some(name), unnumbered].into_iter().flatten();
            stems.filter_map(|stem| stem.strip_suffix(label)).any(|start| start.ends_with(['-', '/']))
        });
        if is_own_figure || (!line.bare.is_empty() && self.echo.contains(&line.bare)) {
            return CERTAIN;
        }
        let is_its_kind = if figure.is_some() { self.draws } else { self.writes_latex != line.is_framed };
        let has_its_string = self.strings.iter().any(|text| line.text.contains(text));
        2 * i32::from(is_its_kind) + LIKELY * i32::from(has_its_string) - self.doubt
    }
}
