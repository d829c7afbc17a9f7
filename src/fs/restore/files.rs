//! Writing regular files. Workers do this, each for its own segment.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::failure::Attempt;
use super::metadata::initial_mode;
use super::target::Target;
use super::target_cursor::TargetCursor;
use super::{leftovers, obstacle};
use crate::base::crc::ZEROS;
use crate::entry::Entry;
use crate::format::extent::Span;
use crate::name;
use crate::os::{self, CriticalSection, Errno, Folder, Node, StagedFile, Status};

/// From this size on, a file gets its name only when it is complete. For a smaller one that
/// would cost more than the writing, and only `kill -9` can come between its two steps.
/// The next run knows such a file by the mode of its folder, so without modes all are staged.
const STAGED_FROM: u64 = if os::HAS_MODES { 256 << 10 } else { 0 };

/// Writes `spans` at `offset`. Zeros are left as holes unless the file had none.
pub(super) fn write_spans<'a>(
    file: &File,
    mut offset: u64,
    spans: impl Iterator<Item = Span<'a>>,
    is_dense: bool,
) -> io::Result<()> {
    for span in spans {
        match span {
            Span::Data(data) => os::write_all_at(file, data, offset)?,
            Span::Zeros(len) if is_dense => {
                for done in (0..len).step_by(ZEROS.len()) {
                    let count = (len - done).min(ZEROS.len() as u64) as usize;
                    os::write_all_at(file, &ZEROS[..count], offset + done)?;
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
    cursor: &mut TargetCursor<'_>,
    entry: &Entry,
    spans: impl Fn() -> S,
) -> Attempt {
    let target = cursor.target;
    let (dir, name) = cursor.make_parent(&entry.path)?;
    if (..STAGED_FROM).contains(&entry.size) {
        let create = || dir.create_file(name, initial_mode(entry));
        let _section = CriticalSection::enter();
        match leftovers::create_over(target, dir, entry, &spans, create) {
            Err(Errno::EXIST) => {}
            created => {
                let file = created?;
                let written = write_spans(&file, 0, spans(), entry.is_dense).and_then(|()| {
                    let status = give_size(&file, entry)?;
                    target.metadata.apply(Node::of(&file), &status, entry);
                    os::close(file).map(|()| status)
                });
                // The failure is reported, whether or not the rest can be removed.
                let status = written.inspect_err(|_| _ = dir.remove_file(name))?;
                target.note_made(&entry.path, Some(status.id));
                return Ok(());
            }
        }
    }
    let staged = stage(target, dir, entry)?;
    write_spans(&staged.file, 0, spans(), entry.is_dense)?;
    publish(target, dir, staged, entry)
}

/// Creates a file that has no name yet. Fails early if an obstacle would keep it from its name.
pub(super) fn stage(target: &Target, dir: &Folder, entry: &Entry) -> Attempt<StagedFile> {
    obstacle::judge(target, dir, entry)?;
    let staged = StagedFile::new(dir, 0o600)?;
    if !entry.is_dense {
        os::allow_holes(&staged.file);
    }
    Ok(staged)
}

/// Gives a staged file its size, its metadata and its name.
pub(super) fn publish(target: &Target, dir: &Folder, staged: StagedFile, entry: &Entry) -> Attempt {
    let (metadata, status) = (&target.metadata, give_size(&staged.file, entry)?);
    let node = Node::of(&staged.file);
    let handover = metadata.prepare(node, &status, entry, metadata.inherits_acls());
    // If we may not change another user's file, we may not name it either. Then it is named first.
    let is_named_first = handover.uid.is_some_and(|uid| {
        node.set_owner(Some(uid), None).is_ok()
            && node.set_mtime(entry.mtime) == Err(Errno::PERM)
            && node.set_owner(Some(status.owner.0), None).is_ok()
    });
    if !is_named_first {
        metadata.hand_over(node, entry, handover);
    }
    let file_to_hand_over = is_named_first.then(|| Arc::clone(&staged.file));
    let (closed, name) = (staged.close()?, name::split(&entry.path).1);
    match closed.publish(dir, name) {
        Err(Errno::EXIST) => {
            obstacle::make_way(target, dir, entry)?;
            closed.replace(dir, name)?;
        }
        outcome => outcome?,
    }
    if let Some(file) = file_to_hand_over {
        metadata.hand_over(Node::of(&file), entry, handover);
    }
    target.note_made(&entry.path, Some(status.id));
    Ok(())
}

/// Extends the file to the entry's size, if it ends in a hole. Returns its status from before.
fn give_size(file: &File, entry: &Entry) -> io::Result<Status> {
    let status = Status::of(file)?;
    if status.size != entry.size {
        file.set_len(entry.size)?;
    }
    Ok(status)
}
