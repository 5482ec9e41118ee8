//! Looks for R, its packages and the other programs that a build runs.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Stdio};

use super::needs::{Need, Needs};
use super::{Finding, Health};
use crate::disk::env_vars::find_program;
use crate::disk::missing;
use crate::source::Workspace;

/// Prints the versions of R and of the packages in its arguments. A profile may print too, hence the tag.
const VERSIONS: &str = "for (p in c('base', commandArgs(TRUE))) cat('', 'orchestrate-found', p, \
                        tryCatch(format(utils::packageVersion(p)), error = function(e) '-'), '', fill = 1000)";

/// Words that start a command and are no program.
const SHELL_WORDS: &[&str] = &[
    ".", ":", "case", "cd", "command", "eval", "exec", "exit", "export", "for", "if", "set", "trap", "umask", "until",
    "while",
];

fn absent(topic: &str, need: Option<&Need>, advice: Option<String>) -> Finding {
    let Some(Need { unit, without }) = need else {
        return Finding::new(topic, Health::Unused, "not installed, and not needed here");
    };
    let needs = if *without == Health::Missing { "needs" } else { "may need" };
    Finding::new(topic, *without, format!("not installed, and {unit} {needs} it")).advise(advice)
}

fn output(command: &mut Command) -> Result<String, String> {
    let output = command.stdin(Stdio::null()).output().map_err(|error| error.to_string())?;
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

pub(super) fn r(needs: &Needs, root: &Path) -> Vec<Finding> {
    let Some(rscript) = find_program("Rscript") else {
        return vec![absent("R", needs.r.as_ref(), missing::missing_r().hint)];
    };
    let only_root = BTreeMap::from([(root.to_owned(), BTreeMap::new())]);
    let mut findings: Vec<Finding> = Vec::new();
    for (folder, packages) in if needs.packages.is_empty() { &only_root } else { &needs.packages } {
        let asked = output(Command::new(&rscript).args(["-e", VERSIONS]).args(packages.keys()).current_dir(folder));
        if let Err(problem) = &asked {
            let health = needs.r.as_ref().map_or(Health::Limited, |need| need.without);
            let text = format!("does not start: {}", problem.lines().next().unwrap_or_default());
            let advice = format!("run `Rscript -e 1` in {}, and check the .Rprofile", folder.display());
            findings.push(Finding::new("R", health, text).advise(Some(advice)));
        }
        for (_, line) in asked.unwrap_or_default().lines().filter_map(|line| line.split_once("orchestrate-found ")) {
            let finding = match line.trim().split_once(' ').unwrap_or_default() {
                ("base", version) => Finding::new("R", Health::Good, format!("{version}, {}", rscript.display())),
                (name, "-") => absent(name, packages.get(name), Some(missing::package_advice(name))),
                (name, version) => Finding::new(name, Health::Good, version),
            };
            if !findings.iter().any(|known| (&known.topic, &known.text) == (&finding.topic, &finding.text)) {
                findings.push(finding);
            }
        }
    }
    findings
}

pub(super) fn pandoc(needs: &Needs) -> Finding {
    // rmarkdown also uses the copy that comes with RStudio.
    let bundled = std::env::var_os("RSTUDIO_PANDOC").map(|folder| Path::new(&folder).join("pandoc"));
    let found = bundled.into_iter().chain(find_program("pandoc")).find_map(|path| {
        let text = output(Command::new(&path).arg("--version")).ok()?;
        Some(format!("{}, {}", text.split_whitespace().nth(1)?, path.display()))
    });
    let missing = || absent("pandoc", needs.pandoc.as_ref(), missing::missing_pandoc().hint);
    found.map_or_else(missing, |text| Finding::new("pandoc", Health::Good, text))
}

pub(super) fn quarto(needs: &Needs) -> Finding {
    let advice = missing::missing_quarto().hint;
    let Some(path) = find_program("quarto") else { return absent("Quarto", needs.quarto.as_ref(), advice) };
    match output(Command::new(&path).arg("--version")) {
        Ok(version) => Finding::new("Quarto", Health::Good, format!("{version}, {}", path.display())),
        Err(problem) => {
            let health = needs.quarto.as_ref().map_or(Health::Unused, |need| need.without);
            let text = format!("does not start: {}", problem.lines().next().unwrap_or_default());
            Finding::new("Quarto", health, text).advise(advice)
        }
    }
}

/// `None` where no page has a use for it.
pub(super) fn jupyter(needs: &Needs) -> Option<Finding> {
    let (need, project) = needs.jupyter.as_ref()?;
    let python = crate::render::quarto::python(project);
    let code = "import nbclient, nbformat, yaml, jupyter_core; print(jupyter_core.__version__)";
    let found = python.as_ref().and_then(|path| Some((output(Command::new(path).args(["-c", code])).ok()?, path)));
    let python = python.as_deref().unwrap_or("python3".as_ref()).display();
    let advice = format!("install it with `{python} -m pip install jupyter`, or name another Python in QUARTO_PYTHON");
    Some(match found {
        Some((version, path)) => Finding::new("Jupyter", Health::Good, format!("{version}, {}", path.display())),
        None => absent("Jupyter", Some(need), Some(advice)),
    })
}

pub(super) fn latex(needs: &Needs) -> Finding {
    let programs = ["pdflatex", "xelatex", "lualatex", "latexmk"];
    let found: Vec<_> = programs.into_iter().filter(|name| find_program(name).is_some()).collect();
    let advice = missing::missing_latex("").hint;
    match (found.as_slice(), &needs.latex) {
        ([] | ["latexmk"], Some(Need { unit, without: Health::Limited })) => {
            Finding::new("LaTeX", Health::Limited, format!("not installed, so {unit} stops at its .tex")).advise(advice)
        }
        ([] | ["latexmk"], need) => absent("LaTeX", need.as_ref(), advice),
        _ => Finding::new("LaTeX", Health::Good, found.join(", ")),
    }
}

/// The programs that steps start with and that are not on the PATH.
pub(super) fn of_steps(workspace: &Workspace) -> impl Iterator<Item = Finding> {
    workspace.config.steps.iter().filter_map(|step| {
        let word = step.run.split_whitespace().next().filter(|word| !SHELL_WORDS.contains(word))?;
        let is_plain = word.chars().all(|letter| letter.is_alphanumeric() || "._-+".contains(letter));
        let need = Need { unit: format!("the step `{}`", step.name), without: Health::Missing };
        let advice = Some("install it, or put its folder on the PATH".into());
        (is_plain && find_program(word).is_none()).then(|| absent(word, Some(&need), advice))
    })
}
