//! A folder that has been listed, and what is left to visit in it.

use std::collections::VecDeque;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use super::ahead::{Foresight, Permit};
use super::gitignore::Gitignores;
use super::listing::Listing;
use crate::fs::status::FileId;
use crate::pattern::Excludes;

/// A folder that the walk is in, or will come to.
pub(super) struct Level {
    pub(super) id: FileId,
    pub(super) path_len: usize,
    /// Nothing once it has been closed, for being far above the walk.
    pub(super) dir: Option<Arc<OwnedFd>>,
    pub(super) names: VecDeque<Box<[u8]>>,
    /// For the first few of the names.
    pub(super) foreseen: VecDeque<Foresight>,
    /// Why there may be more names than these.
    pub(super) failure: Option<io::Error>,
    pub(super) gitignores: Option<Gitignores>,
    /// While it is open ahead of the walk.
    pub(super) permit: Option<Permit>,
}

impl Level {
    /// `outer` are the rules around the folder, if git's count.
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
            foreseen: VecDeque::new(),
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

    /// For an entry of the folder. The caller's patterns come before git's.
    pub(super) fn excludes(&self, patterns: &Excludes, path: &[u8], is_dir: bool) -> bool {
        let by_git = || self.gitignores.as_ref().is_some_and(|it| it.ignores(path, is_dir));
        patterns.verdict(path, is_dir).unwrap_or_else(by_git)
    }
}
