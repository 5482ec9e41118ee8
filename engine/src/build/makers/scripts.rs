//! Tells from a script's text whether it writes a file.

use std::path::Path;

use lazy_regex::{regex, regex_captures, regex_is_match};

use super::{Entry, Maker, shell_word, step, within};
use crate::model::FileName;
use crate::source::config::Script;
use crate::source::document::{renders, script_strings, script_written_names};

/// What runs the scripts of each extension, but for R's.
const INTERPRETERS: &[(&str, &str)] = &[
    ("bash", "bash"),
    ("do", "stata -b do"),
    ("jl", "julia"),
    ("pl", "perl"),
    ("py", "python3"),
    ("sas", "sas"),
    ("sh", "bash"),
];

/// A script's name and text.
pub(super) type Text = (FileName, String);

fn is_r(name: &FileName) -> bool {
    name.has_extension(&["r"])
}

fn interpreter(name: &FileName) -> Option<&'static str> {
    INTERPRETERS.iter().find(|(extension, _)| name.has_extension(&[extension])).map(|(_, program)| *program)
}

pub(super) fn is_named_so(path: &Path) -> bool {
    let name = FileName(path.file_name().unwrap_or_default().into());
    is_r(&name) || interpreter(&name).is_some()
}

/// Every script that seems to write `file`, since a later one may update an earlier one's. Old copies do not count.
pub(super) fn makers(scripts: &[Text], file: &FileName) -> Vec<Maker> {
    let mut makers = Vec::from_iter(scripts.iter().filter_map(|script| maker(script, scripts, file)));
    let is_old = |maker: &Maker| {
        regex_is_match!(
            r"(?i)(?:^|[^a-z])(?:old|bak|backup|archive|attic|copy|deprecated)(?:[^a-z]|$)",
            &maker.source.to_string()
        )
    };
    if !makers.iter().all(is_old) {
        makers.retain(|maker| !is_old(maker));
    }
    makers
}

fn maker(script @ (source, text): &Text, scripts: &[Text], file: &FileName) -> Option<Maker> {
    let base = file.path().file_name()?.to_str().filter(|base| text.contains(base))?;
    let (driver, _) = driver(source, scripts).unwrap_or(script);
    let (line, code, folder) = written_paths(script, base).into_iter().find_map(|(line, code, path)| {
        let folders = [FileName::default(), driver.parent().unwrap_or_default()];
        let exact = folders.into_iter().find(|folder| within(folder, &path) == *file);
        // The start of the path may be computed.
        let is_joined = regex_is_match!(r"file\.path|paste|here|join|sprintf|glue|[$`{]| [/+] ", code);
        let computed = || (is_joined && file.path().ends_with(path.trim_start_matches('/'))).then(FileName::default);
        exact.or_else(computed).map(|folder| (line, code, folder))
    })?;
    let entry = match interpreter(driver) {
        Some(program) => {
            let path = driver.path().strip_prefix(folder.path()).unwrap_or(driver.path());
            step(&format!("{program} {}", shell_word(&path.to_string_lossy())), &folder, file)
        }
        None => Entry::Script(Script { path: driver.0.clone(), folder: folder.0.clone(), args: Vec::new() }),
    };
    let needs = named(script, &folder).chain([driver.clone()]).collect();
    Some(Maker { entry, source: source.clone(), line, code: code.to_owned(), makes: vec![file.clone()], needs })
}

/// The one R script that sources this one. It may set the stage for it, or call the functions that it defines.
fn driver<'a>(source: &FileName, scripts: &'a [Text]) -> Option<&'a Text> {
    let base = source.path().file_name()?.to_str().filter(|_| is_r(source))?;
    let sources_it = |line: &str| {
        let call = regex_captures!(r"^[^#]*\bsource\((.*)", line).map_or("", |found| found.1);
        paths_in(call).any(|path| Path::new(path).ends_with(base))
    };
    let mut drivers =
        scripts.iter().filter(|(name, text)| name != source && is_r(name) && text.lines().any(sources_it));
    drivers.next().filter(|(_, text)| drivers.next().is_none() && !renders(text))
}

/// The files that the scripts which a maker runs name.
pub(super) fn named_by_those_run(maker: &Maker, scripts: &[Text]) -> Vec<FileName> {
    let own = if let Entry::Script(script) = &maker.entry { Some(script) } else { None };
    let folder = FileName(own.map(|script| script.folder.clone()).unwrap_or_default());
    let is_run = |(name, _): &&Text| maker.needs.contains(name) || own.is_some_and(|own| own.path == name.0);
    scripts.iter().filter(is_run).flat_map(|script| named(script, &folder)).collect()
}

