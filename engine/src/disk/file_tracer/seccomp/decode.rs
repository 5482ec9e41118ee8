//! Turns a trapped system call into the accesses that it stands for.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use super::caller::Caller;
use super::calls::{self, Call, Name};
use super::paths::{self, DeadEnd};
use super::shared::SharedMemory;
use crate::disk::Access;

/// Bounds what is remembered about threads, whose exits we do not see.
pub const MOST_CALLERS: usize = 1024;

#[derive(Default)]
pub struct Decoder {
    /// The folder that each thread opened last, so that listing it is reported under the name that the thread used.
    opened_folders: HashMap<Caller, PathBuf>,
    shared_memory: SharedMemory,
}

/// Why a call has no access of its usual kind.
enum Exception {
    /// It works on a descriptor, or the kernel will reject its arguments too.
    NoPath,
    DeadEnd(PathBuf),
    Unreadable(io::Error),
}

impl From<io::Error> for Exception {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::EFAULT | libc::ENAMETOOLONG | libc::ENOENT | libc::ESRCH) => Self::NoPath,
            _ => Self::Unreadable(error),
        }
    }
}

impl Decoder {
    /// Fails if the call may use a path that we cannot learn.
    pub fn decode(&mut self, trapped: &libc::seccomp_notif) -> io::Result<Vec<Access>> {
        let Some(call) = calls::find(trapped.data.nr.into()) else { return Ok(Vec::new()) };
        match self.accesses(call, &Arguments { caller: Caller(trapped.pid), values: trapped.data.args }) {
            Ok(mut accesses) => {
                accesses.retain(|access| !self.shared_memory.concerns(access));
                Ok(accesses)
            }
            Err(Exception::NoPath) => Ok(Vec::new()),
            Err(Exception::DeadEnd(path)) => Ok(vec![Access::Probe(path)]),
            Err(Exception::Unreadable(error)) => Err(error),
        }
    }

    fn accesses(&mut self, call: Call, given: &Arguments) -> Result<Vec<Access>, Exception> {
        let Arguments { caller, values } = *given;
        let write = |name, keeps_content| given.path(name).map(|path| Access::Write { path, keeps_content });
        let access = match call {
            Call::Open { name, flags } => self.open(caller, given.path(name)?, values[flags] as i32),
            Call::OpenHow { name, how } => self.open(caller, given.path(name)?, caller.word(values[how])? as i32),
            Call::Create(name) => write(name, false)?,
            Call::Truncate { name, length } => write(name, values[length] != 0)?,
            Call::Probe(name) | Call::Stat { name, .. } => Access::Probe(given.path(name)?),
            Call::List { descriptor } => self.list(caller, caller.descriptor(values[descriptor] as i32)?),
            Call::Link { from, to } => {
                return Ok(vec![Access::Read(given.path_or_descriptor(from)?), write(to, false)?]);
            }
            Call::ChangeMode(name) => Access::ChangeMode(given.path(name)?),
            Call::MakeFolder(name) => Access::MakeFolder(given.path(name)?),
            Call::Remove(name) => Access::Remove(given.path(name)?),
            Call::Rename { from, to, flags: Some(flags) } if values[flags] as u32 & libc::RENAME_EXCHANGE != 0 => {
                return Ok(vec![write(from, true)?, write(to, true)?]);
            }
            Call::Rename { from, to, .. } => Access::Rename { from: given.path(from)?, to: given.path(to)? },
            Call::Execute { name, arguments } => Access::Execute {
                program: given.path_or_descriptor(name)?,
                arguments: caller.arguments(values[arguments])?,
                folder: caller.working_folder()?,
            },
            Call::Connect { address, length } => {
                let mut buffer = [0; size_of::<libc::sockaddr_in6>()];
                let length = buffer.len().min(values[length] as u32 as usize);
                caller.read(values[address], &mut buffer[..length])?;
                return Ok(Vec::from_iter(is_remote(&buffer[..length]).then_some(Access::Connect)));
            }
        };
        Ok(vec![access])
    }

