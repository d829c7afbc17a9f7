//! What a helper thread does for the walk: it examines some names, and what lies beneath them.
//!
//! A scout decides and reports nothing. It touches only what the walk would touch, and whatever it
//! cannot do is left for the walk to try.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::level::{Level, Permit, Prefetch, SharedFolder};
use super::listing::Listing;
use super::options::WalkOptions;
use super::roots::Root;
use crate::entry::EntryKind;
use crate::fs::latency::LatencyGauge;
use crate::os::{Folder, ListingBuffer, Status};
use crate::pattern::Excludes;

/// No more folders are listed ahead while those already listed hold this many names.
const MOST_NAMES: usize = 1 << 16;
/// How many folders deep one errand goes, since each of them is open meanwhile.
const DEEPEST: usize = 6;
/// Scouts stay out of folders with longer paths, because each shared folder keeps a copy of its own.
pub(super) const LONGEST_PATH: usize = 4096;

/// Names that are yet to be examined. They follow each other in one folder.
pub(super) struct Errand {
    pub(super) folder: Arc<SharedFolder>,
    pub(super) names: VecDeque<Box<[u8]>>,
}

impl Errand {
    /// Takes the names out of `level` that have not been examined, if there are any. `path` is that
    /// of the folder, or of something in it.
    pub(super) fn take_from(level: &mut Level, root: &Arc<Root>, path: &[u8]) -> Option<Self> {
        let names = level.names.split_off(level.prefetches.len());
        (level.names_with_scouts, level.is_scouted) = (names.len(), true);
        (!names.is_empty()).then(|| Self { folder: level.share(root, path), names })
    }
}

/// What a scout brings back.
pub(super) struct Findings {
    /// The first of the errand's names, at least one, and what is known of each.
    pub(super) names: VecDeque<Box<[u8]>>,
    pub(super) prefetches: VecDeque<Prefetch>,
    /// How many entries that makes, with those beneath them.
    pub(super) count: usize,
    /// What the scout has left undone, in the walk's order.
    pub(super) errands: Vec<Errand>,
}

/// What all the scouts of a walk share.
pub(super) struct Scouting {
    pub(super) options: WalkOptions,
    pub(super) excludes: Excludes,
    pub(super) gauge: LatencyGauge,
    pub(super) most_folders: usize,
    /// The folders that are open ahead of the walk, and the names that are listed ahead of it.
    pub(super) open_folders: Arc<AtomicUsize>,
    pub(super) listed_names: Arc<AtomicUsize>,
}

impl Scouting {
    /// Examines up to `budget` entries in the walk's order, but only one while the storage is slow.
    pub(super) fn run(&self, Errand { folder, names }: Errand, budget: usize) -> Findings {
        let mut level = Level::of_shared(&folder, names);
        let mut scout = Scout {
            scouting: self,
            root: &folder.root,
            path: folder.path.clone(),
            buffer: None,
            budget,
            count: 0,
            errands: Vec::new(),
        };
        if level.dir.is_some() {
            scout.examine_names(&mut level, 0);
        } else {
            // The folder is out of reach by its path. The walk has it open, or will say what is wrong.
            level.prefetches.resize_with(level.names.len(), Prefetch::default);
        }
        let Level { names, prefetches, .. } = level;
        Findings { count: scout.count.max(names.len()), names, prefetches, errands: scout.errands }
    }
}

/// One errand in progress.
struct Scout<'a> {
    scouting: &'a Scouting,
    root: &'a Arc<Root>,
    /// The stored name of the latest entry.
    path: Vec<u8>,
    buffer: Option<ListingBuffer>,
    budget: usize,
    count: usize,
    errands: Vec<Errand>,
}

impl Scout<'_> {
    /// Examines the names of `level` for as long as the budget lasts, and makes an errand of the rest.
    fn examine_names(&mut self, level: &mut Level, depth: usize) {
        level.prefetches.reserve(level.names.len().min(self.budget));
        while level.prefetches.len() < level.names.len() && depth < DEEPEST && self.may_go_on() {
            self.count += 1;
            let prefetch = self.examine_next(level, depth);
            level.prefetches.push_back(prefetch);
        }
        self.errands.extend(Errand::take_from(level, self.root, &self.path));
    }

    fn may_go_on(&self) -> bool {
        self.count == 0 || (self.count < self.budget && !self.scouting.gauge.is_slow())
    }

    fn examine_next(&mut self, level: &Level, depth: usize) -> Prefetch {
        let (scouting, name) = (self.scouting, &level.names[level.prefetches.len()]);
        level.set_path(&mut self.path, name);
        // What may be excluded is left to the walk: it may be a dead mount.
        let is_wanted = !level.excludes(&scouting.excludes, &self.path, true);
        let Some(dir) = level.dir.as_ref().filter(|_| is_wanted) else { return Prefetch::Nothing };
        let status = scouting.gauge.time(0, || dir.status(name));
        let is_entered = |status: &Status| {
            status.is(EntryKind::Dir)
                && (status.id.0 == level.id.0 || !scouting.options.stays_on_file_system)
        };
        let entered = status.ok().filter(is_entered);
        let mut listed = entered.and_then(|status| self.list(level, dir, name, &status));
        if let Some(inner) = &mut listed {
            self.examine_names(inner, depth + 1);
            // On quick storage the walk opens the folder again, so scouts can be far ahead of it.
            if !scouting.gauge.is_slow() {
                (inner.dir, inner.folder_permit) = (None, None);
            }
        }
        Prefetch::Known(status, listed)
    }

    /// Lists a subfolder of `outer`, if there is room for it. One that cannot be listed is tried
    /// again by the walk, which reports it.
    fn list(
        &mut self,
        outer: &Level,
        dir: &Folder,
        name: &[u8],
        status: &Status,
    ) -> Option<Box<Level>> {
        let Scouting { options, most_folders, open_folders, listed_names, .. } = self.scouting;
        let folder_permit = Permit::new(open_folders, 1);
        if open_folders.load(Relaxed) > *most_folders
            || listed_names.load(Relaxed) >= MOST_NAMES
            || self.path.len() > LONGEST_PATH
        {
            return None;
        }
        let buffer = self.buffer.get_or_insert_with(ListingBuffer::new);
        let listing = Listing::read(dir, name, options, buffer).ok()?;
        let names_permit = Permit::new(listed_names, listing.names.len());
        let mut level = Level::new(listing, status.id, &self.path, outer.gitignores.as_ref());
        (level.folder_permit, level.names_permit) = (Some(folder_permit), Some(names_permit));
        Some(Box::new(level))
    }
}
