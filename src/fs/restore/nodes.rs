//! Making links, FIFOs and devices.

use std::os::fd::BorrowedFd;

use rustix::fs::{self, AtFlags, FileType};
use rustix::io::{Errno, Result};

use super::failure::Attempt;
use super::target::Target;
use crate::entry::{Entry, EntryKind};
use crate::fs::cleanup::Temporary;
use crate::fs::cursor::{Cursor, Steps};
use crate::fs::status::Status;
use crate::fs::sys::{self, Node};
use crate::name;

/// Makes a symlink, a FIFO or a device.
pub(super) fn make_special(target: &Target, cursor: &mut Cursor, entry: &Entry) -> Attempt {
    let (dir, name) = cursor.parent(&entry.path, Steps::Create)?;
    place(target, dir, entry, |name| match entry.kind {
        EntryKind::Symlink => fs::symlinkat(&entry.target, dir, name),
        EntryKind::Char => sys::make_special(dir, name, FileType::CharacterDevice, entry.device),
        EntryKind::Block => sys::make_special(dir, name, FileType::BlockDevice, entry.device),
        _ => sys::make_special(dir, name, FileType::Fifo, (0, 0)),
    })?;
    let status = Status::at(dir, name)?;
    if status.is(entry.kind) {
        target.metadata.apply_to_new(Node::Named(dir, name), &status, entry);
    }
    target.note_made(&entry.path, status.id);
    Ok(())
}

/// Gives the entry's name to `first`, which this run has made.
pub(super) fn make_link(
    target: &Target,
    cursor: &mut Cursor,
    entry: &Entry,
    first: &[u8],
) -> Attempt {
    let mut other = Cursor::new(&target.base);
    let (first_dir, first_name) = other.parent(first, Steps::RefuseLinks)?;
    let (dir, id) =
        (cursor.parent(&entry.path, Steps::Create)?.0, Status::at(first_dir, first_name)?.id);
    // tar stores a file that is named twice as a link to itself.
    if entry.path != first {
        place(target, dir, entry, |name| {
            fs::linkat(first_dir, first_name, dir, name, AtFlags::empty())
        })?;
    }
    target.note_made(&entry.path, id);
    Ok(())
}

/// Creates under the entry's name, or if that is to be replaced, under another and renames.
fn place(
    target: &Target,
    dir: BorrowedFd<'_>,
    entry: &Entry,
    create: impl Fn(&[u8]) -> Result<()>,
) -> Attempt {
    let name = name::split(&entry.path).1;
    match create(name) {
        Err(Errno::EXIST) => {}
        outcome => return Ok(outcome?),
    }
    target.judge(dir, entry)?;
    let (temporary, ()) = Temporary::new(dir, create)?;
    target.make_way(dir, entry)?;
    Ok(fs::renameat(dir, temporary.name(), dir, name)?)
}