    fn open(&mut self, caller: Caller, path: PathBuf, flags: i32) -> Access {
        self.shared_memory.note_open(&path, flags);
        let has = |flag| flags & flag == flag;
        if has(libc::O_PATH) || has(libc::O_TMPFILE) {
            Access::Probe(path)
        } else if has(libc::O_DIRECTORY) {
            if self.opened_folders.len() >= MOST_CALLERS {
                self.opened_folders.clear();
            }
            self.opened_folders.insert(caller, path.clone());
            Access::Probe(path)
        } else if flags & (libc::O_WRONLY | libc::O_RDWR | libc::O_CREAT | libc::O_TRUNC) != 0 {
            Access::Write { path, keeps_content: !has(libc::O_TRUNC) && !has(libc::O_CREAT | libc::O_EXCL) }
        } else {
            Access::Read(path)
        }
    }

    fn list(&self, caller: Caller, real: PathBuf) -> Access {
        let is_alias = |opened: &&PathBuf| **opened != real && opened.canonicalize().is_ok_and(|path| path == real);
        Access::List(self.opened_folders.get(&caller).filter(is_alias).cloned().unwrap_or(real))
    }
}

struct Arguments {
    caller: Caller,
    values: [u64; 6],
}

impl Arguments {
    fn path(&self, name: Name) -> Result<PathBuf, Exception> {
        let spelt = self.caller.path(self.values[name.path])?;
        if spelt.as_os_str().is_empty() { Err(Exception::NoPath) } else { self.resolve(name, spelt) }
    }

    /// For calls that take an empty path to mean the file that the descriptor is open on.
    fn path_or_descriptor(&self, name: Name) -> Result<PathBuf, Exception> {
        self.resolve(name, self.caller.path(self.values[name.path])?)
    }

    fn resolve(&self, name: Name, mut path: PathBuf) -> Result<PathBuf, Exception> {
        if path.is_relative() {
            let folder = name.folder.map_or(libc::AT_FDCWD, |index| self.values[index] as i32);
            path = self.caller.descriptor(folder)?.join(path);
        }
        paths::normalise(&path).map_err(|DeadEnd(path)| Exception::DeadEnd(path))
    }
}

/// Whether the bytes of a `sockaddr` are an internet address other than loopback.
fn is_remote(socket_address: &[u8]) -> bool {
    // Connecting to the unspecified address reaches this machine.
    internet_address(socket_address).is_some_and(|address| !address.is_loopback() && !address.is_unspecified())
}

fn internet_address(bytes: &[u8]) -> Option<IpAddr> {
    match i32::from(u16::from_ne_bytes(*bytes.first_chunk()?)) {
        libc::AF_INET => Some(Ipv4Addr::from(*bytes.get(4..)?.first_chunk::<4>()?).into()),
        libc::AF_INET6 => Some(Ipv6Addr::from(*bytes.get(8..)?.first_chunk::<16>()?).to_canonical()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn socket_address(text: &str) -> Vec<u8> {
        match text.parse().unwrap() {
            IpAddr::V4(ip) => [&(libc::AF_INET as u16).to_ne_bytes()[..], &[0; 2], &ip.octets()].concat(),
            IpAddr::V6(ip) => [&(libc::AF_INET6 as u16).to_ne_bytes()[..], &[0; 6], &ip.octets()].concat(),
        }
    }

    #[test]
    fn only_addresses_beyond_loopback_are_remote() {
        for address in ["192.0.2.1", "2001:db8::1", "::ffff:192.0.2.1"] {
            assert!(is_remote(&socket_address(address)), "{address}");
        }
        for address in ["127.0.0.1", "127.0.0.53", "0.0.0.0", "::1", "::", "::ffff:127.0.0.1"] {
            assert!(!is_remote(&socket_address(address)), "{address}");
        }
    }

    #[test]
    fn other_families_and_short_addresses_are_not_remote() {
        assert!(!is_remote(&[&(libc::AF_UNIX as u16).to_ne_bytes()[..], b"/some/socket"].concat()));
        assert!(!is_remote(&socket_address("192.0.2.1")[..7]));
        assert!(!is_remote(&[]));
    }
}
