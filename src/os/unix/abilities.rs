//! Which parts of an entry have a counterpart on Unix. Entries are modelled on it, so all do.

use crate::entry::{Entry, EntryKind, Timestamp};

pub(crate) const HAS_OWNERS: bool = true;
pub(crate) const HAS_XATTRS: bool = true;
pub(crate) const HAS_MODES: bool = true;
/// A file's change time can show that it is unchanged.
pub const HAS_STAMPS: bool = true;
/// A restore makes symlinks, FIFOs and devices, and can be told to follow links.
pub(crate) const RESTORES_SPECIAL_FILES: bool = true;

/// Why this system cannot have a file at the plain `path`, if the name alone shows that.
pub(crate) fn why_forbidden(_path: &[u8]) -> Option<&'static str> {
    None
}

/// The mode that a file shows once it has been given `mode`.
pub(crate) fn mode_on_disk(_: EntryKind, mode: u16) -> u16 {
    mode
}

/// The time that a file shows once it has been given that of `entry`.
pub(crate) fn mtime_on_disk(entry: &Entry) -> Timestamp {
    entry.mtime
}
