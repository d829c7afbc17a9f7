//! What `stat` says, in the same types on every system, and the names of owners.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use rustix::fs::{self, AtFlags, FileType, Stat};
use rustix::io::Result;

use super::sys::Node;
use crate::entry::{Entry, EntryKind, Owner, Stamp, Timestamp};

/// A device and an inode.
pub(super) type FileId = (u64, u64);

#[derive(Clone, Copy, Debug)]
pub(super) struct Status {
    /// Nothing for a socket.
    pub(super) kind: Option<EntryKind>,
    pub(super) id: FileId,
    pub(super) links: u64,
    pub(super) mode: u16,
    pub(super) owner: (u32, u32),
    pub(super) size: u64,
    pub(super) has_holes: bool,
    pub(super) device: (u32, u32),
    pub(super) mtime: Timestamp,
    pub(super) ctime: Timestamp,
}

impl Status {
    pub(super) fn of(file: impl AsFd) -> Result<Self> {
        fs::fstat(file).map(Self::from)
    }

    /// Of a symlink itself.
    pub(super) fn at(dir: BorrowedFd<'_>, name: &[u8]) -> Result<Self> {
        fs::statat(dir, name, AtFlags::SYMLINK_NOFOLLOW).map(Self::from)
    }

    pub(super) fn behind(dir: BorrowedFd<'_>, name: &[u8]) -> Result<Self> {
        fs::statat(dir, name, AtFlags::empty()).map(Self::from)
    }

    pub(super) fn of_node(node: Node<'_>) -> Result<Self> {
        match node {
            Node::Open(fd) => Self::of(fd),
            Node::Named(dir, name) => Self::at(dir, name),
        }
    }

    pub(super) fn is(&self, kind: EntryKind) -> bool {
        self.kind == Some(kind)
    }

    /// Whether this is another file than `before`, or one that was written to since.
    pub(super) fn has_changed_since(&self, before: &Self) -> bool {
        (self.id, self.size, self.mtime) != (before.id, before.size, before.mtime)
    }

    /// Gives `entry` all of this but its kind.
    pub(super) fn describe(&self, entry: &mut Entry, owners: &mut OwnerNames) {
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

/// From numbers to names, asking the system once for each pair.
#[derive(Default)]
pub(super) struct OwnerNames(HashMap<(u32, u32), Arc<Owner>>);

impl OwnerNames {
    pub(super) fn get(&mut self, (uid, gid): (u32, u32)) -> Arc<Owner> {
        let look_up = || {
            let user = uzers::get_user_by_uid(uid).map(|it| it.name().as_bytes().to_vec());
            let group = uzers::get_group_by_gid(gid).map(|it| it.name().as_bytes().to_vec());
            Arc::new(
                Owner::new(uid, gid)
                    .with_names(user.unwrap_or_default(), group.unwrap_or_default()),
            )
        };
        Arc::clone(self.0.entry((uid, gid)).or_insert_with(look_up))
    }
}

/// From names to this system's numbers. A name that it does not know keeps its stored number.
#[derive(Default)]
pub(crate) struct OwnerNumbers(HashMap<Owner, (u32, u32)>);

impl OwnerNumbers {
    pub(crate) fn get(&mut self, owner: &Owner) -> (u32, u32) {
        if let Some(&numbers) = self.0.get(owner) {
            return numbers;
        }
        let user = owner.user().and_then(|name| uzers::get_user_by_name(OsStr::from_bytes(name)));
        let group =
            owner.group().and_then(|name| uzers::get_group_by_name(OsStr::from_bytes(name)));
        let numbers =
            (user.map_or(owner.uid, |it| it.uid()), group.map_or(owner.gid, |it| it.gid()));
        self.0.insert(owner.clone(), numbers);
        numbers
    }
}
