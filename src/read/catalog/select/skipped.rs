//! What a selector left out, as far as those who rebuild the tree must know it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};

use super::EntryId;
use crate::base::cache::lock;
use crate::entry::Entry;
use crate::name;

/// A shared record of the entries that a selector left out. The selector fills it, and the code
/// that rebuilds the tree reads it.
#[derive(Clone, Default)]
pub(crate) struct SkippedEntries(Arc<Mutex<LeftOut>>);

/// The data behind [`SkippedEntries`].
#[derive(Default)]
struct LeftOut {
    detached_links: HashSet<EntryId>,
    /// The entries that were left out in favour of another of their path.
    displaced: HashSet<EntryId>,
    /// The folders that were not selected, by path. `None` if they are not being kept.
    folders: Option<HashMap<Vec<u8>, Entry>>,
}

impl SkippedEntries {
    /// Makes a record that also keeps the unselected folders, since a stream cannot go back for
    /// them.
    pub(crate) fn with_folders() -> Self {
        Self(Arc::new(LeftOut { folders: Some(HashMap::new()), ..LeftOut::default() }.into()))
    }

    fn left_out(&self) -> MutexGuard<'_, LeftOut> {
        lock(&self.0)
    }

    pub(super) fn note_detached(&self, link: EntryId) {
        self.left_out().detached_links.insert(link);
    }

    pub(super) fn note_displaced(&self, entry: EntryId) {
        self.left_out().displaced.insert(entry);
    }

    pub(super) fn note_folder(&self, folder: &Entry) {
        if let Some(folders) = &mut self.left_out().folders {
            folders.insert(name::canonical(&folder.path).into(), folder.clone());
        }
    }

    /// Whether an entry was left out in favour of another of its path.
    pub(crate) fn is_displaced(&self, entry: EntryId) -> bool {
        self.left_out().displaced.contains(&entry)
    }

    /// Whether a hard link names an entry that is displaced.
    pub(crate) fn is_detached(&self, link: EntryId) -> bool {
        self.left_out().detached_links.contains(&link)
    }

    pub(crate) fn take_folders_at(&self, paths: &BTreeSet<Vec<u8>>) -> HashMap<Vec<u8>, Entry> {
        let mut left_out = self.left_out();
        paths.iter().filter_map(|path| left_out.folders.as_mut()?.remove_entry(path)).collect()
    }

    pub(crate) fn take_folders(&self) -> HashMap<Vec<u8>, Entry> {
        self.left_out().folders.take().unwrap_or_default()
    }
}
