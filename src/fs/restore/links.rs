//! Hard links, and the copies that stand in for those that cannot be made.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};

use super::failure::{Attempt, EntryFailure};
use super::leftovers::Appearance;
use super::target::Target;
use super::target_cursor::TargetCursor;
use super::{files, nodes};
use crate::base::read_at::fill_at;
use crate::entry::{Entry, EntryKind};
use crate::name::{NameSet, escape};
use crate::os::{self, Errno, Node, OwnerNames};

const BUFFER: usize = 256 << 10;

/// The paths that a hard link can be made to, as of the entry that was concluded last.
#[derive(Default)]
pub(super) struct Linkable {
    restored: NameSet,
    key: RandomState,
    /// Maps the hash of a skipped entry's path to the hash of its [`Appearance`] and CRC. A file on
    /// disk that matches both is that entry, which an earlier run restored.
    skipped: HashMap<u64, u64>,
}

impl Linkable {
    /// Records the outcome of restoring an entry.
    pub(super) fn note(&mut self, target: &Target, entry: &Entry, attempt: &Attempt) {
        self.forget(entry);
        match attempt {
            _ if entry.kind == EntryKind::Dir => {}
            Ok(()) => drop(self.restored.insert(&entry.path)),
            Err(EntryFailure::Skipped) => {
                let is_link = entry.kind == EntryKind::Symlink;
                let crc = if is_link { crc32fast::hash(&entry.target) } else { entry.crc32 };
                let fingerprint = self.key.hash_one((Appearance::due(target, entry), crc));
                self.skipped.insert(self.key.hash_one(&entry.path[..]), fingerprint);
            }
            Err(_) => {}
        }
    }

    /// Records that the file at `path` has been compared with its entry, and stays.
    pub(super) fn note_intact(&mut self, path: &[u8]) {
        self.restored.insert(path);
    }

    /// Forgets the earlier entry of this path, if `entry` replaces it.
    pub(super) fn forget(&mut self, entry: &Entry) {
        if entry.replaces {
            self.restored.remove(&entry.path);
            self.skipped.remove(&self.key.hash_one(&entry.path[..]));
        }
    }

    /// Whether a hard link can be made to `path`. For a skipped entry, this checks the file on
    /// disk.
    pub(super) fn has(&mut self, target: &Target, path: &[u8]) -> bool {
        if let Some(expected) = self.skipped.remove(&self.key.hash_one(path))
            // One that cannot be read is not known to be the entry.
            && fingerprint(target, path).is_ok_and(|found| self.key.hash_one(found) == expected)
        {
            self.restored.insert(path);
        }
        self.restored.contains(path)
    }
}

fn fingerprint(target: &Target, path: &[u8]) -> io::Result<(Appearance, u32)> {
    let mut cursor = TargetCursor::new(target);
    let (dir, name) = cursor.parent(path)?;
    let (status, mut crc) = (dir.status(name)?, crc32fast::Hasher::new());
    if status.is(EntryKind::Symlink) {
        crc.update(&dir.read_link(name)?);
    } else if status.is(EntryKind::File) {
        let mut file = dir.open_file(name, false)?;
        let mut buffer = vec![0; BUFFER.min(status.size as usize + 1)];
        while let count @ 1.. = file.read(&mut buffer)? {
            crc.update(&buffer[..count]);
        }
    }
    Ok((Appearance::of(&status), crc.finalize()))
}

/// Makes the entry a hard link to the path `first`. The inner error says why the system made no
/// link, in which case a copy may still work.
pub(super) fn link(
    cursor: &mut TargetCursor<'_>,
    entry: &Entry,
    first: &[u8],
) -> Attempt<Result<(), Errno>> {
    let (target, mut other) = (cursor.target, TargetCursor::new(cursor.target));
    let (first_dir, first_name) = other.parent(first)?;
    let ((dir, name), status) = (cursor.parent(&entry.path)?, first_dir.status(first_name)?);
    if status.is(EntryKind::Symlink) {
        target.claim_link(name, &first_dir.read_link(first_name)?);
    }
    let create = |name: &[u8]| dir.make_hard_link(name, first_dir, first_name);
    let mut outcome = if entry.path == first { Ok(()) } else { create(name) };
    if outcome == Err(Errno::EXIST) {
        outcome = nodes::replace(target, dir, entry, create)?;
    }
    match outcome {
        // A copy would fare no better.
        Err(cause @ (Errno::ROFS | Errno::NAMETOOLONG)) => return Err(cause.into()),
        Err(_) => {}
        // The file may be an earlier run's, whose other names are no clash.
        Ok(()) => target.note_made(&entry.path, None),
    }
    Ok(outcome)
}

/// A restored node, ready to be copied.
pub(super) struct Original {
    /// The node's metadata as it is on disk, with the link's path.
    pub(super) entry: Entry,
    file: Option<File>,
}

impl Original {
    pub(super) fn open(target: &Target, first: &[u8], link: &Entry) -> io::Result<Self> {
        let mut cursor = TargetCursor::new(target);
        let (dir, name) = cursor.parent(first)?;
        let status = dir.status(name)?;
        let kind = status.kind.filter(|&kind| kind != EntryKind::Dir).ok_or(Errno::ISDIR)?;
        let file = (kind == EntryKind::File).then(|| dir.open_file(name, false)).transpose()?;
        let mut entry = Entry { replaces: link.replaces, ..Entry::new(kind, link.path.clone()) };
        status.describe(&mut entry, &mut OwnerNames::default());
        // A file system without modes shows every file as open to all.
        entry.mode &= link.mode | 0o7700;
        let node = file.as_ref().map_or(Node::Named(dir, name), Node::of);
        entry.xattrs = node.xattrs()?;
        if kind == EntryKind::Symlink {
            entry.target = dir.read_link(name)?;
        }
        Ok(Self { entry, file })
    }

    pub(super) fn copy(&self, cursor: &mut TargetCursor<'_>) -> Attempt {
        let (entry, target) = (&self.entry, cursor.target);
        let Some(file) = &self.file else { return nodes::make_special(cursor, entry) };
        let dir = cursor.parent(&entry.path)?.0;
        let staged = files::stage(target, dir, entry)?;
        let (mut buffer, mut offset) = (vec![0; BUFFER.min(entry.size as usize)], 0);
        while let Some(data) = os::next_data(file, offset).filter(|data| data.start < entry.size) {
            offset = data.end.min(entry.size);
            for start in (data.start..offset).step_by(BUFFER) {
                let part = &mut buffer[..(offset - start).min(BUFFER as u64) as usize];
                if fill_at(file, part, start)? < part.len() {
                    return Err(EntryFailure::refusal(
                        "the file that it is a hard link to has changed",
                    ));
                }
                os::write_all_at(&staged.file, part, start)?;
            }
        }
        files::publish(target, dir, staged, entry)
    }
}

pub(super) fn warn_of_copy(target: &Target, link: &Entry, cause: Errno) {
    let (first, cause) = (escape(&link.target), crate::error::describe(&cause));
    target.warn(
        &link.path,
        format!("restored as a copy: cannot make a hard link to '{first}': {cause}"),
    );
}
