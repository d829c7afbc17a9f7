//! The folder behind `.`, which has no name to be stored under.

use std::sync::Arc;

use super::xattrs_or_notice;
use crate::entry::Entry;
use crate::fs::walk;
use crate::os;
use crate::os::Cursor;
use crate::os::Folder;
use crate::os::Node;
use crate::os::OwnerNames;
use crate::os::Status;
use crate::os::Symlinks;
use crate::report::Reporter;

/// Nothing if it cannot be read, which is reported.
pub(super) fn describe(
    base: &Arc<Folder>,
    typed: &[u8],
    reporter: &mut Reporter<'_>,
) -> Option<Entry> {
    let (mut cursor, mut entry) = (Cursor::new(base), Entry::dir(""));
    let found =
        cursor.open(typed, b"", Symlinks::Follow).and_then(|dir| Ok((dir, Status::of(dir)?)));
    let unreadable = |cause: os::Errno| walk::unreadable(cause.into(), typed.to_vec());
    let (dir, status) = found.map_err(|cause| reporter.notice(unreadable(cause))).ok()?;
    status.describe(&mut entry, &mut OwnerNames::default());
    let notice;
    (entry.xattrs, notice) = xattrs_or_notice(Node::Named(dir, b"."), || typed.to_vec());
    notice.into_iter().for_each(|notice| reporter.notice(notice));
    Some(entry)
}
