//! What stands in for the calls that only Linux has. Holes are found by reading.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, Result};

pub(super) const SEARCH: OFlags = OFlags::RDONLY;

pub(super) const KEEP_ATIME: OFlags = OFlags::empty();

pub(super) fn open_beneath(_: BorrowedFd<'_>, _: &[u8], _: OFlags) -> Option<OwnedFd> {
    None
}

pub(super) fn create_unnamed(_: BorrowedFd<'_>, _: Mode) -> Option<OwnedFd> {
    None
}

pub(super) fn name_unnamed(_: BorrowedFd<'_>, _: BorrowedFd<'_>, _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

pub(super) fn rename_new(_: BorrowedFd<'_>, _: &[u8], _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

pub(super) fn next_data(_: &File, offset: u64) -> Option<Range<u64>> {
    Some(offset..u64::MAX)
}

pub(super) fn release_cache(_: &File, _: Range<u64>) {}

pub(super) fn is_mount_point(_: BorrowedFd<'_>, _: &[u8]) -> bool {
    true
}

pub(super) fn is_mount_root(_: BorrowedFd<'_>, _: &[u8]) -> Result<bool> {
    Ok(false)
}

pub(super) fn mount_points() -> Vec<Vec<u8>> {
    Vec::new()
}

pub(super) fn untaken_bytes(_: BorrowedFd<'_>) -> u64 {
    0
}

/// Turns what a C function has returned into a result.
pub(super) fn check(status: libc::c_int) -> Result<()> {
    let error = || Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO);
    if status == 0 { Ok(()) } else { Err(error()) }
}
