//! Any Unix but Linux and macOS.

use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::fs::FileType;
use rustix::io::{Errno, Result};

pub(super) use super::portable::*;

pub(super) fn sync(file: BorrowedFd<'_>) -> Result<()> {
    rustix::fs::fsync(file)
}

#[allow(unsafe_code)]
pub(super) fn make_special(
    dir: BorrowedFd<'_>,
    name: &[u8],
    kind: FileType,
    (major, minor): (u32, u32),
) -> Result<()> {
    let name = std::ffi::CString::new(name).map_err(|_| Errno::INVAL)?;
    let (dir, device) = (dir.as_raw_fd(), rustix::fs::makedev(major, minor));
    // SAFETY: `name` is a C string that outlives the call, and `dir` is borrowed.
    let status = unsafe {
        match kind {
            FileType::Fifo => libc::mkfifoat(dir, name.as_ptr(), 0o600),
            _ => libc::mknodat(dir, name.as_ptr(), kind.as_raw_mode() | 0o600, device),
        }
    };
    check(status)
}
