//! The one table of traced system calls, from which both the filter and the decoder work.

use libc::c_long;

/// Where a call has a path, as indices into its arguments.
#[derive(Clone, Copy)]
pub struct Name {
    /// The descriptor that a relative path starts from. Without one, it starts from the working folder.
    pub folder: Option<usize>,
    pub path: usize,
}

/// What a call does. Numbers are indices into its arguments.
#[derive(Clone, Copy)]
pub enum Call {
    Open {
        name: Name,
        flags: usize,
    },
    /// `openat2`, whose flags are the first field of a structure.
    OpenHow {
        name: Name,
        how: usize,
    },
    Create(Name),
    Truncate {
        name: Name,
        length: usize,
    },
    Probe(Name),
    /// A probe that `AT_EMPTY_PATH` turns into an `fstat` of the first argument.
    Stat {
        name: Name,
        flags: usize,
    },
    List {
        descriptor: usize,
    },
    Link {
        from: Name,
        to: Name,
    },
    ChangeMode(Name),
    MakeFolder(Name),
    Remove(Name),
    Rename {
        from: Name,
        to: Name,
        flags: Option<usize>,
    },
    Execute {
        name: Name,
        arguments: usize,
    },
    Connect {
        address: usize,
        length: usize,
    },
}

const fn plain(path: usize) -> Name {
    Name { folder: None, path }
}

const fn at(folder: usize) -> Name {
    Name { folder: Some(folder), path: folder + 1 }
}

/// The same on every architecture, though `libc` does not have it for each.
const SYS_FCHMODAT2: c_long = 452;

const COMMON: &[(c_long, Call)] = &[
    (libc::SYS_openat, Call::Open { name: at(0), flags: 2 }),
    (libc::SYS_newfstatat, Call::Stat { name: at(0), flags: 3 }),
    (libc::SYS_statx, Call::Stat { name: at(0), flags: 2 }),
    (libc::SYS_openat2, Call::OpenHow { name: at(0), how: 2 }),
    (libc::SYS_faccessat, Call::Probe(at(0))),
    (libc::SYS_faccessat2, Call::Probe(at(0))),
    (libc::SYS_readlinkat, Call::Probe(at(0))),
    (libc::SYS_chdir, Call::Probe(plain(0))),
    // What these ask or change is not tracked, but they must find the file that a clean run has there.
    (libc::SYS_utimensat, Call::Probe(at(0))),
    (libc::SYS_fchownat, Call::Probe(at(0))),
    (libc::SYS_getxattr, Call::Probe(plain(0))),
    (libc::SYS_lgetxattr, Call::Probe(plain(0))),
    (libc::SYS_listxattr, Call::Probe(plain(0))),
    (libc::SYS_llistxattr, Call::Probe(plain(0))),
    (libc::SYS_setxattr, Call::Probe(plain(0))),
    (libc::SYS_lsetxattr, Call::Probe(plain(0))),
    (libc::SYS_statfs, Call::Probe(plain(0))),
    (libc::SYS_getdents64, Call::List { descriptor: 0 }),
    (libc::SYS_truncate, Call::Truncate { name: plain(0), length: 1 }),
    (libc::SYS_linkat, Call::Link { from: at(0), to: at(2) }),
    (libc::SYS_symlinkat, Call::Create(at(1))),
    (libc::SYS_fchmodat, Call::ChangeMode(at(0))),
    (SYS_FCHMODAT2, Call::ChangeMode(at(0))),
    (libc::SYS_mkdirat, Call::MakeFolder(at(0))),
    (libc::SYS_unlinkat, Call::Remove(at(0))),
    (libc::SYS_renameat2, Call::Rename { from: at(0), to: at(2), flags: Some(4) }),
    (libc::SYS_execve, Call::Execute { name: plain(0), arguments: 1 }),
    (libc::SYS_execveat, Call::Execute { name: at(0), arguments: 2 }),
    (libc::SYS_connect, Call::Connect { address: 1, length: 2 }),
];

#[cfg(target_arch = "x86_64")]
const NATIVE: &[(c_long, Call)] = &[
    (libc::SYS_open, Call::Open { name: plain(0), flags: 1 }),
    (libc::SYS_creat, Call::Create(plain(0))),
    (libc::SYS_stat, Call::Probe(plain(0))),
    (libc::SYS_lstat, Call::Probe(plain(0))),
    (libc::SYS_access, Call::Probe(plain(0))),
    (libc::SYS_readlink, Call::Probe(plain(0))),
    (libc::SYS_utime, Call::Probe(plain(0))),
    (libc::SYS_utimes, Call::Probe(plain(0))),
    (libc::SYS_chown, Call::Probe(plain(0))),
    (libc::SYS_lchown, Call::Probe(plain(0))),
    (libc::SYS_getdents, Call::List { descriptor: 0 }),
    (libc::SYS_link, Call::Link { from: plain(0), to: plain(1) }),
    (libc::SYS_symlink, Call::Create(plain(1))),
    (libc::SYS_chmod, Call::ChangeMode(plain(0))),
    (libc::SYS_mkdir, Call::MakeFolder(plain(0))),
    (libc::SYS_unlink, Call::Remove(plain(0))),
    (libc::SYS_rmdir, Call::Remove(plain(0))),
    (libc::SYS_rename, Call::Rename { from: plain(0), to: plain(1), flags: None }),
    (libc::SYS_renameat, Call::Rename { from: at(0), to: at(2), flags: None }),
];

#[cfg(target_arch = "aarch64")]
const NATIVE: &[(c_long, Call)] = {
    const SYS_RENAMEAT: c_long = 38;
    &[(SYS_RENAMEAT, Call::Rename { from: at(0), to: at(2), flags: None })]
};

pub fn all() -> impl Iterator<Item = (c_long, Call)> {
    COMMON.iter().chain(NATIVE).copied()
}

pub fn find(number: c_long) -> Option<Call> {
    all().find(|&(candidate, _)| candidate == number).map(|(_, call)| call)
}
