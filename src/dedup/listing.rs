//! Which entries a base has, at 16 bytes each, so that a pack can tell what has changed.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use crate::base::prehashed::Prehashed;
use crate::base::sorted::first_from;
use crate::entry::{Entry, EntryKind, Timestamp};
use crate::name;

/// The entries of an archive, by the hashes of their names.
#[derive(Default)]
pub(crate) struct BaseListing {
    key: RandomState,
    /// All but the folders. They are sorted by name once the listing is finished.
    files: Vec<ListedFile>,
    folders: HashMap<u64, ListedFolder, Prehashed>,
    /// The latest files, which share the folder at this path and are not yet counted in `folders`.
    siblings: (Vec<u8>, ListedFolder),
}

/// What lies beneath a folder, at any depth.
#[derive(Clone, Copy, Default)]
struct ListedFolder {
    /// How many entries are not folders.
    files: u64,
    /// The latest change time in a stamp.
    last_change: Timestamp,
}

impl ListedFolder {
    fn add(&mut self, more: Self) {
        self.files += more.files;
        self.last_change = self.last_change.max(more.last_change);
    }
}

/// An entry that is not a folder.
struct ListedFile {
    name: u64,
    /// A hash of its type and content, which is even only if it has no data.
    content: u64,
}

impl BaseListing {
    pub(super) fn add(&mut self, entry: &Entry) {
        let name = self.hash_of(&entry.path);
        if entry.kind == EntryKind::Dir {
            self.folders.entry(name).or_default();
            return;
        }
        self.files.push(ListedFile { name, content: self.content_of(entry) });
        let parent = name::split(&entry.path).0;
        if parent != self.siblings.0 {
            self.count_siblings();
            self.siblings.0 = parent.to_vec();
        }
        let last_change = entry.stamp.unwrap_or_default().ctime;
        self.siblings.1.add(ListedFolder { files: 1, last_change });
    }

    /// Counts the latest files in their folder, and in each one above it.
    fn count_siblings(&mut self) {
        let (parent, siblings) = std::mem::take(&mut self.siblings);
        if siblings.files > 0 {
            for path in name::folders_above(&parent).chain([&parent[..]]) {
                self.folders.entry(self.hash_of(path)).or_default().add(siblings);
            }
        }
    }

    pub(super) fn finish(&mut self) {
        self.count_siblings();
        // Of two entries with one name, as in an imported tar, the later counts.
        self.files.reverse();
        self.files.sort_by_key(|file| file.name);
        self.files.dedup_by_key(|file| file.name);
        // Every archive has a top folder, even if it holds nothing.
        self.folders.entry(self.hash_of(b"")).or_default();
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> u64 {
        let folders = size_of::<(u64, ListedFolder)>() * self.folders.capacity();
        (size_of_val(&*self.files) + folders) as u64
    }

    /// How many entries are not folders.
    pub(crate) fn file_count(&self) -> u64 {
        self.files.len() as u64
    }

    /// Whether the file with the name of `entry` had another type or content. Returns `None` if
    /// there was no such file.
    pub(crate) fn differs_from(&self, entry: &Entry) -> Option<bool> {
        self.file(&entry.path).map(|file| file.content != self.content_of(entry))
    }

    /// Whether `path` was a file with data, or a folder with a file beneath it that is not one of
    /// the `dumps`. Returns `None` if it was not there.
    pub(crate) fn had_content(&self, path: &[u8], dumps: &[&[u8]]) -> Option<bool> {
        if let Some(file) = self.file(path) {
            return Some(file.content & 1 == 1);
        }
        let was_within = |dump: &&&[u8]| name::is_within(dump, path) && self.file(dump).is_some();
        let dump_count = dumps.iter().filter(was_within).count() as u64;
        Some(self.folders.get(&self.hash_of(path))?.files > dump_count)
    }

    /// The latest change time that is recorded for a file beneath `folder`.
    pub(crate) fn last_change_in(&self, folder: &[u8]) -> Timestamp {
        self.folders.get(&self.hash_of(folder)).copied().unwrap_or_default().last_change
    }

    fn file(&self, path: &[u8]) -> Option<&ListedFile> {
        let name = self.hash_of(path);
        self.files
            .get(first_from(&self.files, name, |file| file.name))
            .filter(|file| file.name == name)
    }

    fn hash_of(&self, path: &[u8]) -> u64 {
        self.key.hash_one(path)
    }

    fn content_of(&self, entry: &Entry) -> u64 {
        let content = (entry.kind, entry.size, entry.crc32, &entry.target, entry.device);
        self.key.hash_one(content) << 1 | u64::from(has_data(entry))
    }
}

/// Whether `entry` is a file that is not empty, or another name for a file.
pub(crate) fn has_data(entry: &Entry) -> bool {
    entry.size > 0 || entry.kind == EntryKind::Hardlink
}
