//! The calls that Linux has and POSIX lacks. `--cfg hfa_portable` builds the fallback on Linux too.

#[cfg_attr(all(target_os = "linux", not(hfa_portable)), path = "linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(hfa_portable))), path = "portable.rs")]
mod system;

use std::fs::File;
use std::io;
use std::os::fd::{BorrowedFd, IntoRawFd};

pub(super) use system::*;

pub(super) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(super) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";

/// A file that is open, or one that must not be opened, such as a symlink or a device.
#[derive(Clone, Copy)]
pub(super) enum Node<'a> {
    Open(BorrowedFd<'a>),
    Named(BorrowedFd<'a>, &'a [u8]),
}

/// A network file system may report a full disk only here, and dropping a file ignores that.
#[allow(unsafe_code)]
pub(super) fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is ours, and is not used again.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
