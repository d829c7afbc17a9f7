//! What `stat` says, in the same types on every system.

use super::{HAS_OWNERS, HAS_STAMPS, OwnerNames};
use crate::entry::{Entry, EntryKind, Stamp, Timestamp};

/// A device and an inode.
pub(crate) type FileId = (u64, u64);

/// A file's kind, identity and metadata.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Status {
    /// The kind of file. It is `None` for a socket, which no entry can stand for.
    pub(crate) kind: Option<EntryKind>,
    pub(crate) id: FileId,
    pub(crate) links: u64,
    pub(crate) mode: u16,
    pub(crate) owner: (u32, u32),
    pub(crate) size: u64,
    pub(crate) has_holes: bool,
    pub(crate) device: (u32, u32),
    pub(crate) mtime: Timestamp,
    pub(crate) ctime: Timestamp,
}

impl Status {
    pub(crate) fn is(&self, kind: EntryKind) -> bool {
        self.kind == Some(kind)
    }

    /// Whether this is another file than `before`, or one that was written to since.
    pub(crate) fn has_changed_since(&self, before: &Self) -> bool {
        (self.id, self.size, self.mtime) != (before.id, before.size, before.mtime)
    }

    /// Copies this metadata into `entry`, whose kind must be set already.
    pub(crate) fn describe(&self, entry: &mut Entry, owners: &mut OwnerNames) {
        (entry.mode, entry.mtime) = (self.mode, self.mtime);
        if HAS_OWNERS && entry.owner().is_none_or(|owner| (owner.uid, owner.gid) != self.owner) {
            entry.owner = Some(owners.get(self.owner));
        }
        if entry.kind == EntryKind::File {
            (entry.size, entry.is_dense) = (self.size, !self.has_holes);
            entry.stamp = HAS_STAMPS.then_some(Stamp { ctime: self.ctime, inode: self.id.1 });
        } else if entry.kind.is_device() {
            entry.device = self.device;
        }
    }
}

/// What a file system's kind and flags say about the times of its files.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FileSystem {
    /// It keeps no change time, and reports another time in its place.
    pub(crate) lacks_ctime: bool,
    /// It is a front for storage of any kind, which may or may not keep a change time.
    pub(crate) may_lack_ctime: bool,
    /// It is read-only, or of a kind that has snapshots of its own.
    pub(crate) may_be_snapshot: bool,
}
