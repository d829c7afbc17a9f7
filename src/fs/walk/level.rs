//! A folder that has been listed, and what is left to visit in it.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::gitignore::Gitignores;
use super::listing::Listing;
use crate::base::waiting::Pending;
use crate::os::{self, FileId, Folder, Status};
use crate::pattern::Excludes;

/// A folder that the walk is in, or will come to.
pub(super) struct Level {
    pub(super) id: FileId,
    pub(super) path_len: usize,
    /// The open folder, or `None` once it has been closed for being far above the walk.
    pub(super) dir: Option<Arc<Folder>>,
    pub(super) names: VecDeque<Box<[u8]>>,
    /// What has been requested or learnt ahead of the walk, for the first few of the `names`.
    pub(super) prefetches: VecDeque<Prefetch>,
    /// The error that cut the listing short, if any.
    pub(super) failure: Option<io::Error>,
    pub(super) gitignores: Option<Gitignores>,
    /// Counts the folder in the [`Holdings`] until the walk enters it.
    pub(super) permit: Option<Permit>,
}

impl Level {
    /// Makes the level for a listed folder. `outer` has git's rules for its parent, if they are
    /// used.
    pub(super) fn new(
        listing: Listing,
        id: FileId,
        path: &[u8],
        outer: Option<&Gitignores>,
    ) -> Self {
        let Listing { dir, names, failure, git_files } = listing;
        Self {
            id,
            path_len: path.len(),
            dir: Some(Arc::new(dir)),
            names: names.into(),
            prefetches: VecDeque::new(),
            failure,
            gitignores: outer.map(|outer| outer.enter(path, git_files)),
            permit: None,
        }
    }

    /// Turns the path of anything within the folder into that of its entry `name`.
    pub(super) fn set_path(&self, path: &mut Vec<u8>, name: &[u8]) {
        path.truncate(self.path_len);
        path.extend((!path.is_empty()).then_some(b'/'));
        path.extend(name);
    }

    /// Whether this folder's entry at `path` is excluded. The caller's `patterns` override git's.
    pub(super) fn excludes(&self, patterns: &Excludes, path: &[u8], is_dir: bool) -> bool {
        let by_git = || self.gitignores.as_ref().is_some_and(|rules| rules.ignores(path, is_dir));
        patterns.verdict(path, is_dir).unwrap_or_else(by_git)
    }
}

/// What is known of an entry before the walk comes to it.
#[derive(Default)]
pub(super) enum Prefetch {
    #[default]
    Nothing,
    Asked(Pending<Answer>),
    /// The entry's status, and its listing if it is a folder that could be listed.
    Known(os::Result<Status>, Option<Box<Level>>),
}

/// What a helper has found: an entry's status, and its listing if it is a folder.
pub(super) struct Answer(pub(super) os::Result<Status>, pub(super) Option<(Listing, Permit)>);

/// Counts the folders that are open ahead of the walk, and the names in them.
#[derive(Default)]
pub(super) struct Holdings {
    pub(super) folders: AtomicUsize,
    pub(super) names: AtomicUsize,
}

/// One folder's share of the [`Holdings`], which is given back on drop.
pub(super) struct Permit {
    pub(super) holdings: Arc<Holdings>,
    pub(super) names: usize,
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.holdings.folders.fetch_sub(1, Relaxed);
        self.holdings.names.fetch_sub(self.names, Relaxed);
    }
}
