//! Keeping many requests in flight where each one is slow, as on NFS.
//!
//! A thread that has a list of things to make begins alone, and times itself. Only if most of them
//! take far longer than a cache would does it call in helpers, so fast storage pays for none.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::base::memory::{MIB, Needs};
use crate::fs::{DESCRIPTORS_PER_THREAD, spare_descriptors};
use crate::read::Archive;

/// A file is made in some 20 µs in a cache, and in no less than this across a network.
const SLOW: Duration = Duration::from_micros(400);
/// How many more slow jobs than quick ones prove the storage slow. One alone may have been preempted.
const PROOF: u32 = 4;
const MOST_HELPERS: usize = 64;
/// Helpers only make system calls.
const HELPER_STACK: usize = 256 << 10;

/// The helpers that all the threads of a run share.
pub(super) struct Crew {
    threads: usize,
    /// How many one list may have, so that the others get theirs.
    share: usize,
    free: AtomicUsize,
    /// The last list ended slowly, so the next need not prove it again.
    was_slow: AtomicBool,
}

impl Crew {
    pub(super) fn new(threads: usize, helpers: usize) -> Self {
        let share = helpers.div_ceil(threads);
        Self { threads, share, free: helpers.into(), was_slow: false.into() }
    }

    /// With as many helpers as memory and the limit on open files leave room for. Whoever asks for
    /// one thread gets one.
    pub(super) fn fitting(archive: &Archive, threads: usize) -> Self {
        /// Two folders, a file, and the copies that closing and naming it take.
        const DESCRIPTORS: usize = 6;
        // Half of what is spare may be the caller's.
        let spare = spare_descriptors().saturating_sub(threads * DESCRIPTORS_PER_THREAD) / 2;
        let needs = Needs { shared: 16 * MIB, per_thread: MIB };
        let helpers = archive.memory.threads(MOST_HELPERS, needs).min(spare / DESCRIPTORS);
        Self::new(threads, if archive.wanted_threads == 1 { 0 } else { helpers })
    }

    /// Runs the jobs from 0 to `count`, in any order, and gives their results in order. Each thread
    /// has a state of its own. `size` tells how many bytes a job writes.
    pub(super) fn run<S, T: Send>(
        &self,
        count: usize,
        size: impl Fn(usize) -> u64,
        new_state: impl Fn() -> S + Sync,
        job: impl Fn(&mut S, usize) -> T + Sync,
    ) -> Vec<T> {
        let (mut state, mut results) = (new_state(), Vec::with_capacity(count));
        let mut evidence = if self.was_slow.load(Relaxed) { PROOF - 1 } else { 0 };
        let mut start = Instant::now();
        while results.len() < count && (evidence < PROOF || self.share == 0) {
            // At 250 MB/s, a thread is busy and not waiting.
            let allowed = SLOW + Duration::from_nanos(size(results.len()).saturating_mul(4));
            results.push(job(&mut state, results.len()));
            let last = std::mem::replace(&mut start, Instant::now());
            evidence =
                if start - last > allowed { evidence + 1 } else { evidence.saturating_sub(1) };
        }
        self.was_slow.store(evidence >= PROOF, Relaxed);
        let done = results.len();
        let rest = |state: &mut S, index| job(state, done + index);
        results.extend(self.share_out(count - done, self.share, state, &new_state, rest));
        results
    }

    /// As [`Self::run`], while the workers are idle: a long list gets their cores at once, and on
    /// slow storage all the helpers.
    pub(super) fn run_alone<S, T: Send>(
        &self,
        count: usize,
        new_state: impl Fn() -> S + Sync,
        job: impl Fn(&mut S, usize) -> T + Sync,
    ) -> Vec<T> {
        /// About as many as take as long as starting a thread does, ten times over.
        const JOBS_PER_THREAD: usize = 64;
        let wanted = match self.was_slow.load(Relaxed) {
            true => MOST_HELPERS,
            false => (count / JOBS_PER_THREAD).min(self.threads).saturating_sub(1),
        };
        self.share_out(count, wanted, new_state(), &new_state, job)
    }

    fn share_out<S, T: Send>(
        &self,
        count: usize,
        wanted: usize,
        state: S,
        new_state: &(impl Fn() -> S + Sync),
        job: impl Fn(&mut S, usize) -> T + Sync,
    ) -> Vec<T> {
        let wanted = wanted.min(count.saturating_sub(1));
        let take = |free: usize| Some(free.saturating_sub(wanted));
        let helpers = self.free.fetch_update(Relaxed, Relaxed, take).unwrap_or(0).min(wanted);
        // Neighbours share a folder, which one thread then opens once, and no two contend for.
        let (stride, next) = ((count / (helpers + 1) / 3).clamp(1, 32), AtomicUsize::new(0));
        let work = |mut state: S| {
            let mut results = Vec::new();
            let starts = std::iter::repeat_with(|| next.fetch_add(stride, Relaxed));
            for start in starts.take_while(|&start| start < count) {
                let indexes = start..count.min(start + stride);
                results.extend(indexes.map(|index| (index, job(&mut state, index))));
            }
            results
        };
        let mut results = thread::scope(|scope| {
            let spawn = |_| {
                let builder = thread::Builder::new().stack_size(HELPER_STACK);
                // If the system allows no more threads, those there are must do.
                builder.spawn_scoped(scope, || work(new_state())).ok()
            };
            let spawned: Vec<_> = (0..helpers).map_while(spawn).collect();
            let mut results = work(state);
            for helper in spawned {
                results.extend(helper.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
            }
            results
        });
        self.free.fetch_add(helpers, Relaxed);
        results.sort_unstable_by_key(|result| result.0);
        results.into_iter().map(|result| result.1).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn slow_jobs_are_shared_out_and_keep_their_order() {
        for (helpers, is_shared) in [(0, false), (8, true)] {
            let crew = Crew::new(2, helpers);
            let job = |(): &mut (), index| {
                thread::sleep(4 * SLOW);
                (index, thread::current().id())
            };
            let (indexes, ids): (Vec<_>, HashSet<_>) =
                crew.run(100, |_| 0, || (), job).into_iter().unzip();
            assert_eq!((indexes, ids.len() > 1), (Vec::from_iter(0..100), is_shared));
            assert_eq!(crew.run_alone(300, || (), |(), index| index), Vec::from_iter(0..300));
            assert_eq!(crew.free.load(Relaxed), helpers);
        }
    }
}
