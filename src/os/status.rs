//! What `stat` says, in the same types on every system.

use std::os::fd::AsFd;

use rustix::fs::{self, FileType, Stat};
use rustix::io::Result;

use super::users::OwnerNames;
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
    pub(crate) fn of(file: impl AsFd) -> Result<Self> {
        fs::fstat(file).map(Self::from)
    }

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
        if entry.owner().is_none_or(|owner| (owner.uid, owner.gid) != self.owner) {
            entry.owner = Some(owners.get(self.owner));
        }
        if entry.kind == EntryKind::File {
            (entry.size, entry.is_dense) = (self.size, !self.has_holes);
            entry.stamp = Some(Stamp { ctime: self.ctime, inode: self.id.1 });
        } else if entry.kind.is_device() {
            entry.device = self.device;
        }
    }
}

impl From<Stat> for Status {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
    fn from(stat: Stat) -> Self {
        Self {
            kind: match FileType::from_raw_mode(stat.st_mode as _) {
                FileType::RegularFile => Some(EntryKind::File),
                FileType::Directory => Some(EntryKind::Dir),
                FileType::Symlink => Some(EntryKind::Symlink),
                FileType::Fifo => Some(EntryKind::Fifo),
                FileType::CharacterDevice => Some(EntryKind::Char),
                FileType::BlockDevice => Some(EntryKind::Block),
                _ => None,
            },
            id: (stat.st_dev as u64, stat.st_ino as u64),
            links: stat.st_nlink as u64,
            mode: stat.st_mode as u16 & Entry::MODE_BITS,
            owner: (stat.st_uid, stat.st_gid),
            size: stat.st_size as u64,
            has_holes: (stat.st_blocks as u64).saturating_mul(512) < stat.st_size as u64,
            device: (fs::major(stat.st_rdev as _), fs::minor(stat.st_rdev as _)),
            mtime: Timestamp::new(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            ctime: Timestamp::new(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        }
    }
}
