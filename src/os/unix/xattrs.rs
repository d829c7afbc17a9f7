//! Extended attributes, on the systems whose calls for them are like those of Linux.

use std::os::fd::BorrowedFd;

use rustix::fs::{self, XattrFlags};
use rustix::io::{Errno, Result};

use super::system::{NO_SUCH_XATTR, by_path, can_have_xattr};
use crate::entry::Xattrs;

/// The most bytes that Linux allows for an extended attribute's value, or a list of names.
const XATTR_MAX: usize = 64 << 10;

/// The extended attributes of `fd` itself, or of the `name` in it, sorted by name.
pub(super) fn read(fd: BorrowedFd<'_>, name: Option<&[u8]>) -> Result<Xattrs> {
    match name {
        None => {
            gather(|names| fs::flistxattr(fd, names), |key, value| fs::fgetxattr(fd, key, value))
        }
        Some(name) => by_path(fd, name, |path| {
            gather(
                |names| fs::llistxattr(path, names),
                |key, value| fs::lgetxattr(path, key, value),
            )
        }),
    }
}

fn gather(
    list: impl Fn(&mut [u8]) -> Result<usize>,
    get: impl Fn(&[u8], &mut [u8]) -> Result<usize>,
) -> Result<Xattrs> {
    let mut xattrs = Xattrs::default();
    // Nearly every file has none, which one byte of room is enough to find out.
    match list(&mut [0]) {
        Ok(0) | Err(Errno::NOTSUP | Errno::NOSYS | Errno::NOENT) => return Ok(xattrs),
        Err(Errno::RANGE) => 0,
        outcome => outcome?,
    };
    let (mut names, mut value) = (vec![0; XATTR_MAX], vec![0; XATTR_MAX + 1]);
    let len = list(&mut names)?;
    let mut names: Vec<&[u8]> = names[..len].split(|&byte| byte == 0).collect();
    names.sort_unstable();
    for key in names.into_iter().filter(|key| !key.is_empty()) {
        match get(key, &mut value) {
            Err(NO_SUCH_XATTR) => {}
            // macOS cuts a resource fork to the room that it is given, and does not say so.
            Ok(len) if len > XATTR_MAX => return Err(Errno::FBIG),
            len => xattrs.push(key, &value[..len?]),
        }
    }
    Ok(xattrs)
}

pub(super) fn set(fd: BorrowedFd<'_>, name: Option<&[u8]>, key: &[u8], value: &[u8]) -> Result<()> {
    match name {
        _ if !can_have_xattr(key) => Err(Errno::NOTSUP),
        None => fs::fsetxattr(fd, key, value, XattrFlags::empty()),
        Some(name) => {
            by_path(fd, name, |path| fs::lsetxattr(path, key, value, XattrFlags::empty()))
        }
    }
}

/// Removes an extended attribute. One that is not there counts as removed.
pub(super) fn remove(fd: BorrowedFd<'_>, name: Option<&[u8]>, key: &[u8]) -> Result<()> {
    let outcome = match name {
        None => fs::fremovexattr(fd, key),
        Some(name) => by_path(fd, name, |path| fs::lremovexattr(path, key)),
    };
    if outcome == Err(NO_SUCH_XATTR) { Ok(()) } else { outcome }
}
