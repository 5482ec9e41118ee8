//! Reads the rules of a Makefile, as far as that takes no more than its variables. Even `make -n` runs commands.

use std::collections::HashMap;
use std::path::Path;

use lazy_regex::{regex, regex_captures, regex_is_match};

/// Past these, variables refer to themselves or multiply.
const DEEPEST: usize = 8;
const LONGEST: usize = 4096;

pub(super) fn is_named_so(path: &Path) -> bool {
    ["Makefile", "makefile", "GNUmakefile"].iter().any(|name| path.ends_with(name))
}

#[derive(Default)]
pub(super) struct Makefile {
    /// `None` where only make can tell the value.
    variables: HashMap<String, Option<String>>,
    rules: Vec<Written>,
    /// It includes others, or chooses how commands are run.
    has_settings: bool,
}

struct Written {
    line: usize,
    text: String,
    targets: String,
    /// That of a static pattern rule.
    pattern: Option<String>,
    prerequisites: String,
    recipe: Vec<String>,
    is_conditional: bool,
}

/// A rule as it applies to one target.
#[derive(Debug, PartialEq)]
pub(super) struct Rule {
    pub line: usize,
    pub text: String,
    pub prerequisites: Vec<String>,
    /// `None` where only make can tell.
    pub commands: Option<Vec<String>>,
}

/// The lines with their numbers, each joined to those that continue it.
fn whole_lines(text: &str) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        match lines.last_mut().filter(|(_, last)| last.ends_with('\\')) {
            Some((_, last)) => *last = format!("{} {}", last[..last.len() - 1].trim_end(), line.trim_start()),
            None => lines.push((number, line.to_owned())),
        }
    }
    lines
}

impl Makefile {
    pub fn parse(text: &str) -> Self {
        let (mut makefile, mut conditions, mut in_rule, mut in_define) = (Self::default(), 0_usize, false, false);
        for (line, text) in whole_lines(text) {
            let code = text.split('#').next().unwrap_or_default().trim();
            let (word, rest) = code.split_once([' ', '\t', '(']).unwrap_or((code, ""));
            if in_define {
                in_define = word != "endef";
            } else if let Some((command, rule)) =
                text.strip_prefix('\t').zip(makefile.rules.last_mut().filter(|_| in_rule))
            {
                rule.recipe.push(command.to_owned());
                rule.is_conditional |= conditions > 0;
            } else if ["ifeq", "ifneq", "ifdef", "ifndef"].contains(&word) {
                conditions += 1;
            } else if word == "endif" {
                conditions = conditions.saturating_sub(1);
            } else if word == "define" {
                (in_define, in_rule) = (true, false);
                makefile.variables.insert(rest.trim_matches([' ', '=', ':']).to_owned(), None);
            } else if !code.is_empty() && word != "else" {
                makefile.has_settings |= regex_is_match!(r"^(?:-?include|export|SHELL|\.ONESHELL|VPATH|vpath)\b", code);
                in_rule = !makefile.assign(code, conditions > 0) && makefile.add_rule(line, code);
            }
        }
        makefile
    }

    fn assign(&mut self, code: &str, is_conditional: bool) -> bool {
        let assignment = regex_captures!(r"^(?:(?:export|override)\s+)?([\w.-]+)\s*(:{0,3}|[?+!])=\s*(.*)", code);
        let Some((_, name, operator, value)) = assignment else { return false };
        let value = match (operator, self.variables.get(name)) {
            _ if is_conditional || operator == "!" => None,
            ("?", Some(earlier)) => earlier.clone(),
            ("+", Some(earlier)) => earlier.as_ref().map(|earlier| format!("{earlier} {value}")),
            _ if operator.starts_with(':') => self.expand(value, &|_| None, 0).map(|text| text.replace('$', "$$")),
            _ => Some(value.to_owned()),
        };
        self.variables.insert(name.to_owned(), value);
        true
    }

    fn add_rule(&mut self, line: usize, code: &str) -> bool {
        let (head, command) = code.split_once(';').map_or((code, None), |(head, command)| (head, Some(command)));
        let rule = regex_captures!(r"^((?:[^:$]|\$[({][^)}]*[)}])+?)\s*&?::?(?:\s*(\S*%\S*)\s*:)?(.*)", head);
        let Some((_, targets, pattern, prerequisites)) = rule else { return false };
        // A variable for these targets alone.
        if let Some((_, name)) = regex_captures!(r"^\s*([\w.-]+)\s*[:?+]?=", prerequisites) {
            self.variables.insert(name.to_owned(), None);
            return false;
        }
        self.rules.push(Written {
            line,
            text: code.to_owned(),
            targets: targets.to_owned(),
            pattern: Some(pattern.to_owned()).filter(|pattern| !pattern.is_empty()),
            prerequisites: prerequisites.to_owned(),
            recipe: command.map(str::to_owned).into_iter().collect(),
            is_conditional: false,
        });
        true
    }

    /// `None` if it takes a function, or a variable that we cannot tell.
    fn expand(&self, text: &str, automatic: &dyn Fn(&str) -> Option<String>, depth: usize) -> Option<String> {
        let (mut result, mut from) = (String::new(), 0);
        for found in regex!(r"\$(?:\(([^()]*)\)|\{([^{}]*)\}|(.))").captures_iter(text) {
            let (whole, [name]) = (found.get(0)?, found.extract::<1>().1);
            let value = match self.variables.get(name) {
                _ if name == "$" => name.to_owned(),
                Some(value) => self.expand(value.as_ref().filter(|_| depth < DEEPEST)?, automatic, depth + 1)?,
                None => automatic(name)?,
            };
            result.extend([&text[from..whole.start()], &value]);
            from = Some(whole.end()).filter(|_| result.len() < LONGEST)?;
        }
        Some(result + &text[from..])
    }

