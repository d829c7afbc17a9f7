//! Linux.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::sync::LazyLock;

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, ResolveFlags, SeekFrom, XattrFlags};
use rustix::io::{Errno, Result};

use super::Node;
use crate::entry::Xattrs;

/// Opens a folder for use as a parent, which needs no right to list it.
pub(in crate::fs) const SEARCH: OFlags = OFlags::PATH;

/// The most that the kernel allows for a value, and for a list of names.
const XATTR_MAX: usize = 64 << 10;

/// Opens the folder at `path` in one call, if that can be done without following a symlink.
pub(in crate::fs) fn open_beneath(
    dir: BorrowedFd<'_>,
    path: &[u8],
    flags: OFlags,
) -> Option<OwnedFd> {
    fs::openat2(dir, path, flags, Mode::empty(), ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS)
        .ok()
}

fn by_descriptor(fd: BorrowedFd<'_>) -> Vec<u8> {
    format!("/proc/self/fd/{}", fd.as_raw_fd()).into_bytes()
}

/// A file with no name, which not even `kill -9` leaves behind, if the file system has those.
pub(in crate::fs) fn create_unnamed(dir: BorrowedFd<'_>, mode: Mode) -> Option<OwnedFd> {
    static CAN_BE_NAMED: LazyLock<bool> = LazyLock::new(|| fs::stat("/proc/self/fd").is_ok());
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    CAN_BE_NAMED.then(|| fs::openat(dir, ".", flags, mode).ok()).flatten()
}

pub(in crate::fs) fn name_unnamed(
    file: BorrowedFd<'_>,
    dir: BorrowedFd<'_>,
    name: &[u8],
) -> Result<()> {
    fs::linkat(fs::CWD, by_descriptor(file), dir, name, AtFlags::SYMLINK_FOLLOW)
}

/// Renames within `dir` unless `to` exists. Not every file system can.
pub(in crate::fs) fn rename_new(dir: BorrowedFd<'_>, from: &[u8], to: &[u8]) -> Result<()> {
    fs::renameat_with(dir, from, dir, to, fs::RenameFlags::NOREPLACE)
}

pub(in crate::fs) fn make_special(
    dir: BorrowedFd<'_>,
    name: &[u8],
    kind: FileType,
    (major, minor): (u32, u32),
) -> Result<()> {
    fs::mknodat(dir, name, kind, Mode::RUSR | Mode::WUSR, fs::makedev(major, minor))
}

/// The first stretch at or after `offset` that is not a hole, or nothing if only a hole follows.
pub(in crate::fs) fn next_data(file: &File, offset: u64) -> Option<Range<u64>> {
    match fs::seek(file, SeekFrom::Data(offset)) {
        Ok(start) => {
            let start = start.max(offset);
            let end = fs::seek(file, SeekFrom::Hole(start)).ok().filter(|&end| end > start);
            Some(start..end.unwrap_or(u64::MAX))
        }
        Err(Errno::NXIO) => None,
        Err(_) => Some(offset..u64::MAX),
    }
}

/// Starts writing `range` to disk, and drops from the cache what is there already.
pub(in crate::fs) fn release_cache(file: &File, range: Range<u64>) {
    let len = std::num::NonZeroU64::new(range.end - range.start);
    let _only_a_hint = fs::fadvise(file, range.start, len, fs::Advice::DontNeed);
}

/// The calls that take a name have no form that is relative to a folder.
fn path_of(dir: BorrowedFd<'_>, name: &[u8]) -> Vec<u8> {
    crate::name::join(&by_descriptor(dir), name)
}

/// The extended attributes, sorted by name.
pub(in crate::fs) fn read_xattrs(node: Node<'_>) -> Result<Xattrs> {
    let list = |buffer: &mut [u8]| match node {
        Node::Open(fd) => fs::flistxattr(fd, buffer),
        Node::Named(dir, name) => fs::llistxattr(path_of(dir, name), buffer),
    };
    let mut xattrs = Xattrs::default();
    // Nearly every file has none, which one byte of room is enough to find out.
    match list(&mut [0]) {
        Ok(0) | Err(Errno::NOTSUP | Errno::NOSYS | Errno::NOENT) => return Ok(xattrs),
        Err(Errno::RANGE) => 0,
        outcome => outcome?,
    };
    let (mut names, mut value) = (vec![0; XATTR_MAX], vec![0; XATTR_MAX]);
    let len = list(&mut names)?;
    let mut names: Vec<&[u8]> = names[..len].split(|&byte| byte == 0).collect();
    names.sort_unstable();
    for key in names.into_iter().filter(|key| !key.is_empty()) {
        let outcome = match node {
            Node::Open(fd) => fs::fgetxattr(fd, key, &mut value[..]),
            Node::Named(dir, name) => fs::lgetxattr(path_of(dir, name), key, &mut value[..]),
        };
        match outcome {
            Err(Errno::NODATA) => {}
            len => xattrs.push(key, &value[..len?]),
        }
    }
    Ok(xattrs)
}

pub(in crate::fs) fn set_xattr(node: Node<'_>, key: &[u8], value: &[u8]) -> Result<()> {
    match node {
        Node::Open(fd) => fs::fsetxattr(fd, key, value, XattrFlags::empty()),
        Node::Named(dir, name) => {
            fs::lsetxattr(path_of(dir, name), key, value, XattrFlags::empty())
        }
    }
}

pub(in crate::fs) fn remove_xattr(node: Node<'_>, key: &[u8]) -> Result<()> {
    match node {
        Node::Open(fd) => fs::fremovexattr(fd, key),
        Node::Named(dir, name) => fs::lremovexattr(path_of(dir, name), key),
    }
}
