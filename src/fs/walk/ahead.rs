//! Having scouts examine and list what a walk will come to next.
//!
//! The names that the walk has yet to examine are a queue of errands, in its own order. It sends
//! scouts on the first few, and takes their findings from the front. On quick storage a few scouts
//! take hundreds of entries each, since handing over one would cost more than examining it. On slow
//! storage many take one each, so that their waits overlap.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::level::{Level, SharedFolder};
use super::options::WalkOptions;
use super::roots::Root;
use super::scout::{Errand, Findings, LONGEST_PATH, Scouting};
use crate::base::cancel::{self, Cancelled};
use crate::base::waiting::{Pending, WaitingPool};
use crate::fs::latency::LatencyGauge;
use crate::pattern::Excludes;

/// How many folders may be open ahead of the walk, for each helper.
pub(in crate::fs) const FOLDERS_PER_HELPER: usize = 4;
/// How many entries may be requested ahead of the walk on slow storage, for each helper.
const ENTRIES_PER_HELPER: usize = 16;
/// Listing and examining are a twentieth of a pack, so four scouts can supply eighty workers.
const QUICK_PACE: Pace = Pace { scouts: 4, entries_each: 512, entries_ahead: 4096 };
/// The walk examines this many entries itself before it hands any over, so that a small tree
/// starts no thread.
const STEPS_ALONE: usize = 256;
/// The walk looks ahead after this many steps, and this often while it waits.
const STEPS_PER_LOOK: usize = 16;
const TIME_PER_LOOK: Duration = Duration::from_millis(1);

/// How the work is cut up, and how far it may be ahead of the walk.
#[derive(Clone, Copy)]
struct Pace {
    scouts: usize,
    entries_each: usize,
    entries_ahead: usize,
}

/// An errand in the queue.
struct Queued {
    folder: Arc<SharedFolder>,
    progress: Progress,
}

/// How far an errand has come.
enum Progress {
    Waiting(VecDeque<Box<[u8]>>),
    /// A scout has it, and may examine this many entries.
    Sent(Pending<Findings>, usize),
    Done(Findings),
}

impl From<Errand> for Queued {
    fn from(Errand { folder, names }: Errand) -> Self {
        Self { folder, progress: Progress::Waiting(names) }
    }
}

/// Has scouts examine entries before the walk comes to them.
pub(super) struct Lookahead {
    helpers: WaitingPool,
    most_helpers: usize,
    scouting: Arc<Scouting>,
    queue: VecDeque<Queued>,
    steps: usize,
    /// The steps in folders that no scout has a part in, since the walk last handed names over.
    steps_alone: usize,
}

impl Lookahead {
    pub(super) fn new(
        helpers: usize,
        options: &WalkOptions,
        excludes: &Excludes,
        gauge: &LatencyGauge,
    ) -> Self {
        let scouting = Scouting {
            options: options.clone(),
            excludes: excludes.clone(),
            gauge: gauge.clone(),
            most_folders: helpers * FOLDERS_PER_HELPER,
            open_folders: Arc::default(),
            listed_names: Arc::default(),
        };
        Self {
            helpers: WaitingPool::new(helpers),
            most_helpers: helpers,
            scouting: Arc::new(scouting),
            queue: VecDeque::new(),
            steps: 0,
            steps_alone: 0,
        }
    }

    /// Sends out more scouts if that is due, and waits until the last of the `levels` has its next
    /// name, if it has any left. `path` is that of something in that folder, or of the folder itself.
    pub(super) fn prepare_step(
        &mut self,
        levels: &mut [Level],
        root: &Arc<Root>,
        path: &[u8],
    ) -> Result<(), Cancelled> {
        if levels.last().is_some_and(|level| !level.is_scouted) {
            self.steps_alone += 1;
            if self.steps_alone >= STEPS_ALONE || self.scouting.gauge.is_slow() {
                self.take_over(levels, root, path);
            }
        }
        self.steps += 1;
        if self.steps.is_multiple_of(STEPS_PER_LOOK) {
            self.look();
        }
        match levels.last_mut() {
            Some(level) if level.names.is_empty() && level.names_with_scouts > 0 => {
                self.refill(level)?
            }
            Some(_) => {}
            None => self.queue.clear(),
        }
        Ok(())
    }

