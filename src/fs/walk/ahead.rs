//! Examining and listing what a walk will come to next, while the storage is slow.
//!
//! The walk's own thread decides what to ask for, so helpers touch nothing that it would not. It
//! still takes the answers in its own order, and does itself whatever was not asked for.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::level::{Answer, Holdings, Level, Permit, Prefetch};
use super::listing::Listing;
use super::options::WalkOptions;
use crate::base::waiting::WaitingPool;
use crate::entry::EntryKind;
use crate::fs::latency::LatencyGauge;
use crate::os::{Folder, ListingBuffer};
use crate::pattern::Excludes;

/// How many entries may be requested ahead of the walk, for each helper.
const ENTRIES_PER_HELPER: usize = 16;
/// How many folders may be open ahead of the walk, for each helper.
pub(in crate::fs) const FOLDERS_PER_HELPER: usize = 4;
/// No more folders are listed ahead while those already listed hold this many names.
const MOST_NAMES: usize = 1 << 16;
/// The walk looks ahead after this many steps, and this often while it waits.
const STEPS_PER_LOOK: usize = 16;
const TIME_PER_LOOK: Duration = Duration::from_millis(1);

/// What helpers need to know of the walk.
struct WalkSettings {
    options: WalkOptions,
    gauge: LatencyGauge,
    holdings: Arc<Holdings>,
    most_folders: usize,
}

/// Has helpers examine entries before the walk comes to them.
pub(super) struct Lookahead {
    helpers: WaitingPool,
    settings: Arc<WalkSettings>,
    steps: usize,
}

impl Lookahead {
    pub(super) fn new(helpers: usize, options: &WalkOptions, gauge: &LatencyGauge) -> Self {
        let (options, gauge, holdings) = (options.clone(), gauge.clone(), Arc::default());
        let settings =
            WalkSettings { options, gauge, holdings, most_folders: helpers * FOLDERS_PER_HELPER };
        Self { helpers: WaitingPool::new(helpers), settings: Arc::new(settings), steps: 0 }
    }

    /// Sends more requests if they are due, and waits for any answer about the walk's next entry.
    /// `path` is that of something in the last of the `levels`, or of that folder itself.
    pub(super) fn prepare_step(&mut self, levels: &mut [Level], patterns: &Excludes, path: &[u8]) {
        self.steps += 1;
        let has_no_prefetch = levels.last().is_some_and(|level| level.prefetches.is_empty());
        if has_no_prefetch || self.steps.is_multiple_of(STEPS_PER_LOOK) {
            self.look(levels, patterns, path);
        }
        while let Some(level) = levels.last_mut()
            && matches!(level.prefetches.front(), Some(Prefetch::Asked(_)))
        {
            let mut next = path.to_vec();
            level.set_path(&mut next, &level.names[0]);
            if !collect(level, 0, &next, TIME_PER_LOOK) {
                self.look(levels, patterns, path);
            }
        }
    }

    fn look(&self, levels: &mut [Level], patterns: &Excludes, path: &[u8]) {
        if self.settings.gauge.is_slow() {
            let (mut path, mut entries) =
                (path.to_vec(), self.helpers.most_threads() * ENTRIES_PER_HELPER);
            for level in levels.iter_mut().rev().take_while(|level| level.dir.is_some()) {
                self.look_into(level, patterns, &mut path, &mut entries);
            }
        }
    }

    /// Sends requests for a folder's entries in the walk's order, until the budget `entries` is
    /// used up.
    fn look_into(
        &self,
        level: &mut Level,
        patterns: &Excludes,
        path: &mut Vec<u8>,
        entries: &mut usize,
    ) {
        for index in 0..level.names.len() {
            let Some(fewer) = entries.checked_sub(1) else { return };
            *entries = fewer;
            level.set_path(path, &level.names[index]);
            if index == level.prefetches.len() {
                let is_wanted = !level.excludes(patterns, path, true);
                let dir = level.dir.clone().filter(|_| is_wanted);
                let (settings, name, device) =
                    (self.settings.clone(), level.names[index].clone(), level.id.0);
                let asked = dir
                    .map(|dir| self.helpers.submit(move || settings.examine(&dir, &name, device)));
                level.prefetches.push_back(asked.map_or(Prefetch::Nothing, Prefetch::Asked));
            }
            collect(level, index, path, Duration::ZERO);
            if let Prefetch::Known(_, Some(inner)) = &mut level.prefetches[index] {
                self.look_into(inner, patterns, path, entries);
            }
        }
    }
}

/// Waits up to `patience` for the answer about the entry at `index`, and stores it in `level`.
/// Returns false if the answer is still outstanding.
fn collect(level: &mut Level, index: usize, path: &[u8], patience: Duration) -> bool {
    let Prefetch::Asked(answer) = &level.prefetches[index] else { return true };
    let answer = (answer.is_ready() || !patience.is_zero()).then(|| answer.take_within(patience));
    let Some(Answer(status, listed)) = answer.flatten() else { return false };
    let inner = status.ok().zip(listed).map(|(status, (listing, permit))| {
        let inner = Level::new(listing, status.id, path, level.gitignores.as_ref());
        Box::new(Level { permit: Some(permit), ..inner })
    });
    level.prefetches[index] = Prefetch::Known(status, inner);
    true
}

impl WalkSettings {
    /// Gets an entry's status, and lists it if it is a folder that the walk would enter. A folder
    /// that cannot be listed here is tried again by the walk, which reports it.
    fn examine(&self, dir: &Folder, name: &[u8], device: u64) -> Answer {
        let status = self.gauge.time(0, || dir.status(name));
        let is_entered = status.is_ok_and(|status| {
            status.is(EntryKind::Dir)
                && (status.id.0 == device || !self.options.stays_on_file_system)
        });
        let list = || {
            let mut permit = Permit { holdings: Arc::clone(&self.holdings), names: 0 };
            let has_room = self.holdings.folders.fetch_add(1, Relaxed) < self.most_folders
                && self.holdings.names.load(Relaxed) < MOST_NAMES;
            let read = || Listing::read(dir, name, &self.options, &mut ListingBuffer::new());
            if !has_room {
                return None;
            }
            let listing = read().ok()?;
            permit.names = listing.names.len();
            self.holdings.names.fetch_add(permit.names, Relaxed);
            Some((listing, permit))
        };
        Answer(status, is_entered.then(list).flatten())
    }
}
