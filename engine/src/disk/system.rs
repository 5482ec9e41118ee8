//! Tells the system's own files, which are not tracked one by one, from the data that people keep among them.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crate::model::below;

/// The folders that hold installed software, and the state of the running system.
const FOLDERS: &[&str] = &[
    "/bin", "/dev", "/etc", "/lib", "/lib32", "/lib64", "/nix/store", "/proc", "/run", "/sbin", "/snap", "/sys",
    "/usr", "/var/cache", "/var/lib", "/var/run", "/Library", "/System", "/opt/homebrew",
];

const INSTALLED: &str = "bin etc games include lib lib32 lib64 libexec libx32 man sbin share";
const RUNNING: &str = "NetworkManager WSL blkid booted-system current-system dbus lock munge nscd opengl-driver \
                       resolvconf shm systemd udev utmp wrappers";

/// The places in those folders where anyone may keep data, each with the entries that are the system's all the same.
/// An entry that is missing here is tracked, which can only cost time. The first place that fits decides.
const SHARED: &[(&str, &[&str])] = &[
    ("/dev/shm", &[]),
    ("/run/shm", &[]),
    ("/run", &[RUNNING]),
    ("/var/run", &[RUNNING]),
    ("/var/cache", &["apt fontconfig fonts ldconfig man nscd"]),
    ("/var/lib", &["apt dbus dpkg flatpak ghostscript rpm snapd sss systemd tex-common texmf"]),
    ("/usr/local/share", &["ca-certificates fonts locale man perl texmf"]),
    ("/usr/local", &[INSTALLED, "Caskroom Cellar Frameworks Homebrew cuda opt texlive"]),
    ("/usr", &[INSTALLED, "X11 X11R6"]),
    ("/System/Volumes/Data", &[]),
];

/// What a desktop session keeps in `/run/user/ID`.
const SESSION: &str = "at-spi bus dbus-1 dconf gnupg keyring pulse systemd";

/// The folders that are mounted inside the system's, as a container's volumes are.
static MOUNTS: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    volumes(&std::fs::read("/proc/self/mounts").unwrap_or_default()).filter(|it| it.is_dir()).collect()
});

fn volumes(table: &[u8]) -> impl Iterator<Item = PathBuf> {
    let places = table.split(|byte| *byte == b'\n').filter_map(|line| line.split(|byte| *byte == b' ').nth(1));
    places.map(unescape).filter(|place| {
        let depth = |folder: &str| below(place, folder.as_ref()).map_or(0, |inside| inside.iter().count());
        depth("/usr") > 1 || ["/etc", "/lib", "/var/cache", "/var/lib"].into_iter().any(|folder| depth(folder) > 0)
    })
}

/// The table has a backslash and three octal digits for a space or a backslash.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|byte| *byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(3)) {
        bytes.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

fn starts_with_any(path: &Path, lists: &[&str]) -> bool {
    let mut names = lists.iter().flat_map(|list| list.split_whitespace());
    path.iter().next().is_some_and(|first| names.any(|name| first.as_bytes() == name.as_bytes()))
}

pub(super) fn is_in_system_folder(path: &Path) -> bool {
    FOLDERS.iter().any(|folder| below(path, folder.as_ref()).is_some())
}

/// Programs and packages there count by their identity.
pub(crate) fn is_system(path: &Path) -> bool {
    is_in_system_folder(path) && (!may_be_data(path, &MOUNTS) || is_channel(path))
}

fn may_be_data(path: &Path, mounts: &[PathBuf]) -> bool {
    if let Some(inside) = below(path, "/run/user".as_ref()).or_else(|| below(path, "/var/run/user".as_ref())) {
        let mut parts = inside.iter();
        return parts.next().is_some() && !starts_with_any(parts.as_path(), &[SESSION]);
    }
    let shared = SHARED.iter().find_map(|(place, own)| Some((below(path, place.as_ref())?, own)));
    shared.is_some_and(|(inside, own)| !starts_with_any(inside, own))
        || mounts.iter().any(|mount| below(path, mount).is_some())
}

/// Sockets and pipes come and go with the programs that talk through them.
fn is_channel(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.file_type().is_socket() || found.file_type().is_fifo())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_told_from_the_systems_files() {
        let table = b"a /usr ext4\nb /usr/lib ext4\nc /usr/share/my\\040data nfs\nd /proc/fs proc\n";
        let mounts: Vec<_> = volumes(table).collect();
        for path in [
            "/run/media/ann/DRIVE/a.csv",
            "/run/user/1000/gvfs/share/a.csv",
            "/dev/shm/a.csv",
            "/var/lib/survey/a.csv",
            "/usr/local/data/a.csv",
            "/usr/local/share/survey/a.csv",
            "/usr/src/data/a.csv",
            "/usr/share/my data/a.csv",
        ] {
            assert!(may_be_data(path.as_ref(), &mounts), "{path}");
        }
        for path in [
            "/run/systemd/resolve/resolv.conf",
            "/run/user/1000/dconf/user",
            "/dev/null",
            "/var/lib/texmf/ls-R",
            "/usr/lib/libc.so",
            "/usr/local/lib/libz.so",
            "/usr/share/fonts/a.ttf",
            "/proc/fs/a",
        ] {
            assert!(!may_be_data(path.as_ref(), &mounts), "{path}");
        }
    }
}