/// The files that a script names, and does not seem to write.
fn named<'a>(script @ (source, text): &Text, folder: &'a FileName) -> impl Iterator<Item = FileName> + use<'a> {
    let mut paths = match is_r(source) {
        true => script_strings(text),
        false => code_lines(text).flat_map(|(_, code)| paths_in(code)).map(str::to_owned).collect(),
    };
    let written = if is_r(source) { script_written_names(text) } else { Vec::new() };
    paths.retain(|path| !written.contains(path) && (is_r(source) || written_paths(script, path).is_empty()));
    paths.into_iter().map(|path| within(folder, &path))
}

fn code_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim_start().starts_with(['#', '*']))
}

fn paths_in(code: &str) -> impl Iterator<Item = &str> {
    let paths = regex!(r#""([^"]*\.[A-Za-z]\w*)"|'([^']*\.[A-Za-z]\w*)'|([\w./+-]+\.[A-Za-z]\w*)"#).captures_iter(code);
    // What stands before the last of these is computed.
    paths.filter_map(|found| found.extract::<1>().1[0].rsplit(['}', '$', '\'', '>']).next()).map(str::trim).map(
        |path| {
            path.split_once('/').filter(|(start, _)| regex_is_match!("^[A-Z_]+$", start)).map_or(path, |(_, rest)| rest)
        },
    )
}

/// Whether a line of code in any language looks like writing to what `target` stands for.
fn writes(code: &str, target: &str) -> bool {
    let Some((before, after)) = code.rsplit_once(target) else { return false };
    regex_is_match!(
        r"(?i)write|save|dump|export|outsheet|outfile|urlretrieve|download\.file|\.to_\w+\(|\b(?:png|pdf|svg|jpeg|sink)\(",
        before
    ) || regex_is_match!(r#"(?:>|\s-[oO]|--output[= ]|\btee)\s*["']?[^\s"']*$"#, before)
        || regex_is_match!(r"^\s*(?:cp|mv)\s+.*\S\s+\S*$", before)
        || (before.contains("open(") && regex_is_match!(r#",\s*(?:mode\s*=\s*)?["'][wax]"#, after))
        || after.contains(".write_")
}

/// The paths that end in `base` and that the script seems to write, each after its line's number and text.
fn written_paths<'a>((source, text): &'a Text, base: &str) -> Vec<(usize, &'a str, String)> {
    let parsed = if is_r(source) { script_written_names(text) } else { Vec::new() };
    let mut found = Vec::new();
    for (line, code) in code_lines(text).filter(|(_, code)| code.contains(base)) {
        let variable = regex_captures!(r"^\s*([A-Za-z_][\w.]*)\s*(?:<-|=)", code).map(|found| found.1);
        let is_written_by_name = variable
            .filter(|_| !regex_is_match!(r"(?i)read|load", code.split(base).next().unwrap_or(code)))
            .is_some_and(|name| {
                let is_named =
                    |code: &str| code.split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| word == name);
                code_lines(text).any(|(other, code)| other > line && is_named(code) && writes(code, name))
            });
        let paths = if is_written_by_name || (!is_r(source) && writes(code, base)) {
            paths_in(code).map(str::to_owned).collect()
        } else {
            parsed.clone()
        };
        found.extend(paths.into_iter().filter(|path| path.ends_with(base)).map(|path| (line, code, path)));
    }
    // R's parser has the names, and not their lines.
    found.sort_by_key(|(_, code, _)| !writes(code, base));
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn makes(name: &str, text: &str) -> bool {
        !makers(&[(FileName(name.into()), text.to_owned())], &FileName("data/a.csv".into())).is_empty()
    }

    #[test]
    fn writing_is_told_from_reading() {
        let cases = [
            ("x.R", "write.csv(d,\n  'data/a.csv')", true),
            ("x.R", "readr::write_csv(d, here::here('data', 'a.csv'))", true),
            ("x.R", "out <- file.path(folder, 'a.csv')\nwrite.csv(d, out)", true),
            ("x.R", "d <- read.csv('data/a.csv')\nwrite.csv(d, 'b.csv')", false),
            ("x.R", "# write.csv(d, 'data/a.csv')", false),
            ("x.R", "write.csv(d, 'other/a.csv')", false),
            ("x.R", "write.csv(d, 'a.csv')", false),
            ("data/x.R", "write.csv(d, 'a.csv')", true),
            ("x.py", "frame.to_csv('data/a.csv')", true),
            ("x.py", "OUT = 'data/a.csv'\nwith open(OUT, 'w') as out: pass", true),
            ("x.py", "frame.to_csv(f'{folder}/a.csv')", true),
            ("x.py", "rows = open('data/a.csv').read()", false),
            ("x.sh", "sort raw.csv > data/a.csv", true),
            ("x.sh", "sort raw.csv > \"$OUT/a.csv\"", true),
            ("x.sh", "sort data/a.csv > b.csv", false),
            ("x.sh", "cp data/a.csv b.csv", false),
            ("x.do", "export delimited using \"data/a.csv\", replace", true),
        ];
        for (name, text, expected) in cases {
            assert_eq!(makes(name, text), expected, "{text}");
        }
    }
}
