//! Comparing one entry with what has its name on disk.

use std::sync::Arc;

use super::Difference;
use super::content::{Stop, has_other_content, unreadable};
use super::derived::xattrs_differ;

use crate::entry::{Entry, EntryKind};
use crate::name;
use crate::os::{self, Cursor, Errno, Folder, Node, OwnerNumbers, Status, Symlinks};
use crate::read::Entries;
use crate::report::Reporter;

/// Finds each entry on disk and compares it, reusing its cursors.
pub(super) struct Comparer {
    cursor: Cursor,
    other_cursor: Cursor,
    follows_links: bool,
    nodes: NodeComparer,
}

impl Comparer {
    pub(super) fn new(base: &Arc<Folder>, follows_links: bool, has_clamped_times: bool) -> Self {
        let (cursor, other_cursor) = (Cursor::new(base), Cursor::new(base));
        Self { cursor, other_cursor, follows_links, nodes: NodeComparer::new(has_clamped_times) }
    }

    /// Returns how the entry differs from the disk, or `None` if the archive's writer abandoned it.
    pub(super) fn compare(
        &mut self,
        entry: &Entry,
        is_root: bool,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<Option<Vec<Difference>>, Stop> {
        if entries.is_abandoned().map_err(Stop::Fatal)? {
            return Ok(None);
        }
        // A root may have been packed as `link/`.
        let follows_links = (self.follows_links || is_root) && entry.kind != EntryKind::Symlink;
        let Some((dir, name, status)) = locate(&mut self.cursor, &entry.path, follows_links)?
        else {
            return Ok(Some(vec![Difference::Missing]));
        };
        if entry.kind == EntryKind::Hardlink {
            let first =
                locate(&mut self.other_cursor, &name::stored(&entry.target), follows_links)?
                    .map(|(_, _, status)| status);
            let is_linked = first.is_some_and(|first| first.id == status.id);
            return Ok(Some(Vec::from_iter((!is_linked).then_some(Difference::Target))));
        }
        let mut differences =
            self.nodes.compare(entry, (dir, name, status), follows_links, entries, reporter)?;
        differences.retain(|&how| how != Difference::Mtime || entry.kind != EntryKind::Dir);
        Ok(Some(differences))
    }
}

/// Compares an entry with a file that has been found for it, reusing its buffer.
pub(in crate::fs) struct NodeComparer {
    has_clamped_times: bool,
    owners: OwnerNumbers,
    buffer: Vec<u8>,
}

impl NodeComparer {
    pub(in crate::fs) fn new(has_clamped_times: bool) -> Self {
        Self { has_clamped_times, owners: OwnerNumbers::default(), buffer: vec![0; 256 << 10] }
    }

    /// Returns how `entry`, which is no hard link, differs. A file's content comes from `entries`.
    pub(in crate::fs) fn compare(
        &mut self,
        entry: &Entry,
        (dir, name, status): OnDisk<'_, '_>,
        follows_links: bool,
        entries: &mut Entries,
        reporter: &mut Reporter<'_>,
    ) -> Result<Vec<Difference>, Stop> {
        if !status.is(entry.kind) {
            return Ok(vec![Difference::Type]);
        }

        let can_be_opened =
            entry.kind == EntryKind::File || (entry.kind == EntryKind::Dir && follows_links);
        let opened = can_be_opened.then(|| dir.open_file(name, follows_links));
        let file = opened.transpose().map_err(unreadable)?;
        let node = file.as_ref().map_or(Node::Named(dir, name), Node::of);
        let has_other_xattrs =
            os::HAS_XATTRS && xattrs_differ(&entry.xattrs, &node.xattrs().map_err(unreadable)?);
        let has_other_target = match entry.kind {
            EntryKind::Symlink => dir.read_link(name).map_err(unreadable)? != entry.target,
            kind => kind.is_device() && status.device != entry.device,
        };
        let has_other_content = match file.filter(|_| entry.kind == EntryKind::File) {
            Some(file) => has_other_content(&file, &mut self.buffer, entries, reporter)?,
            None => false,
        };
        let has_other_owner = entry.owner().filter(|_| os::HAS_OWNERS).is_some_and(|owner| {
            status.owner != (owner.uid, owner.gid) && status.owner != self.owners.get(owner)
        });
        let (mode, mtime) = (os::mode_on_disk(entry.kind, entry.mode), os::mtime_on_disk(entry));
        let has_other_time =
            status.mtime < mtime || (status.mtime > mtime && !self.has_clamped_times);
        let checks = [
            (Difference::Content, has_other_content),
            (Difference::Target, has_other_target),
            (Difference::Mode, status.mode != mode && entry.kind != EntryKind::Symlink),
            (Difference::Owner, has_other_owner),
            (Difference::Mtime, has_other_time),
            (Difference::Xattrs, has_other_xattrs),
        ];
        Ok(checks.into_iter().filter_map(|(how, differs)| differs.then_some(how)).collect())
    }
}

/// A folder, a name in it, and what has that name.
type OnDisk<'c, 'p> = (&'c Folder, &'p [u8], Status);

/// Finds `path` on disk, or returns `None` if it is missing. Nothing is written here, so links on
/// the way may be followed, as they were when packing.
fn locate<'c, 'p>(
    cursor: &'c mut Cursor,
    path: &'p [u8],
    follows_link: bool,
) -> Result<Option<OnDisk<'c, 'p>>, Stop> {
    let found = cursor.parent(path, Symlinks::Follow).and_then(|(dir, name)| {
        let behind = follows_link.then(|| dir.status_behind(name).ok()).flatten();
        Ok((dir, name, behind.map_or_else(|| dir.status(name), Ok)?))
    });
    match found {
        Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => Ok(None),
        outcome => outcome.map(Some).map_err(unreadable),
    }
}
