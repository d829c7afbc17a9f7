//! Which parts of an entry have a counterpart on Windows.

use super::status::{mode_for, nearest_time};
use crate::entry::{Entry, EntryKind, Timestamp};
pub(crate) use crate::os::windows_names::why_forbidden;

/// Files have no numeric owners, and no extended attributes of the kind that entries have.
pub(crate) const HAS_OWNERS: bool = false;
pub(crate) const HAS_XATTRS: bool = false;
/// Of a mode, only the owner's right to write a file is kept.
pub(crate) const HAS_MODES: bool = false;
/// Any program may set a file's change time, so it does not prove that the file is unchanged.
pub const HAS_STAMPS: bool = false;
/// A restore makes no symlink, FIFO or device, and follows no link.
pub(crate) const RESTORES_SPECIAL_FILES: bool = false;

/// The mode that a file shows once it has been given `mode`.
pub(crate) fn mode_on_disk(kind: EntryKind, mode: u16) -> u16 {
    mode_for(kind, mode & 0o200 == 0)
}

/// The time that a file shows once it has been given that of `entry`.
pub(crate) fn mtime_on_disk(entry: &Entry) -> Timestamp {
    nearest_time(entry.mtime)
}
