//! Making what has no content: folders, links, FIFOs and devices.

use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::{Errno, Result};

use super::Existing;
use super::metadata::initial_mode;
use super::target::{Attempt, Target};
use crate::entry::{Entry, EntryKind};
use crate::fs::cleanup::Temporary;
use crate::fs::cursor::{Cursor, Steps};
use crate::fs::status::Status;
use crate::fs::sys::{self, Node};
use crate::fs::walk;
use crate::name;

/// Makes a folder that we can fill, or merges with one. Says whether it is to get the entry's
/// metadata at the end.
pub(super) fn make_dir(target: &Target, cursor: &mut Cursor, entry: &Entry) -> Attempt<bool> {
    let (dir, name) = cursor.parent(&entry.path, Steps::Create)?;
    let make = || fs::mkdirat(dir, name, Mode::from_raw_mode(initial_mode(entry).into()));
    match make() {
        Err(Errno::EXIST) => {}
        outcome => return Ok(outcome.map(|()| true)?),
    }
    let old = Status::at(dir, name)?;
    if !old.is(EntryKind::Dir) {
        target.make_way(dir, entry)?;
        fs::unlinkat(dir, name, AtFlags::empty())?;
        target.forget(&entry.path);
        make()?;
    } else if target.existing == Existing::Skip {
        return Ok(false);
    } else {
        // Writable for us, and no more open to others than it will be at the end.
        let mode = (old.mode | 0o700) & (entry.mode | 0o7700);
        if mode != old.mode {
            let _may_be_anothers = walk::open(dir, name, OFlags::DIRECTORY, false)
                .map(|opened| fs::fchmod(opened, Mode::from_raw_mode(mode.into())));
        }
    }
    Ok(true)
}

/// Once nothing more will be written into it.
pub(super) fn finish_dir(target: &Target, cursor: &mut Cursor, entry: &Entry) -> Attempt {
    let (dir, name) = cursor.parent(&entry.path, Steps::RefuseLinks)?;
    let opened = walk::open(dir, name, OFlags::DIRECTORY, false)?;
    target.metadata.apply(Node::Open(opened.as_fd()), &Status::of(&opened)?, entry);
    Ok(())
}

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
        target.metadata.apply(Node::Named(dir, name), &status, entry);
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
