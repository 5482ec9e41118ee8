//! The names, folders and environment that every process of one LaTeX run shares.
//!
//! latexmk pastes names into shell commands and TeX reads them as TeX, so neither is given a name that is not plain:
//! a symbolic link stands in for such a file, and a temporary folder for such a scratch folder.

use std::ffi::OsString;
use std::os::unix::fs::symlink;
use std::path::{Component, Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::{env, fs, io};

use lazy_regex::regex_is_match;
use tempfile::TempDir;

use super::{Execute, Problem, read, synctex};

/// Understood by every engine, and by latexmk, which passes them on.
const ENGINE_OPTIONS: [&str; 3] = ["-interaction=nonstopmode", "-halt-on-error", "-file-line-error"];

const STAND_IN: &str = "orchestrate-document";

/// How a process ended, and what it printed.
pub type Exit = (ExitStatus, String);

pub struct Job {
    pub tex: PathBuf,
    /// TeX's `\jobname`.
    pub name: String,
    /// A plain path to the `.tex` file.
    pub input: String,
    /// Where the run writes.
    pub scratch: PathBuf,
    /// The same, as text.
    pub out: String,
    pub folder: PathBuf,
    r_share: Option<PathBuf>,
    /// LaTeX is given no folders to search beyond its own. It lists each for every file that it looks for.
    pub searches_little: bool,
    pub synctex: bool,
    /// Keeps the folder that stands in for the caller's.
    _temporary: Option<TempDir>,
}

impl Job {
    pub fn prepare(tex: &Path, r_share: Option<&Path>, scratch: &Path) -> io::Result<Self> {
        fs::metadata(tex)?;
        fs::create_dir_all(scratch)?;
        // latexmk resolves links in the name of its output folder, so it is the real name that must be plain.
        let mut scratch = scratch.canonicalize()?;
        let mut temporary = None;
        if plain(&scratch).is_none() {
            let parent = env::temp_dir().canonicalize().ok().filter(|folder| plain(folder).is_some());
            let folder = TempDir::with_prefix_in("orchestrate-latex", parent.unwrap_or("/tmp".into()))?;
            scratch = temporary.insert(folder).path().canonicalize()?;
        }
        let out = scratch.to_string_lossy().into_owned();
        let own_name = tex.file_name().and_then(|name| plain(name.as_ref())?.strip_suffix(".tex"));
        let (name, input) = match own_name.filter(|name| !name.starts_with(['-', '.'])) {
            Some(name) => (name, format!("{name}.tex")),
            None => {
                let link = format!("{out}/{STAND_IN}.tex");
                if fs::symlink_metadata(&link).is_ok() {
                    fs::remove_file(&link)?;
                }
                symlink(tex, &link)?;
                (STAND_IN, link)
            }
        };
        Ok(Self {
            tex: tex.to_owned(),
            name: name.to_owned(),
            input,
            out,
            scratch,
            folder: tex.parent().unwrap_or(tex).to_owned(),
            r_share: r_share.map(Path::to_owned),
            searches_little: false,
            synctex: false,
            _temporary: temporary,
        })
    }

    /// Has the processes run in another folder than the file's own.
    pub fn move_to(&mut self, folder: &Path) {
        if self.name != STAND_IN {
            self.input = self.tex.to_string_lossy().into_owned();
        }
        folder.clone_into(&mut self.folder);
    }

    /// The file with this extension that the run writes.
    pub fn output(&self, extension: &str) -> PathBuf {
        self.scratch.join(format!("{}.{extension}", self.name))
    }

    pub fn engine_options(&self) -> impl Iterator<Item = &'static str> {
        ENGINE_OPTIONS.into_iter().chain(self.synctex.then_some(synctex::OPTION))
    }

    /// The files that the run has written, by their names in its scratch folder.
    pub fn written(&self) -> Vec<PathBuf> {
        let entries = ignore::WalkBuilder::new(&self.scratch).standard_filters(false).build().flatten();
        let files = entries.filter(|entry| entry.file_type().is_some_and(|kind| kind.is_file()));
        files.filter_map(|entry| Some(entry.path().strip_prefix(&self.scratch).ok()?.to_owned())).collect()
    }

    /// What one of those would be called if nothing stood in for the `.tex` file.
    pub fn real_name(&self, name: &Path) -> PathBuf {
        let Some(rest) = name.to_str().and_then(|name| name.strip_prefix(STAND_IN)) else { return name.to_owned() };
        OsString::from_iter([self.tex.file_stem().unwrap_or_default(), rest.as_ref()]).into()
    }

    /// The file that a log calls `name`, if there is one.
    pub fn resolve(&self, name: &str) -> Option<PathBuf> {
        let name = name.trim_matches('"');
        let path = match name.strip_prefix(&self.out).and_then(|rest| rest.strip_prefix('/')) {
            _ if name == self.input => self.tex.clone(),
            Some(rest) => self.scratch.join(rest),
            None => self.folder.join(name.trim_start_matches("./")),
        };
        path.is_file().then_some(path)
    }

    /// Runs a command that typesets. `\include{part/one}` writes `part/one.aux` and TeX makes no folders, so this
    /// makes each one that it asks for and tries again.
    pub fn typeset(&self, execute: &mut Execute<'_>, command: impl Fn() -> Command) -> Result<Exit, Problem> {
        loop {
            let (status, output) = run(execute, command())?;
            let wanted = wanted_folder(&read(&self.output("log"))).map(|folder| self.scratch.join(folder));
            let made_folder = wanted.is_some_and(|folder| !folder.exists() && fs::create_dir_all(folder).is_ok());
            if status.success() || !made_folder {
                return Ok((status, output));
            }
        }
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder).stdin(Stdio::null());
        // BibTeX and makeindex write to an absolute path only if it lies under this one.
        command.env("TEXMFOUTPUT", &self.out);
        // So that logs are not wrapped. BibTeX 0.99e stops at once if this is larger than its buffer of 20,000.
        command.env("max_print_line", "10000");
        let r_folders = [("TEXINPUTS", "tex/latex"), ("BIBINPUTS", "bibtex/bib"), ("BSTINPUTS", "bibtex/bst")];
        for (variable, r_folder) in r_folders.into_iter().skip(usize::from(self.searches_little)) {
            // The document may write a `.bib` of its own, with `filecontents`.
            let mut folders = vec![PathBuf::from(&self.out)];
            folders.extend(self.r_share.iter().map(|share| share.join("texmf").join(r_folder)));
            command.env(variable, search_path(env::var_os(variable), &folders));
        }
        command
    }
}

