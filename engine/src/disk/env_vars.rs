//! The environment that the build was started in.

use std::collections::BTreeSet;
use std::env;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use lazy_regex::bytes_regex;
use orchestrate_store::{Digest, Fingerprint};

/// What R itself obeys as it starts. Other variables count only when code asks for them.
pub const OBEYED_BY_R: &[&str] = &["LANG", "LANGUAGE", "LC_*", "TZ", "TZDIR", "R_*", "_R_*", "HOME"];

/// Those that change results in a way that R's locale and options do not show.
pub const AFFECT_RESULTS: &[&str] = &["LANGUAGE", "TZ", "TZDIR", "_R_*"];

/// Says which shell, terminal, login or job this is. Left out when a program may have read any variable at all.
const VOLATILE: &[&str] = &[
    "_", "COLORTERM", "COLUMNS", "DBUS_*", "DISPLAY", "GITHUB_*", "GNOME_*", "GPG_*", "INVOCATION_ID", "ITERM_*",
    "JOURNAL_STREAM", "KITTY_*", "KONSOLE_*", "LINES", "LS_COLORS", "MAKEFLAGS", "MAKELEVEL", "MFLAGS", "OLDPWD",
    "ORCHESTRATE_*", "PS1", "PWD", "RUNNER_*", "SESSION_MANAGER", "SHLVL", "SLURM*", "SSH_*", "STY", "SYSTEMD_*",
    "TERM*", "TMUX*", "VSCODE_*", "VTE_*", "WAYLAND_*", "WINDOW*", "WT_*", "XAUTHORITY", "XDG_SESSION_*", "XDG_VTNR",
];

pub fn matches(pattern: &str, name: &[u8]) -> bool {
    pattern.strip_suffix('*').map_or(name == pattern.as_bytes(), |prefix| name.starts_with(prefix.as_bytes()))
}

/// Of one variable, of those with a prefix (`LC_*`), or of all (`*`). Values are never stored, only this.
pub fn fingerprint(pattern: &str) -> Fingerprint {
    if !pattern.ends_with('*') {
        let valid = !pattern.is_empty() && !pattern.contains(['=', '\0']);
        let value = valid.then(|| env::var_os(pattern)).flatten();
        return value.map_or(Fingerprint::ABSENT, |value| Fingerprint::of(value.as_bytes()));
    }
    let wanted = |name: &[u8]| matches(pattern, name) && !is_volatile(name);
    let mut found: Vec<_> = env::vars_os().filter(|(name, _)| wanted(name.as_bytes())).collect();
    found.sort();
    let texts = found.iter().flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]);
    Digest::new("environment").texts(texts).finish()
}

/// The variables that programs may have read. We cannot see them ask, so we take the usual ones, and each word in
/// their commands and scripts that is written like a variable. `all` says that one of them lists its environment.
pub fn asked_by_programs(texts: impl Iterator<Item = Vec<u8>>, all: bool) -> BTreeSet<String> {
    let variable = bytes_regex!(
        r#"(?i:\$\{?|(?:environ|getenv|env)(?:\.get)?[\[({.]\s*["']?)([A-Za-z_]\w*)|["']([A-Z][A-Z0-9_]+)["']"#
    );
    let usual =
        ["PATH", "LANG", "LC_*", "TZ", "PYTHON*", "PERL*", "JULIA*", "OMP_*", "PG*", "CONDA_PREFIX", "VIRTUAL_ENV"];
    let mut names: BTreeSet<String> = usual.into_iter().chain(all.then_some("*")).map(str::to_owned).collect();
    for text in texts {
        let found = variable.captures_iter(&text).filter_map(|found| Some(found.get(1).or(found.get(2))?.as_bytes()));
        names.extend(found.filter(|name| !is_volatile(name)).map(|name| String::from_utf8_lossy(name).into_owned()));
    }
    names
}

/// Whether the variable says who is working, where and with what editor. Packages look at these as they load.
pub fn describes_surroundings(name: &str) -> bool {
    let patterns = [
        "CI", "EMACS", "INSIDE_EMACS", "HOME", "LOGNAME", "NO_COLOR", "PATH", "POSITRON*", "R_LIBS*", "RSTUDIO*",
        "TMPDIR", "USER", "XDG_*",
    ];
    is_volatile(name.as_bytes()) || patterns.iter().any(|pattern| matches(pattern, name.as_bytes()))
}

fn is_volatile(name: &[u8]) -> bool {
    VOLATILE.iter().any(|volatile| matches(volatile, name))
}

pub fn is_on_path(folder: &Path) -> bool {
    static FOLDERS: LazyLock<Vec<PathBuf>> =
        LazyLock::new(|| env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect());
    FOLDERS.iter().any(|known| known == folder)
}

pub fn find_program(name: &str) -> Option<PathBuf> {
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0);
    env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(name)).find(is_program)
}
