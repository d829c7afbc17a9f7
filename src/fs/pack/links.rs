//! Recognising the further names of a file that is already stored.

use std::collections::HashMap;
use std::io;

use rustix::fs;

use crate::entry::{Entry, EntryKind, Timestamp};
use crate::fs::status::{FileId, OwnerNames};
use crate::fs::sys::Node;
use crate::fs::walk::Found;

struct FirstName {
    path: Box<[u8]>,
    names_left: u64,
    /// In a live tree, the number of a deleted file soon belongs to another.
    likeness: Likeness,
}

type Likeness = (EntryKind, u64, Timestamp);

/// The files that have more names to come.
#[derive(Default)]
pub(super) struct Links(HashMap<FileId, FirstName>);

impl Links {
    /// The entry for what was found, without its attributes.
    pub(super) fn entry(
        &mut self,
        found: &mut Found<'_>,
        owners: &mut OwnerNames,
    ) -> io::Result<Entry> {
        let (kind, target) = match (self.first_name(found), found.kind, found.node) {
            (Some(first), ..) => (EntryKind::Hardlink, first),
            (None, EntryKind::Symlink, Node::Named(dir, name)) => {
                (found.kind, fs::readlinkat(dir, name, Vec::new())?.into_bytes())
            }
            _ => (found.kind, Vec::new()),
        };
        let mut entry = Entry { target, ..Entry::new(kind, std::mem::take(&mut found.path)) };
        found.status.describe(&mut entry, owners);
        Ok(entry)
    }

    fn first_name(&mut self, found: &Found<'_>) -> Option<Vec<u8>> {
        let first = has_links(found).then(|| self.0.get_mut(&found.status.id))??;
        let path = (first.likeness == likeness(found)).then(|| first.path.to_vec());
        // Through symlinks, a file is met more often than it has names.
        first.names_left -= u64::from(!found.root.follows_links);
        if first.names_left == 0 {
            self.0.remove(&found.status.id);
        }
        path
    }

    /// Notes that the file is in the archive, so that its other names can point to it.
    pub(super) fn remember(&mut self, found: &Found<'_>, path: &[u8]) {
        if has_links(found) {
            let (names_left, likeness) = (found.status.links - 1, likeness(found));
            self.0.insert(found.status.id, FirstName { path: path.into(), names_left, likeness });
        }
    }
}

fn likeness(found: &Found<'_>) -> Likeness {
    (found.kind, found.status.size, found.status.mtime)
}

pub(super) fn has_links(found: &Found<'_>) -> bool {
    found.status.links > 1 && found.kind != EntryKind::Dir
}
