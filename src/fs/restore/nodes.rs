//! Making symlinks, FIFOs and devices.

use std::os::fd::BorrowedFd;

use rustix::fs::{self, FileType};
use rustix::io::{Errno, Result};

use super::failure::Attempt;
use super::leftovers;
use super::route::Route;
use super::target::Target;
use crate::entry::{Entry, EntryKind};
use crate::fs::cleanup::Temporary;
use crate::fs::status::Status;
use crate::fs::sys::{self, Node};
use crate::name;

pub(super) fn make_special(route: &mut Route<'_>, entry: &Entry) -> Attempt {
    let target = route.target;
    let (dir, name) = route.make_parent(&entry.path)?;
    if entry.kind == EntryKind::Symlink {
        target.claim_link(name, &entry.target);
    }
    let create = |name: &[u8]| match entry.kind {
        EntryKind::Symlink => fs::symlinkat(&entry.target, dir, name),
        EntryKind::Char => sys::make_special(dir, name, FileType::CharacterDevice, entry.device),
        EntryKind::Block => sys::make_special(dir, name, FileType::BlockDevice, entry.device),
        _ => sys::make_special(dir, name, FileType::Fifo, (0, 0)),
    };
    match leftovers::create_over(target, dir, entry, std::iter::empty, || create(name)) {
        Err(Errno::EXIST) => replace(target, dir, entry, create)??,
        outcome => outcome?,
    }
    let status = Status::at(dir, name)?;
    if status.is(entry.kind) {
        target.metadata.apply(Node::Named(dir, name), &status, entry);
    }
    target.note_made(&entry.path, Some(status.id));
    Ok(())
}

/// If what has the entry's name may be replaced, creates under another name and renames. The
/// inner error is that of `create`.
pub(super) fn replace(
    target: &Target,
    dir: BorrowedFd<'_>,
    entry: &Entry,
    create: impl Fn(&[u8]) -> Result<()>,
) -> Attempt<Result<()>> {
    target.judge(dir, entry)?;
    let temporary = match Temporary::new(dir, create) {
        Ok((temporary, ())) => temporary,
        Err(cause) => return Ok(Err(cause)),
    };
    target.make_way(dir, entry)?;
    fs::renameat(dir, temporary.name(), dir, name::split(&entry.path).1)?;
    Ok(Ok(()))
}
