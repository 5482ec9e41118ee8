//! A workspace in a temporary folder.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use tempfile::TempDir;

use crate::{Flavour, Paper, Run};

/// The binary that `cargo build -p orchestrate` makes, beside this test's own folder.
pub fn binary() -> PathBuf {
    let test = std::env::current_exe().unwrap();
    let path = test.ancestors().nth(2).unwrap().join("orchestrate");
    assert!(path.is_file(), "run `cargo build -p orchestrate` first, or use scripts/test");
    path
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub struct Sandbox {
    folder: TempDir,
    root: Mutex<PathBuf>,
    /// What the test wrote, as opposed to a build.
    pub(crate) sources: Mutex<BTreeMap<String, Vec<u8>>>,
    pub(crate) environment: Mutex<BTreeMap<String, String>>,
    pub(crate) flavour: Option<Flavour>,
}

impl Default for Sandbox {
    fn default() -> Self {
        Self::new()
    }
}

impl Sandbox {
    /// An empty workspace, but for a config that ignores the tests' logs.
    pub fn new() -> Self {
        let folder = tempfile::Builder::new().prefix("sandbox-").tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap().join("work");
        let sandbox = Self {
            folder,
            root: Mutex::new(root),
            sources: Mutex::default(),
            environment: Mutex::default(),
            flavour: None,
        };
        sandbox.config("").count_starts_of_r();
        sandbox
    }

    /// A workspace that holds `paper`. Its builds stop where that flavour's own tool does.
    pub fn with(paper: &Paper) -> Self {
        let sandbox = Self { flavour: Some(paper.flavour), ..Self::new() };
        sandbox.file(paper.flavour.source(), paper.text());
        sandbox
    }

    /// A copy of the sources in a folder of `examples/`.
    pub fn example(name: &str) -> Self {
        let (sandbox, folder) = (Self::new(), repository().join("examples").join(name));
        let listing = Command::new("git")
            .args(["ls-files", "-z", "-co", "--exclude-standard"])
            .current_dir(&folder)
            .output()
            .unwrap();
        for name in String::from_utf8(listing.stdout).unwrap().split_terminator('\0') {
            let bytes = fs::read(folder.join(name)).unwrap();
            match name {
                "orchestrate.yaml" => sandbox.config(std::str::from_utf8(&bytes).unwrap()),
                _ => sandbox.file(name, bytes),
            };
        }
        sandbox
    }

    /// Puts an `Rscript` first on the PATH that logs each call.
    fn count_starts_of_r(&self) {
        let path = std::env::var("PATH").unwrap();
        let real = std::env::split_paths(&path).map(|folder| folder.join("Rscript")).find(|path| path.is_file());
        let (real, shim) = (real.expect("the tests need R: run scripts/setup test"), self.outside("bin/Rscript"));
        fs::create_dir(self.outside("bin")).unwrap();
        fs::write(
            &shim,
            format!(
                "#!/bin/sh\necho R >> '{}'\nexec '{}' \"$@\"\n",
                self.outside("starts.log").display(),
                real.display()
            ),
        )
        .unwrap();
        fs::set_permissions(&shim, fs::Permissions::from_mode(0o755)).unwrap();
        self.env("PATH", &format!("{}:{path}", self.outside("bin").display())).env("LC_ALL", "C.UTF-8");
    }

    pub fn root(&self) -> PathBuf {
        self.root.lock().unwrap().clone()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    /// A path beside the workspace, which goes when the sandbox does.
    pub fn outside(&self, name: &str) -> PathBuf {
        self.folder.path().canonicalize().unwrap().join(name)
    }

    pub fn config(&self, yaml: &str) -> &Self {
        self.file("orchestrate.yaml", format!("ignore: ['**/runs.log', '**/starts.log']\n{yaml}"))
    }

    pub fn env(&self, name: &str, value: &str) -> &Self {
        self.environment.lock().unwrap().insert(name.into(), value.into());
        self
    }

    /// Writes a source.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, &content).unwrap();
        self.sources.lock().unwrap().insert(name.into(), content.as_ref().to_vec());
        self
    }

    /// Replaces text that occurs exactly once in a source.
    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) -> &Self {
        let text = self.read(name);
        assert_eq!(text.matches(old).count(), 1, "{old:?} must occur once in {name}");
        self.file(name, text.replace(old, new))
    }

    /// As [`Sandbox::edit`], in the paper.
    #[track_caller]
    pub fn revise(&self, old: &str, new: &str) -> &Self {
        self.edit(self.flavour.expect("the sandbox has no paper").source(), old, new)
    }

    /// Removes a source, an output or a folder.
    pub fn remove(&self, name: &str) -> &Self {
        let path = self.path(name);
        if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
        self.sources.lock().unwrap().remove(name);
        self
    }

    /// Renames the workspace's folder.
    pub fn move_to(&self, name: &str) -> &Self {
        fs::rename(self.root(), self.outside(name)).unwrap();
        *self.root.lock().unwrap() = self.outside(name);
        self
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}")))
            .into_owned()
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    /// A program set up to run in the workspace.
    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.root()).envs(self.environment.lock().unwrap().iter()).stdin(Stdio::null());
        command
    }

    /// The binary, for a test that starts and stops it by itself.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program(binary());
        command.args(arguments);
        command
    }

    /// Runs the binary, whatever comes of it.
    pub fn run(&self, arguments: &[&str]) -> Run<'_> {
        Run::of(self, self.command(arguments).output().unwrap())
    }

    /// Runs `build --json` with more arguments, whatever comes of it.
    pub fn try_build(&self, arguments: &[&str]) -> Run<'_> {
        let weave_only = self.flavour.is_some_and(|flavour| flavour != Flavour::Render).then_some("--weave-only");
        self.run(
            &["build", "--json"].into_iter().chain(weave_only).chain(arguments.iter().copied()).collect::<Vec<_>>(),
        )
    }

    /// A build that must succeed.
    #[track_caller]
    pub fn build(&self) -> Run<'_> {
        self.try_build(&[]).exits(0)
    }

    /// Every file under the workspace, by its relative name.
    pub fn files(&self) -> BTreeMap<String, PathBuf> {
        crate::native::files_under(&self.root())
    }
}
