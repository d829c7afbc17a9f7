//! Recognising the further names of a file that is already stored.

use std::collections::HashMap;
use std::io;

use crate::entry::{Entry, EntryKind, Timestamp};
use crate::fs::walk::FoundEntry;
use crate::os::{FileId, Node, OwnerNames};

/// The name that a file with several names was first stored under.
struct FirstName {
    path: Box<[u8]>,
    /// Confirms that it is the same file. In a live tree, a deleted file's inode number is soon
    /// reused.
    likeness: Likeness,
}

/// A file's kind, size and mtime.
type Likeness = (EntryKind, u64, Timestamp);

/// The stored files that have other names. None is ever forgotten: through bind mounts and
/// symlinks, a file is met more often than its link count says.
#[derive(Default)]
pub(super) struct Links(HashMap<FileId, FirstName>);

impl Links {
    /// The entry for what was found, without its attributes.
    pub(super) fn entry(
        &mut self,
        found: &mut FoundEntry<'_>,
        owners: &mut OwnerNames,
    ) -> io::Result<Entry> {
        let (kind, target) = match (self.first_name(found), found.kind, found.node) {
            (Some(first), ..) => (EntryKind::Hardlink, first),
            (None, EntryKind::Symlink, Node::Named(dir, name)) => {
                (found.kind, dir.read_link(name)?)
            }
            _ => (found.kind, Vec::new()),
        };
        let mut entry = Entry { target, ..Entry::new(kind, std::mem::take(&mut found.path)) };
        found.status.describe(&mut entry, owners);
        Ok(entry)
    }

    fn first_name(&self, found: &FoundEntry<'_>) -> Option<Vec<u8>> {
        if !has_links(found) {
            return None;
        }
        let first = self.0.get(&found.status.id)?;
        (first.likeness == likeness(found)).then(|| first.path.to_vec())
    }

    /// Notes that the file is in the archive, so that its other names can point to it.
    pub(super) fn remember(&mut self, found: &FoundEntry<'_>, path: &[u8]) {
        if has_links(found) {
            self.0.insert(
                found.status.id,
                FirstName { path: path.into(), likeness: likeness(found) },
            );
        }
    }
}

fn likeness(found: &FoundEntry<'_>) -> Likeness {
    (found.kind, found.status.size, found.status.mtime)
}

pub(super) fn has_links(found: &FoundEntry<'_>) -> bool {
    found.status.links > 1 && found.kind != EntryKind::Dir
}
