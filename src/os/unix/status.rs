//! Reading a file's status.

use std::os::fd::AsFd;

use rustix::fs::{self, FileType, Stat};
use rustix::io::Result;

use crate::entry::{Entry, EntryKind, Timestamp};
use crate::os::Status;

impl Status {
    pub(crate) fn of(file: impl AsFd) -> Result<Self> {
        fs::fstat(file).map(Self::from)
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
