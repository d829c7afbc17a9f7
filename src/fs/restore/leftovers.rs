//! Knowing what a stopped restore left behind, so that the next can complete it.
//!
//! No journal is kept. A folder has a mode of its own from when it is made until it is finished,
//! so the tree itself says where a run has been, even after `kill -9`.

use std::io::Read;
use std::sync::atomic::Ordering::Relaxed;

use super::Existing;
use super::obstacle::is_respelling;
use super::target::{Target, UNFINISHED};
use crate::entry::{Entry, EntryKind};
use crate::format::extent::Span;
use crate::name;
use crate::os::{self, Errno, Folder, Result, Status};

pub(super) fn is_unfinished(folder: &Status) -> bool {
    // A set-group-id bit may be inherited.
    folder.is(EntryKind::Dir) && folder.mode & 0o1777 == UNFINISHED
}

/// Whether this user has left `folder` unfinished.
pub(super) fn is_left_over(target: &Target, folder: &Status) -> bool {
    is_unfinished(folder) && folder.owner.0 == target.metadata.owners.own_uid
}

/// The metadata by which a restored node is recognised without reading its content.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Appearance {
    kind: Option<EntryKind>,
    size: u64,
    seconds: i64,
    mode: u16,
    uid: u32,
    device: (u32, u32),
}

impl Appearance {
    /// Returns the appearance that `entry` has once it is restored.
    pub(super) fn due(target: &Target, entry: &Entry) -> Self {
        let owners = &target.metadata.owners;
        let is_link = entry.kind == EntryKind::Symlink;
        Self {
            kind: Some(entry.kind),
            size: if is_link { entry.target.len() as u64 } else { entry.size },
            seconds: entry.mtime.seconds(),
            mode: if is_link { 0 } else { os::mode_on_disk(entry.kind, entry.mode) & 0o777 },
            uid: owners.of(entry).map_or(owners.own_uid, |owner| owner.0),
            device: entry.device,
        }
    }

    pub(super) fn of(status: &Status) -> Self {
        Self {
            kind: status.kind,
            size: status.size,
            seconds: status.mtime.seconds(),
            mode: if status.is(EntryKind::Symlink) { 0 } else { status.mode & 0o777 },
            uid: status.owner.0,
            device: status.device,
        }
    }
}

/// Calls `create`. If a stopped run left a half-made copy of `entry` in the way, and existing files
/// are being skipped, removes that copy and calls `create` again.
pub(super) fn create_over<'a, S: Iterator<Item = Span<'a>>, T>(
    target: &Target,
    dir: &Folder,
    entry: &Entry,
    spans: impl Fn() -> S,
    create: impl Fn() -> Result<T>,
) -> Result<T> {
    let may_resume = target.existing == Existing::Skip && target.resumes.load(Relaxed);
    match create() {
        Err(Errno::EXIST) if may_resume && is_half_made(target, dir, entry, spans())? => {
            dir.remove_file(name::split(&entry.path).1)?;
            create()
        }
        outcome => outcome,
    }
}

/// Whether what has the entry's name is an unfinished copy from a stopped run. It must hold nothing
/// but the start of the entry, so that removing it loses nobody's data.
fn is_half_made<'a>(
    target: &Target,
    dir: &Folder,
    entry: &Entry,
    spans: impl Iterator<Item = Span<'a>>,
) -> Result<bool> {
    let name = name::split(&entry.path).1;
    let old = dir.status(name)?;
    if !(old.is(entry.kind) && old.links == 1)
        || Appearance::of(&old) == Appearance::due(target, entry)
        || !is_unfinished(&Status::of(dir)?)
        || target.has_made(old.id)
        || is_respelling(target, &entry.path, &old)
    {
        return Ok(false);
    }
    Ok(match entry.kind {
        EntryKind::Symlink => dir.read_link(name)? == entry.target,
        EntryKind::File => {
            let (mut whole, mut there) = (Vec::new(), Vec::new());
            spans.for_each(|span| match span {
                Span::Data(data) => whole.extend_from_slice(data),
                Span::Zeros(len) => whole.resize(whole.len() + len as usize, 0),
            });
            let file = dir.open_file(name, false);
            // One that cannot be read is not known to be ours.
            file.and_then(|file| file.take(entry.size + 1).read_to_end(&mut there)).is_ok()
                && whole.starts_with(&there)
        }
        _ => old.device == entry.device,
    })
}
