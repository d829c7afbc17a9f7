//! The names that members get in an archive, and which members are left out for theirs.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use crate::entry::{Entry, EntryKind};
use crate::error::{Error, ErrorKind, Result};
use crate::name;

pub(super) fn is_top_folder(entry: &Entry) -> bool {
    entry.kind == EntryKind::Dir && stored_name(&entry.path).is_some_and(|name| name.is_empty())
}

/// `None` if the path has a zero byte, or a `..` other than at its start.
fn stored_name(path: &[u8]) -> Option<Vec<u8>> {
    let parts: Vec<_> = name::components(path).skip_while(|part| part == b"..").collect();
    Some(parts.join(&b'/')).filter(|name| name.is_empty() || name::is_plain(name))
}

/// The names that are in the archive so far, by their hashes.
#[derive(Default)]
pub(super) struct Names {
    key: RandomState,
    /// The CRC of the data that the tar has for each, which a hard link may repeat.
    crcs: HashMap<u64, u32>,
}

impl Names {
    /// The entry under its stored name, nothing if it adds nothing, or why it is left out.
    pub(super) fn admit(&self, mut entry: Entry) -> Result<Option<Entry>> {
        let left_out = |why: &str| {
            Error::new(ErrorKind::Skipped, format!("left out: {why}")).at(&entry.path[..])
        };
        let path = stored_name(&entry.path).ok_or_else(|| left_out("its name is not safe"))?;
        match entry.kind {
            EntryKind::Dir if path.is_empty() => return Ok(None),
            _ if path.is_empty() => return Err(left_out("it has no name")),
            EntryKind::Symlink if entry.target.is_empty() => {
                return Err(left_out("no symlink can have an empty target"));
            }
            EntryKind::Hardlink => {
                let target = stored_name(&entry.target).filter(|target| self.crc(target).is_some());
                match target {
                    // That is how tar stores a file that it was given twice.
                    Some(target) if target == path && entry.size == 0 => return Ok(None),
                    Some(target) if target != path => entry.target = target,
                    _ if entry.size > 0 => (entry.kind, entry.target) = (EntryKind::File, vec![]),
                    _ => {
                        let target = name::escape(&entry.target);
                        let why = format!("a hard link to '{target}', which is not in the archive");
                        return Err(left_out(&why));
                    }
                }
            }
            _ => {}
        }
        Ok(Some(Entry { replaces: self.crc(&path).is_some(), path, ..entry }))
    }

    pub(super) fn insert(&mut self, name: &[u8], crc: u32) {
        self.crcs.insert(self.key.hash_one(name), crc);
    }

    pub(super) fn crc(&self, name: &[u8]) -> Option<u32> {
        self.crcs.get(&self.key.hash_one(name)).copied()
    }
}
