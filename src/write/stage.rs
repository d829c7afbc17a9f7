//! Work on the finished records that other threads do while the caller's goes on.

use std::collections::VecDeque;

use crate::base::waiting::{Pending, WaitingPool};

/// A few jobs at a time, whose results come back in the order the jobs went in.
///
/// They have threads of their own, so that none waits behind the compressing of a segment.
pub(super) struct Stage<T> {
    pool: WaitingPool,
    results: VecDeque<Pending<T>>,
    /// How many jobs may be out.
    depth: usize,
}

impl<T: Send + 'static> Stage<T> {
    /// With no threads, jobs run on the caller's. With one, they run in their order.
    pub(super) fn new(threads: usize, depth: usize) -> Self {
        Self { pool: WaitingPool::new(threads), results: VecDeque::new(), depth }
    }

    pub(super) fn submit(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        self.results.push_back(self.pool.submit(job));
    }

    /// How many results have not been taken.
    pub(super) fn outstanding(&self) -> usize {
        self.results.len()
    }

    /// Returns the oldest result, if it is ready or too many jobs are out.
    pub(super) fn next_due(&mut self) -> Option<T> {
        let is_due = self.results.len() > self.depth || self.results.front()?.is_ready();
        if is_due { self.next() } else { None }
    }

    /// Waits for the oldest result.
    pub(super) fn next(&mut self) -> Option<T> {
        self.results.pop_front().map(Pending::join)
    }
}
