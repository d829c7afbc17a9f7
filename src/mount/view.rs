//! The whole tree once it is built, and until then, outlines of the folders that are asked about.
//!
//! A link count depends on every catalog, but what a folder holds depends on few. So a listing
//! need not wait for millions of entries, though the status of a file must.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use fuser::Errno;

use super::builder::Settings;
use super::load;
use super::tree::{Inode, Tree};
use crate::base::cache::lock;
use crate::error::Result;
use crate::read::Outline;

/// What the threads that answer the kernel know of the tree.
pub(super) struct View {
    /// Nothing if it could not be built.
    whole: OnceLock<Option<Arc<Tree>>>,
    outline: Option<Outline>,
    outlined: Mutex<HashMap<Inode, Arc<Tree>>>,
    settings: Settings,
}

impl View {
    pub(super) fn new(outline: Option<Outline>, settings: Settings) -> Self {
        Self { whole: OnceLock::new(), outline, outlined: Mutex::default(), settings }
    }

    /// Ends all waiting, even if `build` fails.
    pub(super) fn complete_with(&self, build: impl FnOnce() -> Result<Tree>) -> Result<()> {
        let mut outcome = Ok(());
        self.whole.get_or_init(|| build().map(Arc::new).map_err(|it| outcome = Err(it)).ok());
        *lock(&self.outlined) = HashMap::new();
        outcome
    }

    pub(super) fn is_complete(&self) -> bool {
        self.whole.get().is_some()
    }

    /// Waits for it.
    pub(super) fn whole(&self) -> Result<&Arc<Tree>, Errno> {
        self.whole.wait().as_ref().ok_or(Errno::EIO)
    }

    /// A tree that is right about `inode`, and about the names in it. Also says if it is the whole.
    pub(super) fn around(&self, inode: Inode) -> Result<(Arc<Tree>, bool), Errno> {
        let is_early = inode.is_folder() && !self.is_complete();
        match is_early.then(|| self.outlined(inode)).flatten() {
            Some(tree) => Ok((tree, false)),
            None => Ok((Arc::clone(self.whole()?), true)),
        }
    }

    fn outlined(&self, folder: Inode) -> Option<Arc<Tree>> {
        let (outline, mut outlined) = (self.outline.as_ref()?, lock(&self.outlined));
        if let Some(tree) = outlined.get(&folder) {
            return Some(Arc::clone(tree));
        }
        let path = match folder {
            Inode::ROOT => Vec::new(),
            // The kernel has its number from the outline of its parent.
            _ => outlined.values().find_map(|tree| Some(tree.folder_path(tree.folder(folder)?)))?,
        };
        let tree = load::one_folder(outline, &path, &self.settings, || self.is_complete())?;
        let tree = Arc::new(tree);
        outlined.insert(folder, Arc::clone(&tree));
        Some(tree)
    }
}
