//! Keeping many requests in flight where each one is slow, as on NFS.
//!
//! A thread that has a list of things to make begins alone, and times itself. Only if most of them
//! take far longer than a cache would does it call in helpers, so fast storage pays for none.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::base::waiting::{Pending, WaitingPool};
use crate::context::Context;
use crate::fs::helper_count;

/// A job that takes longer is slow. Making a file takes some 20 µs in a cache, and no less than
/// this across a network.
const SLOW: Duration = Duration::from_micros(400);
/// Storage counts as slow once slow jobs outnumber quick ones by this many. A single slow job may
/// just have been preempted.
const PROOF: u32 = 4;
const MOST_HELPERS: usize = 64;
/// A helper holds two folders, a file, and the copies that closing and naming that take.
const DESCRIPTORS_PER_HELPER: usize = 6;

/// The numbers of the jobs that one thread is to do.
pub(super) type Jobs<'a> = &'a mut dyn Iterator<Item = usize>;

/// The helpers that all the threads of a restore share.
pub(super) struct Helpers {
    pool: WaitingPool,
    threads: usize,
    /// Whether the last list of jobs ended slowly, so that the next needs less proof.
    was_slow: AtomicBool,
}

impl Helpers {
    /// As many helpers for `threads` workers as memory and the limit on open files leave room for.
    pub(super) fn fitting(context: &Context, threads: usize) -> Self {
        Self::new(threads, helper_count(context, MOST_HELPERS, DESCRIPTORS_PER_HELPER))
    }

    pub(super) fn new(threads: usize, helpers: usize) -> Self {
        Self { pool: WaitingPool::new(helpers), threads, was_slow: false.into() }
    }

    /// Has `work` do the jobs `0..count`, in any order and on any number of threads, and returns
    /// all their results. `size` gives the number of bytes that a job writes.
    pub(super) fn run<T: Send + 'static>(
        &self,
        count: usize,
        size: impl Fn(usize) -> u64,
        work: impl Fn(Jobs<'_>) -> Vec<T> + Send + Sync + 'static,
    ) -> Vec<T> {
        // One list gets only its share of the helpers, so that the others get theirs.
        let share = self.pool.most_threads().div_ceil(self.threads);
        let mut evidence = if self.was_slow.load(Relaxed) { PROOF - 1 } else { 0 };
        let (mut done, mut deadline) = (0, None);
        let mut results = work(&mut std::iter::from_fn(|| {
            let now = Instant::now();
            if let Some(deadline) = deadline {
                evidence = if now > deadline { evidence + 1 } else { evidence.saturating_sub(1) };
            }
            if done == count || (evidence >= PROOF && share > 0) {
                return None;
            }
            // At 250 MB/s, a thread is busy and not waiting.
            deadline = Some(now + SLOW + Duration::from_nanos(size(done).saturating_mul(4)));
            done += 1;
            Some(done - 1)
        }));
        self.was_slow.store(evidence >= PROOF, Relaxed);
        if done < count {
            results.extend(self.share_out(done, count, share, work));
        }
        results
    }

    /// Like [`Self::run`], for when the workers are idle. A long list is spread over their cores at
    /// once, and on slow storage over all the helpers.
    pub(super) fn run_alone<T: Send + 'static>(
        &self,
        count: usize,
        work: impl Fn(Jobs<'_>) -> Vec<T> + Send + Sync + 'static,
    ) -> Vec<T> {
        /// So many jobs take about ten times as long as starting a thread does.
        const JOBS_PER_THREAD: usize = 64;
        let by_length = (count / JOBS_PER_THREAD).min(self.threads).saturating_sub(1);
        self.share_out(
            0,
            count,
            if self.was_slow.load(Relaxed) { MOST_HELPERS } else { by_length },
            work,
        )
    }

    fn share_out<T: Send + 'static>(
        &self,
        first: usize,
        end: usize,
        wanted: usize,
        work: impl Fn(Jobs<'_>) -> Vec<T> + Send + Sync + 'static,
    ) -> Vec<T> {
        let helpers = wanted.min((end - first).saturating_sub(1)).min(self.pool.most_threads());
        // Neighbours share a folder, which one thread then opens once, and no two contend for.
        let (stride, next) =
            (((end - first) / (helpers + 1) / 3).clamp(1, 32), AtomicUsize::new(first));
        let take_jobs = Arc::new(move || {
            let starts = std::iter::repeat_with(|| next.fetch_add(stride, Relaxed));
            work(
                &mut starts
                    .take_while(|&start| start < end)
                    .flat_map(|start| start..end.min(start + stride)),
            )
        });
        let start_helper = |_| {
            let take_jobs = Arc::clone(&take_jobs);
            self.pool.submit(move || take_jobs())
        };
        let pending = Vec::from_iter((0..helpers).map(start_helper));
        take_jobs().into_iter().chain(pending.into_iter().flat_map(Pending::join)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::thread;

    use super::*;

    #[test]
    fn slow_jobs_are_shared_out_and_each_is_done_once() {
        for (count, is_shared) in [(0, false), (8, true)] {
            let helpers = Helpers::new(2, count);
            let slow = |index| {
                thread::sleep(4 * SLOW);
                (index, thread::current().id())
            };
            let done = helpers.run(100, |_| 0, move |jobs| jobs.map(slow).collect());
            let (mut indexes, ids): (Vec<_>, HashSet<_>) = done.into_iter().unzip();
            indexes.sort();
            assert_eq!((indexes, ids.len() > 1), (Vec::from_iter(0..100), is_shared));
            let mut indexes = helpers.run_alone(300, |jobs| jobs.collect());
            indexes.sort();
            assert_eq!(indexes, Vec::from_iter(0..300));
        }
    }
}
