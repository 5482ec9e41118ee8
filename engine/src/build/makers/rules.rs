//! Turns a Makefile's rule into an entry of the config.

use std::path::{Path, PathBuf};

use lazy_regex::{regex_captures, regex_is_match};

use super::makefile::{Makefile, Rule};
use super::{Entry, Maker, shell_word, step, within};
use crate::model::FileName;
use crate::source::config::Script;

pub(super) fn maker(source: &FileName, makefile: &Makefile, file: &FileName, root: &Path) -> Option<Maker> {
    let folder = source.parent().unwrap_or_default();
    let target = from_folder(&folder, file).to_string_lossy().into_owned();
    let rule = makefile.rule_for(&target, &|name| root.join(within(&folder, name).path()).exists())?;
    let entry = match rule.commands.as_deref().map(cleaned) {
        Some(commands) if commands.is_empty() || commands.iter().any(|it| it.contains("orchestrate ")) => return None,
        Some(commands) => script(&commands, &folder, root).unwrap_or_else(|| step(&joined(&commands), &folder, file)),
        None => step(&by_make(&rule, &target), &folder, file),
    };
    let needs = rule.prerequisites.iter().map(|name| within(&folder, name)).collect();
    Some(Maker { entry, source: source.clone(), line: rule.line, code: rule.text, makes: vec![file.clone()], needs })
}

fn from_folder(folder: &FileName, file: &FileName) -> PathBuf {
    let shared = folder.path().iter().zip(file.path()).take_while(|(one, other)| one == other).count();
    folder.path().iter().skip(shared).map(|_| "..".as_ref()).chain(file.path().iter().skip(shared)).collect()
}

/// Without make's own marks, and without what only talks or satisfies make.
fn cleaned(commands: &[String]) -> Vec<String> {
    let clean = |command: &String| {
        let (_, marks, command) = regex_captures!(r"^([\s@+-]*)(.*?)\s*$", command)?;
        let is_idle = regex_is_match!(r"^(?:$|#|(?:echo|touch)\s[^>|;&]*$)", command);
        (!is_idle).then(|| if marks.contains('-') { format!("{command} || true") } else { command.to_owned() })
    };
    commands.iter().filter_map(clean).collect()
}

/// make gives each line a shell of its own, and stops at the first that fails.
fn joined(commands: &[String]) -> String {
    let apart = |command: &String| match regex_is_match!(r"\bcd\b|;|\|\|", command) {
        true => format!("({command})"),
        false => command.clone(),
    };
    Vec::from_iter(commands.iter().map(apart)).join(" && ")
}

/// Has make run just this recipe. Other entries see to the prerequisites.
fn by_make(rule: &Rule, target: &str) -> String {
    let old = rule.prerequisites.iter().map(|name| format!("-o {} ", shell_word(name)));
    format!("make -B {}{}", String::from_iter(old), shell_word(target))
}

/// If all that the recipe does is to run an R script. As a script, it is reused expression by expression.
fn script(commands: &[String], folder: &FileName, root: &Path) -> Option<Entry> {
    let [command] = commands else { return None };
    let (_, moved, command) = regex_captures!(r"^(?:cd\s+([\w./-]+)\s*(?:&&|;)\s*)?(.*)", command)?;
    let (_, program, path, words) = regex_captures!(
        r"^(Rscript|R\s+CMD\s+BATCH|R)(?:\s+(?:--[a-z-]+|-q))*\s+(?:(?:<|-f)\s*)?([\w./-]+\.[Rr])((?:\s+[\w./=,:+-]+)*)$",
        command
    )?;
    let folder = within(folder, moved);
    let args = words.split_whitespace().filter(|_| program == "Rscript").map(str::to_owned).collect();
    let path = within(&folder, path).0;
    let is_plain = (program != "R" || words.is_empty()) && root.join(&path).is_file();
    is_plain.then_some(Entry::Script(Script { path, folder: folder.0, args }))
}
