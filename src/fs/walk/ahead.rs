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
use crate::os::Folder;
use crate::os::ListingBuffer;
use crate::pattern::Excludes;

/// How many entries ahead of the walk there are requests, for each helper.
const ENTRIES_PER_HELPER: usize = 16;
/// How many folders may be open ahead of the walk, for each helper.
pub(in crate::fs) const FOLDERS_PER_HELPER: usize = 4;
/// No folder is listed ahead while those that are hold this many names.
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

/// The requests of one walk.
pub(super) struct Lookahead {
    helpers: WaitingPool,
    brief: Arc<WalkSettings>,
    steps: usize,
}

impl Lookahead {
    pub(super) fn new(helpers: usize, options: &WalkOptions, gauge: &LatencyGauge) -> Self {
        let (options, gauge, holdings) = (options.clone(), gauge.clone(), Arc::default());
        let brief =
            WalkSettings { options, gauge, holdings, most_folders: helpers * FOLDERS_PER_HELPER };
        Self { helpers: WaitingPool::new(helpers), brief: Arc::new(brief), steps: 0 }
    }

    /// Asks for more if that is due, and waits for any answer about the walk's next entry.
    /// `path` is that of something in the last of the `levels`, or of that folder itself.
    pub(super) fn prepare_step(&mut self, levels: &mut [Level], patterns: &Excludes, path: &[u8]) {
        self.steps += 1;
        let is_unforeseen = levels.last().is_some_and(|level| level.foreseen.is_empty());
        if is_unforeseen || self.steps.is_multiple_of(STEPS_PER_LOOK) {
            self.look(levels, patterns, path);
        }
        while let Some(level) = levels.last_mut()
            && matches!(level.foreseen.front(), Some(Prefetch::Asked(_)))
        {
            let mut next = path.to_vec();
            level.set_path(&mut next, &level.names[0]);
            if !collect(level, 0, &next, TIME_PER_LOOK) {
                self.look(levels, patterns, path);
            }
        }
    }

    fn look(&self, levels: &mut [Level], patterns: &Excludes, path: &[u8]) {
        if self.brief.gauge.is_slow() {
            let (mut path, mut entries) =
                (path.to_vec(), self.helpers.most_threads() * ENTRIES_PER_HELPER);
            for level in levels.iter_mut().rev().take_while(|level| level.dir.is_some()) {
                self.look_into(level, patterns, &mut path, &mut entries);
            }
        }
    }

    /// Goes through the folder in the walk's order, until `entries` are used up.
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
            if index == level.foreseen.len() {
                let is_wanted = !level.excludes(patterns, path, true);
                let dir = level.dir.clone().filter(|_| is_wanted);
                let (brief, name, device) =
                    (self.brief.clone(), level.names[index].clone(), level.id.0);
                let asked =
                    dir.map(|dir| self.helpers.submit(move || brief.examine(&dir, &name, device)));
                level.foreseen.push_back(asked.map_or(Prefetch::Nothing, Prefetch::Asked));
            }
            collect(level, index, path, Duration::ZERO);
            if let Prefetch::Known(_, Some(inner)) = &mut level.foreseen[index] {
                self.look_into(inner, patterns, path, entries);
            }
        }
    }
}

/// Takes the answer about the entry at `index`. Says whether none is outstanding any more.
fn collect(level: &mut Level, index: usize, path: &[u8], patience: Duration) -> bool {
    let Prefetch::Asked(answer) = &level.foreseen[index] else { return true };
    let answer = (answer.is_ready() || !patience.is_zero()).then(|| answer.take_within(patience));
    let Some(Answer(status, listed)) = answer.flatten() else { return false };
    let inner = status.ok().zip(listed).map(|(status, (listing, permit))| {
        let inner = Level::new(listing, status.id, path, level.gitignores.as_ref());
        Box::new(Level { permit: Some(permit), ..inner })
    });
    level.foreseen[index] = Prefetch::Known(status, inner);
    true
}

impl WalkSettings {
    /// A folder that cannot be listed here is tried again by the walk, which reports it.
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
            let read = || Listing::read(&dir, name, &self.options, &mut ListingBuffer::new());
            let listing = has_room.then(read)?.ok()?;
            permit.names = listing.names.len();
            self.holdings.names.fetch_add(permit.names, Relaxed);
            Some((listing, permit))
        };
        Answer(status, is_entered.then(list).flatten())
    }
}