    /// Makes errands of the names in the folders that the walk has listed itself. Those are always
    /// the innermost, so their names come before all that is in the queue.
    fn take_over(&mut self, levels: &mut [Level], root: &Arc<Root>, path: &[u8]) {
        self.steps_alone = 0;
        let first = levels.partition_point(|level| level.is_scouted);
        for level in levels[first..].iter_mut().take_while(|level| level.path_len <= LONGEST_PATH) {
            if let Some(errand) = Errand::take_from(level, root, path) {
                self.queue.push_front(errand.into());
            }
        }
    }

    /// Waits for the next of the names that `level` has with the scouts.
    fn refill(&mut self, level: &mut Level) -> Result<(), Cancelled> {
        // The errands before its own are in folders that the walk has not entered after all.
        let own = self.queue.iter().position(|queued| level.is_shared_as(&queued.folder));
        self.queue.drain(..own.expect("the names that a folder lacks are in the queue"));
        while !matches!(self.queue[0].progress, Progress::Done(_)) {
            cancel::check()?;
            self.look();
            self.collect(0, TIME_PER_LOOK);
        }
        if let Some(Queued { progress: Progress::Done(findings), .. }) = self.queue.pop_front() {
            level.names_with_scouts -= findings.names.len();
            (level.names, level.prefetches) = (findings.names, findings.prefetches);
        }
        Ok(())
    }

    /// Collects the findings that have come, and sends scouts on the errands that are near.
    fn look(&mut self) {
        let slow_pace = Pace {
            // Errands wait their turn in the pool.
            scouts: usize::MAX,
            entries_each: 1,
            entries_ahead: self.most_helpers * ENTRIES_PER_HELPER,
        };
        let pace = if self.scouting.gauge.is_slow() { slow_pace } else { QUICK_PACE };
        let (mut index, mut entries) = (0, 0);
        while index < self.queue.len() && entries < pace.entries_ahead {
            self.collect(index, Duration::ZERO);
            if matches!(self.queue[index].progress, Progress::Waiting(_))
                && (index == 0 || self.helpers.unfinished_jobs() < pace.scouts)
            {
                self.send(index, pace.entries_each);
            }
            entries += match &self.queue[index].progress {
                Progress::Waiting(_) => pace.entries_each,
                Progress::Sent(_, budget) => *budget,
                Progress::Done(findings) => findings.count,
            };
            index += 1;
        }
    }

    /// Sends a scout on the errand at `index`. Names beyond its `budget` become the next errand.
    fn send(&mut self, index: usize, budget: usize) {
        let Queued { folder, progress } = &mut self.queue[index];
        let Progress::Waiting(rest) = progress else { return };
        let names = rest.drain(..budget.min(rest.len())).collect();
        let rest = Errand { folder: Arc::clone(folder), names: std::mem::take(rest) };
        let (errand, scouting) =
            (Errand { folder: Arc::clone(folder), names }, Arc::clone(&self.scouting));
        let findings = self.helpers.submit(move || scouting.run(errand, budget));
        *progress = Progress::Sent(findings, budget);
        if !rest.names.is_empty() {
            self.queue.insert(index + 1, rest.into());
        }
    }

    /// Waits up to `patience` for the scout of the errand at `index`, and queues what it left undone.
    fn collect(&mut self, index: usize, patience: Duration) {
        let Progress::Sent(pending, _) = &self.queue[index].progress else { return };
        if (pending.is_ready() || !patience.is_zero())
            && let Some(mut findings) = pending.take_within(patience)
        {
            for errand in findings.errands.drain(..).rev() {
                self.queue.insert(index + 1, errand.into());
            }
            self.queue[index].progress = Progress::Done(findings);
        }
    }
}
