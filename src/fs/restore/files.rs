//! Writing regular files. Workers do this, each for its own segment.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::failure::Attempt;
use super::metadata::initial_mode;
use super::target::Target;
use crate::base::crc::ZEROS;
use crate::entry::Entry;
use crate::format::extent::Span;
use crate::fs::cleanup::Step;
use crate::fs::cursor::{Cursor, Steps};
use crate::fs::staged::Staged;
use crate::fs::status::Status;
use crate::fs::sys::Node;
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
pub(super) fn restore<'a>(
    target: &Target,
    cursor: &mut Cursor,
    entry: &Entry,
    spans: impl Iterator<Item = Span<'a>>,
) -> Attempt {
    let (dir, name) = cursor.parent(&entry.path, Steps::Create)?;
    if entry.size < STAGED_FROM {
        let flags = OFlags::CREATE | OFlags::EXCL | OFlags::WRONLY | OFlags::CLOEXEC;
        let _step = Step::begin();
        match fs::openat(dir, name, flags, Mode::from_raw_mode(initial_mode(entry).into())) {
            Err(Errno::EXIST) => {}
            created => {
                let file = File::from(created?);
                let written = write_spans(&file, 0, spans, entry.is_dense)
                    .and_then(|()| complete(target, &file, entry))
                    .and_then(|status| close(file).map(|()| status));
                let status =
                    written.inspect_err(|_| _ = fs::unlinkat(dir, name, AtFlags::empty()))?;
                target.note_made(&entry.path, status.id);
                return Ok(());
            }
        }
    }
    let staged = stage(target, dir, entry)?;
    write_spans(&staged.file, 0, spans, entry.is_dense)?;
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
    let (status, name) = (complete(target, &staged.file, entry)?, name::split(&entry.path).1);
    close(staged.file.try_clone()?)?;
    match staged.publish(dir, name) {
        Err(Errno::EXIST) => {
            target.make_way(dir, entry)?;
            staged.replace(dir, name)?;
        }
        outcome => outcome?,
    }
    target.note_made(&entry.path, status.id);
    Ok(())
}

fn complete(target: &Target, file: &File, entry: &Entry) -> io::Result<Status> {
    let status = Status::of(file)?;
    if status.size != entry.size {
        file.set_len(entry.size)?;
    }
    target.metadata.apply_to_new(Node::Open(file.as_fd()), &status, entry);
    Ok(status)
}

/// A network file system may report a full disk only here, and dropping a file ignores that.
#[allow(unsafe_code)]
fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is ours, and is not used again.
    match unsafe { libc::close(std::os::fd::IntoRawFd::into_raw_fd(file)) } {
        0 => Ok(()),
        _ => Some(io::Error::last_os_error())
            .filter(|it| it.kind() != io::ErrorKind::Interrupted)
            .map_or(Ok(()), Err),
    }
}
