//! What a selector left out, as far as those who rebuild the tree must know it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::EntryId;
use crate::entry::Entry;
use crate::name;

/// A handle that a selector fills and its reader consults.
#[derive(Clone, Default)]
pub(crate) struct SkippedEntries(Arc<Mutex<LeftOut>>);

#[derive(Default)]
struct LeftOut {
    detached_links: HashSet<EntryId>,
    /// The entries that were left out in favour of another of their path.
    displaced: HashSet<EntryId>,
    /// By path, if they are kept.
    folders: Option<HashMap<Vec<u8>, Entry>>,
}

impl SkippedEntries {
    /// Also keeps the folders that are not selected, which a stream cannot go back for.
    pub(crate) fn with_folders() -> Self {
        Self(Arc::new(LeftOut { folders: Some(HashMap::new()), ..LeftOut::default() }.into()))
    }

    fn facts(&self) -> MutexGuard<'_, LeftOut> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn note_detached(&self, link: EntryId) {
        self.facts().detached_links.insert(link);
    }

    pub(super) fn note_displaced(&self, entry: EntryId) {
        self.facts().displaced.insert(entry);
    }

    pub(super) fn note_folder(&self, folder: &Entry) {
        if let Some(folders) = &mut self.facts().folders {
            folders.insert(name::canonical(&folder.path).into(), folder.clone());
        }
    }

    /// Whether an entry was left out in favour of another of its path.
    pub(crate) fn is_displaced(&self, entry: EntryId) -> bool {
        self.facts().displaced.contains(&entry)
    }

    /// Whether a hard link names an entry that is displaced.
    pub(crate) fn is_detached(&self, link: EntryId) -> bool {
        self.facts().detached_links.contains(&link)
    }

    pub(crate) fn take_folders_at(&self, paths: &BTreeSet<Vec<u8>>) -> HashMap<Vec<u8>, Entry> {
        let mut facts = self.facts();
        paths.iter().filter_map(|path| facts.folders.as_mut()?.remove_entry(path)).collect()
    }

    pub(crate) fn take_folders(&self) -> HashMap<Vec<u8>, Entry> {
        self.facts().folders.take().unwrap_or_default()
    }
}