pub fn run(execute: &mut Execute<'_>, command: Command) -> Result<Exit, Problem> {
    let program = command.get_program().to_string_lossy().into_owned();
    execute(command).map_err(|error| Problem::new(format!("cannot run {program}: {error}")))
}

fn wanted_folder(log: &str) -> Option<&Path> {
    let (name, _) = log.split_once("I can't write on file `")?.1.split_once("'.")?;
    let folder = Path::new(name.trim_matches('"')).parent()?;
    folder.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)).then_some(folder)
}

/// The user's own folders, the document's, `folders`, and then the system's, for which the empty last entry stands.
fn search_path(own: Option<OsString>, folders: &[PathBuf]) -> OsString {
    let mut path = own.unwrap_or_default();
    path.push(if path.is_empty() { ".:" } else { ":.:" });
    for folder in folders {
        path.push(folder);
        path.push(":");
    }
    path
}

/// Hidden folders are not plain either: BibTeX may refuse to write in them.
fn plain(path: &Path) -> Option<&str> {
    path.to_str().filter(|text| !text.contains("/.") && regex_is_match!("^[A-Za-z0-9/._-]*$", text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_search_path_comes_first() {
        assert_eq!(search_path(Some("styles//".into()), &["/r".into()]), "styles//:.:/r:");
        assert_eq!(search_path(None, &["/r".into()]), ".:/r:");
    }
}
