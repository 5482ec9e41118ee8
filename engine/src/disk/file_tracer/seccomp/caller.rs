//! Looks into a blocked thread: its memory, its working folder and its descriptors.
#![allow(unsafe_code)]

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::{fs, io, ptr};

/// The smallest page size. A read that crosses no multiple of it cannot run off the end of a mapping.
const PAGE: u64 = 4096;
/// The kernel's limits on one argument of a program, and on all of them.
const LONGEST_ARGUMENT: usize = 2 << 20;
const LONGEST_COMMAND: usize = 6 << 20;

/// A thread, by its id.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Caller(pub u32);

impl Caller {
    /// Whether we may look into this fork of our own process.
    pub fn is_inspectable(self) -> bool {
        static MARK: u64 = u64::from_ne_bytes(*b"our fork");
        self.word((&raw const MARK).addr() as u64).is_ok_and(|word| word == MARK) && self.working_folder().is_ok()
    }

    pub fn read(self, address: u64, buffer: &mut [u8]) -> io::Result<()> {
        let local = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        let remote = libc::iovec { iov_base: ptr::without_provenance_mut(address as usize), iov_len: buffer.len() };
        // SAFETY: the kernel writes only within `buffer`, and itself checks the address in the other process.
        let count = unsafe { libc::process_vm_readv(self.0 as libc::pid_t, &local, 1, &remote, 1, 0) };
        match usize::try_from(count) {
            Ok(count) if count == buffer.len() => Ok(()),
            Ok(_) => Err(io::Error::from_raw_os_error(libc::EFAULT)),
            Err(_) => Err(io::Error::last_os_error()),
        }
    }

    pub fn word(self, address: u64) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.read(address, &mut bytes)?;
        Ok(u64::from_ne_bytes(bytes))
    }

    pub fn set_word(self, address: u64, mut word: u64) -> io::Result<()> {
        let local = libc::iovec { iov_base: (&raw mut word).cast(), iov_len: size_of::<u64>() };
        let remote = libc::iovec { iov_base: ptr::without_provenance_mut(address as usize), iov_len: local.iov_len };
        // SAFETY: in this process the kernel only reads `word`, and it checks the address in the other one itself.
        let count = unsafe { libc::process_vm_writev(self.0 as libc::pid_t, &local, 1, &remote, 1, 0) };
        if count < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    /// A null pointer counts as an empty path.
    pub fn path(self, address: u64) -> io::Result<PathBuf> {
        if address == 0 { Ok(PathBuf::new()) } else { self.string(address, libc::PATH_MAX as usize).map(PathBuf::from) }
    }

    /// The strings of an `argv`.
    pub fn arguments(self, mut address: u64) -> io::Result<Vec<OsString>> {
        let mut arguments = Vec::new();
        let mut size = 0;
        while address != 0
            && let pointer @ 1.. = self.word(address)?
        {
            let argument = self.string(pointer, LONGEST_ARGUMENT)?;
            size += argument.len() + size_of::<u64>();
            if size > LONGEST_COMMAND {
                return Err(io::Error::from_raw_os_error(libc::ENAMETOOLONG));
            }
            arguments.push(argument);
            address += size_of::<u64>() as u64;
        }
        Ok(arguments)
    }

    fn string(self, mut address: u64, limit: usize) -> io::Result<OsString> {
        let mut string = Vec::new();
        let mut buffer = [0; 512];
        while string.len() < limit {
            let length = buffer.len().min((PAGE - address % PAGE) as usize);
            let piece = &mut buffer[..length];
            self.read(address, piece)?;
            if let Some(end) = memchr::memchr(0, piece) {
                string.extend_from_slice(&piece[..end]);
                return Ok(OsString::from_vec(string));
            }
            string.extend_from_slice(piece);
            address += length as u64;
        }
        Err(io::Error::from_raw_os_error(libc::ENAMETOOLONG))
    }

    /// Anyone may read this, also of a process that is closed to us.
    pub fn command_line(self) -> Vec<OsString> {
        let line = fs::read(format!("/proc/{}/cmdline", self.0)).unwrap_or_default();
        let words = line.split(|byte| *byte == 0).filter(|word| !word.is_empty());
        words.map(|word| OsString::from_vec(word.to_vec())).collect()
    }

    /// `false` once the thread has ended, or waits in another system call.
    pub fn may_be_in(self, number: i32) -> bool {
        match fs::read_to_string(format!("/proc/{}/syscall", self.0)) {
            Ok(state) => state.split(' ').next().and_then(|now| now.parse().ok()).is_none_or(|now: i32| now == number),
            Err(_) => fs::exists(format!("/proc/{}", self.0)).unwrap_or(true),
        }
    }

    pub fn working_folder(self) -> io::Result<PathBuf> {
        self.descriptor(libc::AT_FDCWD)
    }

    /// The path that a descriptor is open on, or was until it was deleted.
    pub fn descriptor(self, descriptor: i32) -> io::Result<PathBuf> {
        let link = match descriptor {
            libc::AT_FDCWD => format!("/proc/{}/cwd", self.0),
            _ => format!("/proc/{}/fd/{descriptor}", self.0),
        };
        let path = fs::read_link(link)?;
        if !path.is_absolute() {
            // A pipe or a socket.
            return Err(io::Error::from_raw_os_error(libc::ENOENT));
        }
        match path.as_os_str().as_bytes().strip_suffix(b" (deleted)") {
            Some(former) if !path.exists() => Ok(OsString::from_vec(former.to_vec()).into()),
            _ => Ok(path),
        }
    }
}
