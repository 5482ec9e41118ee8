//! The environment that Quarto gives to code, and the R and the Python that it would choose.

use std::collections::BTreeMap;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use orchestrate_store::Fingerprint;

use crate::disk::env_vars;
use crate::source::quarto::text_of;

pub(crate) struct Environment {
    pub variables: BTreeMap<OsString, OsString>,
    /// What Quarto tells code about its document, in the file that `QUARTO_EXECUTE_INFO` names.
    pub info: Option<Vec<u8>>,
}

impl Environment {
    pub(super) fn of(lines: &[OsString]) -> Self {
        let split = |line: &OsString| {
            let (name, value) = line.as_bytes().split_at(line.as_bytes().iter().position(|byte| *byte == b'=')?);
            Some((OsStr::from_bytes(name).to_owned(), OsStr::from_bytes(&value[1..]).to_owned()))
        };
        let variables: BTreeMap<_, _> = lines.iter().filter_map(split).collect();
        let info = variables.get(OsStr::new("QUARTO_EXECUTE_INFO")).and_then(|path| std::fs::read(path).ok());
        Self { variables, info }
    }

    /// As [`env_vars::fingerprint`]. Where only the name of a temporary file is given, that it is given is what counts.
    pub fn fingerprint(&self, name: &str) -> Fingerprint {
        match self.variables.get(OsStr::new(name)) {
            _ if name.ends_with('*') => env_vars::fingerprint(name),
            Some(_) if name == "QUARTO_EXECUTE_INFO" => Fingerprint::of(name),
            value => value.map_or(Fingerprint::ABSENT, |value| Fingerprint::of(value.as_bytes())),
        }
    }

    /// The variables that come from the project's `_environment` files. Quarto's own say where it is installed and which
    /// page it is on, and count only for code that asks for them.
    pub fn declared(&self) -> Vec<(String, Fingerprint)> {
        let is_quartos = |name: &str| name.starts_with("QUARTO_") || name.starts_with("DENO_");
        let is_incidental = |name: &str| env_vars::describes_surroundings(name) && !name.starts_with("R_");
        let others = self.variables.iter().filter(|(name, value)| env::var_os(name).as_ref() != Some(*value));
        let names =
            others.map(|(name, value)| (name.to_string_lossy().into_owned(), Fingerprint::of(value.as_bytes())));
        names.filter(|(name, _)| !is_quartos(name) && !is_incidental(name)).collect()
    }
}

/// A variable as Quarto would have it, had we not set it: ours, or else the project's.
pub(super) fn variable(name: &str, project: &Path) -> Option<OsString> {
    env::var_os(name).or_else(|| {
        let profiles = env::var("QUARTO_PROFILE").unwrap_or_default();
        let of_profiles = profiles.split([',', ' ']).map(|profile| format!("_environment-{profile}"));
        let mut files = ["_environment.local".into()].into_iter().chain(of_profiles).chain(["_environment".into()]);
        files.find_map(|file: String| assigned(&text_of(&project.join(file)), name).map(OsString::from))
    })
}

fn assigned(text: &str, name: &str) -> Option<String> {
    let lines = text.lines().filter_map(|line| line.trim().trim_start_matches("export ").split_once('='));
    let (_, value) = lines.rev().find(|(found, _)| found.trim() == name)?;
    let expand = |found: &regex::Captures| env::var(found[1].trim_matches(['{', '}'])).unwrap_or_default();
    let value = value.trim().trim_matches(['"', '\'']);
    Some(lazy_regex::regex!(r"\$(\{\w+\}|\w+)").replace_all(value, expand).into_owned())
}

pub(super) fn rscript(project: &Path) -> Option<PathBuf> {
    let chosen = variable("QUARTO_R", project).map(|path| project.join(path)).filter(|path| path.exists());
    let chosen = chosen.map(|path| if path.is_dir() { path.join("Rscript") } else { path.with_file_name("Rscript") });
    let of_home = || variable("R_HOME", project).map(|home| Path::new(&home).join("bin/Rscript"));
    chosen.or_else(of_home).filter(|path| path.is_file()).or_else(|| env_vars::find_program("Rscript"))
}

pub(crate) fn python(project: &Path) -> Option<PathBuf> {
    let chosen = variable("QUARTO_PYTHON", project).filter(|name| !name.is_empty()).and_then(|name| {
        let on_path = name.to_str().filter(|name| !name.contains('/')).and_then(env_vars::find_program);
        let path = on_path.unwrap_or_else(|| project.join(name));
        [path.join("python3"), path.join("python"), path].into_iter().find(|path| path.is_file())
    });
    let is_condas = |path: &PathBuf| path.ancestors().nth(2).is_some_and(|top| top.join("conda-meta/history").exists());
    chosen.or_else(|| env_vars::find_program("python").filter(is_condas)).or_else(|| env_vars::find_program("python3"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_may_name_its_own_python() {
        let text = "# QUARTO_PYTHON=no\nOTHER=1\nexport QUARTO_PYTHON = \".venv/bin/python\"\n";
        assert_eq!(assigned(text, "QUARTO_PYTHON").as_deref(), Some(".venv/bin/python"));
        assert_eq!(assigned(text, "QUARTO_R"), None);
    }

    #[test]
    fn only_the_projects_variables_count_for_all_code() {
        let lines = ["STUDY_ARM=b=c", "QUARTO_DOCUMENT_FILE=a.qmd", "DENO_NO_UPDATE_CHECK=1", "SHLVL=77"];
        let environment = Environment::of(&lines.map(OsString::from));
        assert_eq!(environment.declared(), [("STUDY_ARM".to_owned(), Fingerprint::of("b=c"))]);
        assert_eq!(environment.fingerprint("QUARTO_DOCUMENT_FILE"), Fingerprint::of("a.qmd"));
    }
}
