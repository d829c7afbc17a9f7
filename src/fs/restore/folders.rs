//! Folders: made or merged first, and given their metadata once they are filled.

use std::collections::HashSet;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::Existing;
use super::failure::Attempt;
use super::metadata::initial_mode;
use super::target::Target;
use crate::entry::{Entry, EntryKind};
use crate::fs::cursor::{self, Cursor, Steps};
use crate::fs::status::{FileId, Status};
use crate::fs::sys::Node;
use crate::fs::walk;
use crate::name::{self, NameSet};
use crate::report::Reporter;

const OWNER_RIGHTS: u16 = 0o700;

#[derive(Clone, Copy)]
enum Origin {
    Made,
    Merged,
    /// It is to stay as it was, with this mode, but had to be made writable.
    Unlocked(u16),
}

#[derive(Default)]
pub(super) struct Folders {
    prepared: NameSet,
    /// Made for the sake of a child, before any entry of their own.
    implied: HashSet<FileId>,
    unfinished: Vec<(Entry, Origin)>,
}

impl Folders {
    /// Makes the folders above `path` that the archive has not listed so far.
    pub(super) fn prepare_parent(&mut self, target: &Target, path: &[u8]) {
        let (base, parent) = (target.base.as_fd(), name::split(path).0);
        if !self.prepared.insert(parent) {
            return;
        }
        let mut made = |dir: BorrowedFd<'_>| self.implied.extend(Status::of(dir).map(|it| it.id));
        // If this fails, so does the entry, which says why.
        if parent.is_empty() {
            target.metadata.note_parent(Node::Named(base, b"."));
        } else if let Ok(dir) = cursor::make_path(base, parent, &mut made) {
            target.metadata.note_parent(Node::Named(dir.as_fd(), b"."));
        }
    }

    /// Makes a folder that we can fill, or merges with one.
    pub(super) fn make(&mut self, target: &Target, cursor: &mut Cursor, entry: &Entry) -> Attempt {
        let (dir, name) = cursor.parent(&entry.path, Steps::Create)?;
        let make = || fs::mkdirat(dir, name, Mode::from_raw_mode(initial_mode(entry).into()));
        let origin = match make() {
            Err(Errno::EXIST) => match Status::at(dir, name)? {
                old if old.is(EntryKind::Dir) => self.merge(target, dir, &old, entry),
                _ => {
                    target.make_way(dir, entry)?;
                    fs::unlinkat(dir, name, AtFlags::empty())?;
                    target.forget(&entry.path);
                    make().map(|()| Some(Origin::Made))?
                }
            },
            outcome => outcome.map(|()| Some(Origin::Made))?,
        };
        self.prepared.insert(&entry.path);
        self.unfinished.extend(origin.map(|origin| (entry.clone(), origin)));
        Ok(())
    }

    /// Nothing if the folder needs no finishing.
    fn merge(
        &self,
        target: &Target,
        dir: BorrowedFd<'_>,
        old: &Status,
        entry: &Entry,
    ) -> Option<Origin> {
        let name = name::split(&entry.path).1;
        target.metadata.note_parent(Node::Named(dir, name));
        let (is_ours, writable) = (self.implied.contains(&old.id), old.mode | OWNER_RIGHTS);
        if target.existing == Existing::Skip && !is_ours {
            let is_locked = writable != old.mode && !rustix::process::geteuid().is_root();
            let was_unlocked = is_locked && set_mode(dir, name, writable).is_ok();
            return was_unlocked.then_some(Origin::Unlocked(old.mode));
        }
        // No more open to others than it will be at the end.
        let mode = writable & (entry.mode | 0o7700);
        if mode != old.mode {
            let _may_be_anothers = set_mode(dir, name, mode);
        }
        Some(if is_ours { Origin::Made } else { Origin::Merged })
    }

    /// Children come before their parents, which may become read-only.
    pub(super) fn finish(mut self, target: &Target, reporter: &mut Reporter<'_>) {
        let mut cursor = Cursor::new(&target.base);
        self.unfinished.sort_by(|a, b| a.0.path.cmp(&b.0.path));
        for repeats in self.unfinished.chunk_by(|a, b| a.0.path == b.0.path).rev() {
            let (origin, entry) = (repeats[0].1, &repeats[repeats.len() - 1].0);
            if let Err(failure) = finish_one(target, &mut cursor, entry, origin)
                // Unless a later entry has taken its place.
                && !target.has_made(&entry.path)
                && let Some(notice) = failure.notice(entry)
            {
                reporter.notice(notice);
            }
        }
    }
}

fn finish_one(target: &Target, cursor: &mut Cursor, entry: &Entry, origin: Origin) -> Attempt {
    let (dir, name) = cursor.parent(&entry.path, Steps::RefuseLinks)?;
    let opened = walk::open(dir, name, OFlags::DIRECTORY, false)?;
    let (node, now) = (Node::Open(opened.as_fd()), Status::of(&opened)?);
    match origin {
        Origin::Made => target.metadata.apply_to_new(node, &now, entry),
        Origin::Merged => target.metadata.apply(node, &now, entry),
        Origin::Unlocked(mode) => fs::fchmod(&opened, Mode::from_raw_mode(mode.into()))?,
    }
    Ok(())
}

/// Through a descriptor, which no symlink can redirect, unless the mode forbids opening one.
fn set_mode(dir: BorrowedFd<'_>, name: &[u8], mode: u16) -> rustix::io::Result<()> {
    let mode = Mode::from_raw_mode(mode.into());
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    match fs::openat(dir, name, flags, Mode::empty()) {
        Err(Errno::ACCESS) => fs::chmodat(dir, name, mode, AtFlags::empty()),
        opened => fs::fchmod(opened?, mode),
    }
}
