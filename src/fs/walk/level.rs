//! A folder that has been listed, and what is left to visit in it.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use super::gitignore::Gitignores;
use super::listing::Listing;
use super::roots::Root;
use crate::base::cache::lock;
use crate::os::{self, Cursor, FileId, Folder, Status};
use crate::pattern::Excludes;

/// A folder that the walk is in, or will come to.
#[derive(Default)]
pub(super) struct Level {
    pub(super) id: FileId,
    pub(super) path_len: usize,
    /// The open folder, or `None` while it is closed for being far from the walk.
    pub(super) dir: Option<Arc<Folder>>,
    /// The next names to visit.
    pub(super) names: VecDeque<Box<[u8]>>,
    /// What is known of each of the `names`, if the folder is scouted.
    pub(super) prefetches: VecDeque<Prefetch>,
    /// Scouts examine its names, and not the walk.
    pub(super) is_scouted: bool,
    /// How many more names follow, which the scouts have yet to give back.
    pub(super) names_with_scouts: usize,
    shared: Option<Arc<SharedFolder>>,
    /// The error that cut the listing short, if any.
    pub(super) failure: Option<io::Error>,
    pub(super) gitignores: Option<Gitignores>,
    /// These count the descriptor and the names as held ahead of the walk, until it enters.
    pub(super) folder_permit: Option<Permit>,
    pub(super) names_permit: Option<Permit>,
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
            failure,
            gitignores: outer.map(|outer| outer.enter(path, git_files)),
            ..Self::default()
        }
    }

    /// Makes a scout's own level for some of the names in `folder`. It is closed if the folder
    /// cannot be reached.
    pub(super) fn of_shared(folder: &Arc<SharedFolder>, names: VecDeque<Box<[u8]>>) -> Self {
        Self {
            id: folder.id,
            path_len: folder.path.len(),
            dir: folder.open(),
            names,
            shared: Some(Arc::clone(folder)),
            gitignores: folder.gitignores.clone(),
            ..Self::default()
        }
    }

    /// Returns what scouts need to know of the folder. `path` is its own, or that of something in it.
    pub(super) fn share(&mut self, root: &Arc<Root>, path: &[u8]) -> Arc<SharedFolder> {
        let new = || SharedFolder {
            root: Arc::clone(root),
            path: path[..self.path_len].to_vec(),
            id: self.id,
            gitignores: self.gitignores.clone(),
            dir: Mutex::new(self.dir.as_ref().map_or_else(Weak::new, Arc::downgrade)),
        };
        Arc::clone(self.shared.get_or_insert_with(|| Arc::new(new())))
    }

    pub(super) fn is_shared_as(&self, folder: &Arc<SharedFolder>) -> bool {
        self.shared.as_ref().is_some_and(|own| Arc::ptr_eq(own, folder))
    }

    /// Gives a folder that was closed a descriptor again, which its scouts then use too.
    pub(super) fn reopen(&mut self, dir: Folder) {
        let dir = self.dir.insert(Arc::new(dir));
        if let Some(shared) = &self.shared {
            *lock(&shared.dir) = Arc::downgrade(dir);
        }
    }

    pub(super) fn has_names_left(&self) -> bool {
        !self.names.is_empty() || self.names_with_scouts > 0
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

/// A folder as its scouts know it. This keeps no descriptor open.
pub(super) struct SharedFolder {
    pub(super) root: Arc<Root>,
    /// The stored name.
    pub(super) path: Vec<u8>,
    id: FileId,
    gitignores: Option<Gitignores>,
    /// The descriptor of its level, for as long as that has one.
    dir: Mutex<Weak<Folder>>,
}

impl SharedFolder {
    /// Returns the open folder, unless it is closed and its path no longer leads to it.
    fn open(&self) -> Option<Arc<Folder>> {
        let still_open = lock(&self.dir).upgrade();
        still_open.or_else(|| {
            let dir = self.root.enter(&mut Cursor::new(&self.root.base), &self.path).ok()?;
            Status::of(&dir).is_ok_and(|status| status.id == self.id).then(|| Arc::new(dir))
        })
    }
}

/// What is known of an entry before the walk comes to it.
#[derive(Default)]
pub(super) enum Prefetch {
    #[default]
    Nothing,
    /// The entry's status, and its listing if it is a folder that could be listed.
    Known(os::Result<Status>, Option<Box<Level>>),
}

/// A part of a count, which is given back on drop.
pub(super) struct Permit {
    count: Arc<AtomicUsize>,
    part: usize,
}

impl Permit {
    pub(super) fn new(count: &Arc<AtomicUsize>, part: usize) -> Self {
        count.fetch_add(part, Relaxed);
        Self { count: Arc::clone(count), part }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.count.fetch_sub(self.part, Relaxed);
    }
}
