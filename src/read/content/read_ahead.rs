//! Decoding the segments that a reader who goes from one to the next is about to want.
//!
//! That reader may be in one large file or go through many small ones, so only segments count.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};

use crossbeam_channel::Sender;

use super::cached::Cached;
use super::file::Contents;
use crate::base::cache::lock;

/// More than this does not make one reader any faster.
const MOST_AHEAD: usize = 8;
/// Enough for a few readers at once, whose reads may overtake each other.
const REMEMBERED: usize = 16;
/// A catalog is taken to follow a segment if no more than this lies between their records.
const SLACK: u64 = 256 << 10;

/// A segment that was read from.
struct Visit {
    offset: u64,
    /// The greatest offset that the next catalog can have.
    reach: u64,
    /// How many were read in a row before it.
    streak: usize,
}

/// The offset of a catalog, and how many catalogs further on the one to decode is.
type Job = (u64, usize);

/// Watches the reads of one archive. Its threads start with the first streak.
pub(super) struct ReadAhead {
    threads: usize,
    cache_size: u64,
    recent: Mutex<VecDeque<Visit>>,
    jobs: OnceLock<Sender<Job>>,
}

impl ReadAhead {
    /// With one thread, which is the reader's own, nothing is decoded ahead.
    pub(super) fn new(threads: usize, cache_size: u64) -> Self {
        let threads = if threads > 1 { threads.min(MOST_AHEAD) } else { 0 };
        Self { threads, cache_size, recent: Mutex::default(), jobs: OnceLock::new() }
    }

    /// Takes in a read from `segment`.
    pub(super) fn note(&self, contents: &Arc<Contents>, segment: &Cached) {
        let Cached { offset, decoded, .. } = segment;
        let packed = || decoded.selected.catalog.packed() as u64;
        let streak = streak(&mut lock(&self.recent), *offset, packed);
        if streak == 0 {
            return;
        }
        // What is decoded ahead must not push out what is being read.
        let room = (self.cache_size / decoded.memory().max(1)).saturating_sub(1) as usize / 2;
        for distance in 1..=streak.min(self.threads).min(room) {
            let jobs = self.jobs.get_or_init(|| self.start(contents));
            let _is_only_a_guess = jobs.try_send((*offset, distance));
        }
    }

    fn start(&self, contents: &Arc<Contents>) -> Sender<Job> {
        let (jobs, queue) = crossbeam_channel::bounded::<Job>(4 * self.threads);
        for _ in 0..self.threads {
            let (contents, queue) = (Arc::downgrade(contents), queue.clone());
            let work = move || {
                while let (Ok((offset, distance)), Some(contents)) =
                    (queue.recv(), contents.upgrade())
                {
                    // A reader that needs this segment meets the same failure.
                    let _ = contents.decode_ahead(offset, distance);
                }
            };
            let _readers_do_without = std::thread::Builder::new().spawn(work);
        }
        jobs
    }
}

/// How many segments were read in a row before this one, or 0 if it is no news.
fn streak(recent: &mut VecDeque<Visit>, offset: u64, packed: impl Fn() -> u64) -> usize {
    if recent.iter().any(|visit| visit.offset == offset) {
        return 0;
    }
    let before = recent.iter().filter(|visit| (visit.offset..=visit.reach).contains(&offset));
    let streak = before.map(|visit| visit.streak + 1).max().unwrap_or(0);
    recent.truncate(REMEMBERED - 1);
    recent.push_front(Visit { offset, reach: offset + packed() + SLACK, streak });
    streak
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_reader_has_its_own_streak_and_a_jump_has_none() {
        let (mut recent, packed) = (VecDeque::new(), 1 << 20);
        let streaks = [0, 50, 1, 1, 51, 0, 2, 30, 29, 3]
            .map(|segment| streak(&mut recent, segment * (packed + 500), || packed));
        assert_eq!(streaks, [0, 0, 1, 0, 1, 0, 2, 0, 0, 3]);
    }
}
