//! Installs our R package, for builds and for the console.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, io};

use crate::disk::{env_vars, missing, temporary_folder};
use crate::language::Reply;
use crate::language::embedded::{FILES, NAME};
use crate::model::{Diagnostic, Result};

/// Writes the package's source into `folder`. Each file appears whole, since another build may be reading it.
pub fn write_source(folder: &Path) -> io::Result<()> {
    ["R", "inst/rstudio", "man"].iter().try_for_each(|part| fs::create_dir_all(folder.join(part)))?;
    FILES.iter().try_for_each(|(name, text)| {
        let draft = tempfile::Builder::new().tempdir_in(folder.parent().unwrap_or(folder))?;
        fs::write(draft.path().join("file"), text)?;
        fs::rename(draft.path().join("file"), folder.join(name))
    })
}

/// Returns what the program printed.
fn run(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| Diagnostic::io("start", Path::new(command.get_program()), &error))?;
    if output.status.success() {
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    } else {
        Err(Diagnostic::new("R could not install the package").note(String::from_utf8_lossy(&output.stderr).trim()))
    }
}

fn install_with(r: &Path, library: &Path, flags: &[&str], binary: Option<&Path>) -> Result<()> {
    let scratch = temporary_folder()?;
    let source = scratch.path().join(NAME);
    let failed = |error| Diagnostic::io("write to", &source, &error);
    write_source(&source).map_err(failed)?;
    if let Some(binary) = binary {
        fs::write(source.join("inst/binary"), binary.as_os_str().as_bytes()).map_err(failed)?;
    }
    let mut command = Command::new(r);
    command.args(["--vanilla", "CMD", "INSTALL"]).args(flags).arg("-l").arg(library).arg(NAME);
    run(command.current_dir(scratch.path())).map(drop)
}

/// Makes the library that builds load the package from. It appears by rename, since parallel builds race for it.
pub(super) fn provide(r: &Path, library: &Path) -> Result<Reply> {
    let failed = |error| Diagnostic::io("write", library, &error);
    let draft = tempfile::tempdir_in(library.parent().unwrap_or(library)).map_err(failed)?;
    install_with(r, draft.path(), &["--no-docs", "--no-test-load"], None)?;
    fs::create_dir_all(library).map_err(failed)?;
    match fs::rename(draft.path().join(NAME), library.join(NAME)) {
        Err(error) if !library.join(NAME).join("DESCRIPTION").is_file() => Err(failed(error)),
        _ => Ok(Reply::Null),
    }
}

/// Prints R's folder of programs, and the library that `install.packages` would choose or offer to make.
const LOCATE: &str = r#"first <- .libPaths()[[1L]]
own <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), ":", fixed = TRUE)[[1L]][1L])
cat("", R.home("bin"), if (file.access(first, 2L) == 0L || is.na(own)) first else own, sep = "\n")"#;

/// Installs the package for use outside builds, and returns the library. R starts in `folder`, so that a project's
/// profile chooses the default one.
pub fn install(library: Option<&Path>, folder: &Path) -> Result<PathBuf> {
    let rscript = env_vars::find_program("Rscript").ok_or_else(missing::missing_r)?;
    let located = run(Command::new(rscript).args(["-e", &LOCATE.replace('\n', "; ")]).current_dir(folder))?;
    let mut lines = located.lines().rev().map(Path::new);
    let (Some(default), Some(programs)) = (lines.next(), lines.next()) else {
        return Err(Diagnostic::new("R did not say where its libraries are").note(located.trim()));
    };
    let library = folder.join(library.unwrap_or(default));
    fs::create_dir_all(&library).map_err(|error| {
        Diagnostic::io("make the library", &library, &error).hint("name another one with --library DIR")
    })?;
    install_with(&programs.join("R"), &library, &[], std::env::current_exe().ok().as_deref())?;
    Ok(library)
}