    /// Those that can be told.
    fn words(&self, text: &str) -> Vec<String> {
        let words = regex!(r"(?:\$\((?:[^()]|\([^()]*\))*\)|\S)+").find_iter(text);
        let expanded = words.filter_map(|word| self.expand(word.as_str(), &|_| None, 0));
        expanded.flat_map(|text| Vec::from_iter(text.split_whitespace().map(str::to_owned))).collect()
    }

    /// The rule with a recipe that makes `target`. One by a pattern needs prerequisites that `exist` or can be made.
    pub fn rule_for(&self, target: &str, exists: &dyn Fn(&str) -> bool) -> Option<Rule> {
        self.search(target, exists, 0)
    }

    fn search(&self, target: &str, exists: &dyn Fn(&str) -> bool, depth: usize) -> Option<Rule> {
        let stem_by = |pattern: &str| {
            let (start, end) = pattern.split_once('%')?;
            Some(target.strip_prefix(start)?.strip_suffix(end)?.to_owned()).filter(|stem| !stem.is_empty())
        };
        let names_it =
            |rule: &&Written| self.words(&rule.targets).iter().any(|it| it.trim_start_matches("./") == target);
        let with_recipes = || self.rules.iter().filter(|rule| !rule.recipe.is_empty());
        let explicit = with_recipes().rfind(names_it);
        let explicit = explicit.map(|rule| (rule, rule.pattern.as_deref().and_then(stem_by)));
        let can_make = |name: &str| exists(name) || (depth < 2 && self.search(name, exists, depth + 1).is_some());
        let (rule, stem) = explicit.or_else(|| {
            with_recipes().find_map(|rule| {
                let stem = self.words(&rule.targets).iter().filter(|it| *it != "%").find_map(|it| stem_by(it))?;
                let needed = self.words(&rule.prerequisites);
                needed
                    .iter()
                    .all(|name| name == "|" || can_make(&name.replacen('%', &stem, 1)))
                    .then_some((rule, Some(stem)))
            })
        })?;
        let others = self.rules.iter().filter(|other| other.recipe.is_empty()).filter(names_it);
        let written = Vec::from_iter([rule].into_iter().chain(others).map(|rule| rule.prerequisites.as_str()));
        let ordinary = written.iter().flat_map(|text| self.words(text.split('|').next().unwrap_or_default()));
        let prerequisites = Vec::from_iter(ordinary.map(|name| name.replacen('%', stem.as_deref().unwrap_or("%"), 1)));
        let are_known = written.iter().all(|text| self.expand(text, &|_| None, 0).is_some());
        let automatic = |name: &str| automatic(name, target, are_known.then_some(&prerequisites), stem.as_deref());
        let commands = rule.recipe.iter().map(|command| self.expand(command, &automatic, 0));
        let commands = commands.collect::<Option<_>>().filter(|_| !self.has_settings && !rule.is_conditional);
        Some(Rule { line: rule.line, text: rule.text.clone(), prerequisites, commands })
    }
}

/// The value of `$@` and its kin.
fn automatic(name: &str, target: &str, prerequisites: Option<&Vec<String>>, stem: Option<&str>) -> Option<String> {
    let (_, letter, part) = regex_captures!(r"^([@<^+?*])([DF]?)$", name)?;
    let paths = match letter {
        "@" => vec![target],
        "*" => vec![stem?],
        _ => prerequisites?.iter().take(if letter == "<" { 1 } else { usize::MAX }).map(String::as_str).collect(),
    };
    let parts = paths.into_iter().map(|path| match (part, path.rsplit_once('/').unwrap_or((".", path))) {
        ("D", (folder, _)) => folder,
        ("F", (_, file)) => file,
        _ => path,
    });
    Some(Vec::from_iter(parts).join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_given_only_where_they_are_sure() {
        let cases = [
            ("d/a.csv: x.py r.csv\n\tpy $< \\\n\t  $(@F) $^ $$HOME", Some("py x.py a.csv x.py r.csv $HOME")),
            ("D := d\nP = py\nP += -u\n$(D)/a.csv b: x.py ; ${P} $< # why", Some("py -u x.py")),
            ("d/%.csv: none/%.x\n\tno\nd/%.csv: raw/%.txt | d\n\tgo $^ $*", Some("go raw/a.txt a")),
            ("ALL = d/a.csv\n$(ALL): d/%.csv: raw/%.txt\n\tgo $<", Some("go raw/a.txt")),
            ("d/a.csv: $(wildcard raw/*)\n\tcat $^", None),
            ("A = $(A) $(A)\nd/a.csv:\n\tgo $(A)", None),
            ("ifdef X\nP = a\nelse\nP = b\nendif\nd/a.csv:\n\t$(P)", None),
            ("export KEY = 1\nd/a.csv:\n\tgo", None),
        ];
        for (text, expected) in cases {
            let rule = Makefile::parse(text).rule_for("d/a.csv", &|name| !name.starts_with("none")).expect(text);
            assert_eq!(
                rule.commands.map(|commands| commands.concat().trim().to_owned()).as_deref(),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn a_target_without_a_recipe_has_no_rule() {
        let makefile = Makefile::parse("all: a.csv\n\tgo\na.csv: b\ndefine X\na.csv:\n\tgo\nendef\n%:\n\tany");
        assert_eq!(makefile.rule_for("a.csv", &|_| true), None);
    }
}
