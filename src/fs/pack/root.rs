//! The folder behind `.`, which has no name to be stored under.

use std::sync::Arc;

use super::xattrs_or_notice;
use crate::entry::Entry;
use crate::fs::walk;
use crate::os::{self, Cursor, Folder, Node, OwnerNames, Status, Symlinks};
use crate::report::Reporter;

/// Returns the entry for the folder at `typed`. If it cannot be read, reports that and returns
/// `None`.
pub(super) fn describe(
    base: &Arc<Folder>,
    typed: &[u8],
    reporter: &mut Reporter<'_>,
) -> Option<Entry> {
    let (mut cursor, mut entry) = (Cursor::new(base), Entry::dir(""));
    let found =
        cursor.open(typed, b"", Symlinks::Follow).and_then(|dir| Ok((dir, Status::of(dir)?)));
    let unreadable = |cause: os::Errno| walk::unreadable(cause.into(), typed.to_vec());
    let (dir, status) = match found {
        Ok(found) => found,
        Err(cause) => {
            reporter.notice(unreadable(cause));
            return None;
        }
    };
    status.describe(&mut entry, &mut OwnerNames::default());
    let notice;
    (entry.xattrs, notice) = xattrs_or_notice(Node::Named(dir, b"."), || typed.to_vec());
    if let Some(notice) = notice {
        reporter.notice(notice);
    }
    Some(entry)
}
