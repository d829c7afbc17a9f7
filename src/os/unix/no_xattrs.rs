//! Systems on which hfa neither stores nor restores extended attributes.

use std::os::fd::BorrowedFd;

use rustix::io::{Errno, Result};

use crate::entry::Xattrs;

/// Returns none. It is `Errno::NOTSUP` if an open file is known to have some, which would be lost.
pub(super) fn read(fd: BorrowedFd<'_>, name: Option<&[u8]>) -> Result<Xattrs> {
    if name.is_none() && has_any(fd) { Err(Errno::NOTSUP) } else { Ok(Xattrs::default()) }
}

#[cfg(target_os = "freebsd")]
#[allow(unsafe_code)]
fn has_any(fd: BorrowedFd<'_>) -> bool {
    let (fd, namespace) = (std::os::fd::AsRawFd::as_raw_fd(&fd), libc::EXTATTR_NAMESPACE_USER);
    // SAFETY: with no buffer, the call only tells the size of the list.
    unsafe { libc::extattr_list_fd(fd, namespace, std::ptr::null_mut(), 0) > 0 }
}

#[cfg(not(target_os = "freebsd"))]
fn has_any(_: BorrowedFd<'_>) -> bool {
    false
}

pub(super) fn set(_: BorrowedFd<'_>, _: Option<&[u8]>, _: &[u8], _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

pub(super) fn remove(_: BorrowedFd<'_>, _: Option<&[u8]>, _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}
