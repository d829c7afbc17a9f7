//! Any Unix. Holes are found by reading, and extended attributes are neither read nor restored.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::{Errno, Result};

use crate::entry::Xattrs;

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
    let error = || Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO);
    if status == 0 { Ok(()) } else { Err(error()) }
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

pub(super) fn read_xattrs(_: BorrowedFd<'_>, _: Option<&[u8]>) -> Result<Xattrs> {
    Ok(Xattrs::default())
}

pub(super) fn set_xattr(_: BorrowedFd<'_>, _: Option<&[u8]>, _: &[u8], _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

pub(super) fn remove_xattr(_: BorrowedFd<'_>, _: Option<&[u8]>, _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}
