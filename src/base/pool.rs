//! Worker threads whose results come back in the order the jobs went in.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender};

use super::cancel;
use super::memory::Threads;

type Job<S> = Box<dyn FnOnce(&mut S) + Send>;

/// Threads for work that keeps a core busy. Each has a state `S` of its own. With one thread,
/// jobs run on the caller's.
pub(crate) struct WorkerPool<S, T> {
    new_state: Arc<dyn Fn() -> S + Send + Sync>,
    own_state: Option<S>,
    most_workers: usize,
    workers: Vec<JoinHandle<()>>,
    jobs: Option<Sender<Job<S>>>,
    queue: Receiver<Job<S>>,
    results: VecDeque<Receiver<thread::Result<T>>>,
    /// Keeps the workers' memory reserved.
    _threads: Threads,
}

impl<S: 'static, T: Send + 'static> WorkerPool<S, T> {
    pub(crate) fn new(threads: Threads, new_state: impl Fn() -> S + Send + Sync + 'static) -> Self {
        let (jobs, queue) = crossbeam_channel::unbounded();
        Self {
            new_state: Arc::new(new_state),
            own_state: None,
            most_workers: if threads.count > 1 { threads.count } else { 0 },
            workers: Vec::new(),
            jobs: Some(jobs),
            queue,
            results: VecDeque::new(),
            _threads: threads,
        }
    }

    pub(crate) fn submit(&mut self, job: impl FnOnce(&mut S) -> T + Send + 'static) {
        if self.workers.len() < self.most_workers.min(self.results.len() + 1) {
            self.spawn();
        }
        let (done, result) = crossbeam_channel::bounded(1);
        self.results.push_back(result);
        let job = cancel::inherit(job);
        let job =
            move |state: &mut S| drop(done.send(catch_unwind(AssertUnwindSafe(|| job(state)))));
        match &self.jobs {
            Some(jobs) if !self.workers.is_empty() => drop(jobs.send(Box::new(job))),
            _ => job(self.own_state()),
        }
    }

    /// The state for work done on the caller's thread.
    pub(crate) fn own_state(&mut self) -> &mut S {
        self.own_state.get_or_insert_with(&*self.new_state)
    }

    fn spawn(&mut self) {
        let (new_state, queue) = (Arc::clone(&self.new_state), self.queue.clone());
        let work = move || {
            let mut state = new_state();
            queue.iter().for_each(|job| job(&mut state));
        };
        match thread::Builder::new().spawn(work) {
            Ok(worker) => self.workers.push(worker),
            // The system allows no more, so those there are must do.
            Err(_) => self.most_workers = self.workers.len(),
        }
    }

    /// Whether enough jobs are out to keep every thread busy while the oldest is waited for.
    pub(crate) fn is_full(&self) -> bool {
        self.results.len() > 2 * self.most_workers
    }

    /// The oldest result, if it is ready or no more jobs should go in before it is.
    pub(crate) fn next_due(&mut self) -> Option<T> {
        if self.is_full() || !self.results.front()?.is_empty() { self.next() } else { None }
    }

    /// Waits for the oldest result. A job's panic goes on from here.
    pub(crate) fn next(&mut self) -> Option<T> {
        let result =
            cancel::receive_anyway(&self.results.pop_front()?).expect("every job sends its result");
        Some(result.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

impl<S, T> Drop for WorkerPool<S, T> {
    fn drop(&mut self) {
        self.jobs = None;
        self.queue.try_iter().for_each(drop);
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_few_are_ever_out() {
        for threads in [1, 2, 5] {
            let (mut pool, mut results) =
                (WorkerPool::new(Threads::unaccounted(threads), || ()), Vec::new());
            for number in 0..300 {
                pool.submit(move |()| {
                    (0..number % 7).for_each(|_| thread::yield_now());
                    number
                });
                results.extend(std::iter::from_fn(|| pool.next_due()));
                assert!(number + 1 - results.len() <= 2 * threads);
            }
            results.extend(std::iter::from_fn(|| pool.next()));
            assert_eq!(results, Vec::from_iter(0..300));
        }
    }
}
