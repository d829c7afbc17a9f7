//! Writing regular files. Workers do this, each for its own segment.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::failure::Attempt;
use super::leftovers;
use super::metadata::{initial_mode, set_mtime, set_owner};
use super::route::Route;
use super::target::Target;
use crate::base::crc::ZEROS;
use crate::entry::Entry;
use crate::format::extent::Span;
use crate::fs::cleanup::Step;
use crate::fs::staged::Staged;
use crate::fs::status::Status;
use crate::fs::sys::{Node, close};
use crate::name;

/// From this size on, a file gets its name only when it is complete. For a smaller one that
/// would cost more than the writing, and only `kill -9` can come between its two steps.
const STAGED_FROM: u64 = 256 << 10;

/// Writes `spans` at `offset`. Zeros are left as holes unless the file had none.
pub(super) fn write_spans<'a>(
    file: &File,
    mut offset: u64,
    spans: impl Iterator<Item = Span<'a>>,
    is_dense: bool,
) -> io::Result<()> {
    for span in spans {
        match span {
            Span::Data(data) => file.write_all_at(data, offset)?,
            Span::Zeros(len) if is_dense => {
                for done in (0..len).step_by(ZEROS.len()) {
                    let count = (len - done).min(ZEROS.len() as u64) as usize;
                    file.write_all_at(&ZEROS[..count], offset + done)?;
                }
            }
            Span::Zeros(_) => {}
        }
        offset += span.len();
    }
    Ok(())
}

/// Restores a whole file whose CRC has held.
pub(super) fn restore<'a, S: Iterator<Item = Span<'a>>>(
    route: &mut Route<'_>,
    entry: &Entry,
    spans: impl Fn() -> S,
) -> Attempt {
    let target = route.target;
    let (dir, name) = route.make_parent(&entry.path)?;
    if entry.size < STAGED_FROM {
        let flags = OFlags::CREATE | OFlags::EXCL | OFlags::WRONLY | OFlags::CLOEXEC;
        let create =
            || fs::openat(dir, name, flags, Mode::from_raw_mode(initial_mode(entry).into()));
        let _step = Step::begin();
        match leftovers::create_over(target, dir, entry, &spans, create) {
            Err(Errno::EXIST) => {}
            created => {
                let file = File::from(created?);
                let written = write_spans(&file, 0, spans(), entry.is_dense).and_then(|()| {
                    let status = give_size(&file, entry)?;
                    target.metadata.apply(Node::Open(file.as_fd()), &status, entry);
                    close(file).map(|()| status)
                });
                // The failure is reported, whether or not the rest can be removed.
                let status =
                    written.inspect_err(|_| _ = fs::unlinkat(dir, name, AtFlags::empty()))?;
                target.note_made(&entry.path, Some(status.id));
                return Ok(());
            }
        }
    }
    let staged = stage(target, dir, entry)?;
    write_spans(&staged.file, 0, spans(), entry.is_dense)?;
    publish(target, dir, staged, entry)
}

/// Starts a file that has no name yet, unless it would not get one.
pub(super) fn stage(target: &Target, dir: BorrowedFd<'_>, entry: &Entry) -> Attempt<Staged> {
    target.judge(dir, entry)?;
    Ok(Staged::new(dir, 0o600)?)
}

pub(super) fn publish(
    target: &Target,
    dir: BorrowedFd<'_>,
    staged: Staged,
    entry: &Entry,
) -> Attempt {
    let (metadata, status) = (&target.metadata, give_size(&staged.file, entry)?);
    let node = Node::Open(staged.file.as_fd());
    let handover = metadata.prepare(node, &status, entry, metadata.inherits_acls());
    // Who may not touch another's file may not name it either, so it gets its name first.
    let is_named_first = handover.uid.is_some_and(|uid| {
        set_owner(node, Some(uid), None).is_ok()
            && set_mtime(node, entry) == Err(Errno::PERM)
            && set_owner(node, Some(status.owner.0), None).is_ok()
    });
    if !is_named_first {
        metadata.hand_over(node, entry, handover);
    }
    let still_ours = is_named_first.then(|| Arc::clone(&staged.file));
    let (closed, name) = (staged.close()?, name::split(&entry.path).1);
    match closed.publish(dir, name) {
        Err(Errno::EXIST) => {
            target.make_way(dir, entry)?;
            closed.replace(dir, name)?;
        }
        outcome => outcome?,
    }
    if let Some(file) = still_ours {
        metadata.hand_over(Node::Open(file.as_fd()), entry, handover);
    }
    target.note_made(&entry.path, Some(status.id));
    Ok(())
}

/// Adds the hole at the end, if there is one, and returns the status from before.
fn give_size(file: &File, entry: &Entry) -> io::Result<Status> {
    let status = Status::of(file)?;
    if status.size != entry.size {
        file.set_len(entry.size)?;
    }
    Ok(status)
}
