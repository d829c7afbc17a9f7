//! The pool for work that mostly waits: for a disk, a server or a pipe.
//!
//! It has many more threads than there are cores, and starts each when it is first needed. Nobody
//! waits for them to end, so a request to a silent server holds up no cancellation.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::cache::lock;
use super::cancel::{self, Cancelled};

type WaitingJob = Box<dyn FnOnce() + Send>;

/// Threads that run jobs in any order. Dropping the pool drops the jobs that have not started.
pub(crate) struct WaitingPool {
    jobs: Sender<WaitingJob>,
    queue: Receiver<WaitingJob>,
    load: Arc<Mutex<Load>>,
}

/// How many threads a pool has, and how much there is for them to do.
struct Load {
    most_threads: usize,
    threads: usize,
    unfinished_jobs: usize,
}

/// The result of a job that may not have ended. Taking it passes a panic of the job on.
pub(crate) struct Pending<T>(Receiver<thread::Result<T>>);

impl WaitingPool {
    pub(crate) fn new(most_threads: usize) -> Self {
        let (jobs, queue) = crossbeam_channel::unbounded();
        Self {
            jobs,
            queue,
            load: Arc::new(Mutex::new(Load { most_threads, threads: 0, unfinished_jobs: 0 })),
        }
    }

    pub(crate) fn most_threads(&self) -> usize {
        lock(&self.load).most_threads
    }

    /// How many jobs are running or waiting for a thread.
    pub(crate) fn unfinished_jobs(&self) -> usize {
        lock(&self.load).unfinished_jobs
    }

    /// Hands out a job. If there can be no thread at all, it runs on this one.
    pub(crate) fn submit<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let (done, result) = crossbeam_channel::bounded(1);
        let (job, load) = (cancel::inherit(|(): &mut ()| job()), Arc::clone(&self.load));
        let job = move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| job(&mut ())));
            lock(&load).unfinished_jobs -= 1;
            // The result may no longer be wanted.
            let _ = done.send(outcome);
        };
        if self.find_thread() {
            self.jobs.send(Box::new(job)).expect("the pool holds the queue open");
        } else {
            job();
        }
        Pending(result)
    }

    /// Runs a job on another thread, so that this one can be cancelled while it waits.
    pub(crate) fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Cancelled> {
        cancel::check()?;
        self.submit(job).wait()
    }

    /// Counts a job, and starts a thread if all are busy. Returns whether there is any thread.
    fn find_thread(&self) -> bool {
        let mut load = lock(&self.load);
        load.unfinished_jobs += 1;
        if load.threads < load.unfinished_jobs.min(load.most_threads) {
            let queue = self.queue.clone();
            match thread::Builder::new().spawn(move || queue.iter().for_each(|job| job())) {
                Ok(_) => load.threads += 1,
                // The system allows no more, so those there are must do.
                Err(_) => load.most_threads = load.threads,
            }
        }
        load.threads > 0
    }
}

impl Drop for WaitingPool {
    fn drop(&mut self) {
        self.queue.try_iter().for_each(drop);
    }
}

impl<T> Pending<T> {
    pub(crate) fn is_ready(&self) -> bool {
        !self.0.is_empty()
    }

    /// Waits for the result, unless the operation is cancelled first.
    pub(crate) fn wait(self) -> Result<T, Cancelled> {
        cancel::receive(&self.0)?.map(unwind).ok_or(Cancelled)
    }

    /// Waits for the result whatever happens. The pool must still exist.
    pub(crate) fn join(self) -> T {
        unwind(cancel::receive_anyway(&self.0).expect("every job sends its result"))
    }

    /// Takes the result if it comes within `patience`.
    pub(crate) fn take_within(&self, patience: Duration) -> Option<T> {
        self.0.recv_timeout(patience).ok().map(unwind)
    }
}

fn unwind<T>(outcome: thread::Result<T>) -> T {
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// A reader whose waits a cancellation can end. It cannot be read after that.
pub(crate) struct CancellableReader {
    pool: WaitingPool,
    /// The reader and its buffer, unless a job has them.
    idle: Option<(Box<dyn Read + Send>, Vec<u8>)>,
}

impl CancellableReader {
    pub(crate) fn new(reader: Box<dyn Read + Send>) -> Self {
        Self { pool: WaitingPool::new(1), idle: Some((reader, Vec::new())) }
    }
}

impl Read for CancellableReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ((mut reader, mut bytes), len) =
            (self.idle.take().ok_or(Cancelled)?, buffer.len().min(1 << 20));
        bytes.resize(bytes.len().max(len), 0);
        let (count, idle) =
            self.pool.run(move || (reader.read(&mut bytes[..len]), (reader, bytes)))?;
        let (_, bytes) = self.idle.insert(idle);
        count.inspect(|&count| buffer[..count].copy_from_slice(&bytes[..count]))
    }
}
