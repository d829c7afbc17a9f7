//! Hiding the latency of slow storage, by having many requests out at once.
//!
//! From the cache, a `stat` takes a microsecond, and handing it to another thread would take
//! longer. So requests are timed, and helpers are used only for as long as many are slow.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

/// Far above a request that the cache answers, and below a round trip on a local network.
const SLOW: Duration = Duration::from_micros(100);
/// A slow request weighs as much as this many quick ones.
const SLOW_WEIGHT: u32 = 4;
/// Reached by four slow requests in a row, so that one lost time slice starts nothing.
const SLOW_FROM: u32 = 4 * SLOW_WEIGHT;
/// So that helpers stop soon after the storage has become quick.
const MOST_SCORE: u32 = 16 * SLOW_FROM;

/// Whether requests of one kind have lately been slow.
#[derive(Clone, Default)]
pub(super) struct Gauge(Arc<AtomicU32>);

impl Gauge {
    /// A request may take a nanosecond longer for each of its `bytes`.
    pub(super) fn time<T>(&self, bytes: u64, request: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let outcome = request();
        // An update that is lost to another thread changes little.
        match self.0.load(Relaxed) {
            score if start.elapsed() >= SLOW + Duration::from_nanos(bytes) => {
                self.0.store((score + SLOW_WEIGHT).min(MOST_SCORE), Relaxed)
            }
            0 => {}
            score => self.0.store(score - 1, Relaxed),
        }
        outcome
    }

    pub(super) fn is_slow(&self) -> bool {
        self.0.load(Relaxed) >= SLOW_FROM
    }
}

type Request = Box<dyn FnOnce() + Send>;

/// Threads that spend their time waiting for the storage. Each starts when it is first needed.
pub(super) struct Helpers {
    requests: Option<Sender<Request>>,
    queue: Receiver<Request>,
    most: AtomicUsize,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Helpers {
    pub(super) fn new(most: usize) -> Self {
        let (requests, queue) = crossbeam_channel::unbounded();
        Self { requests: Some(requests), queue, most: most.into(), threads: Mutex::default() }
    }

    pub(super) fn count(&self) -> usize {
        self.most.load(Relaxed)
    }

    /// Returns where the answer will be. If the request panics, none comes.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        request: impl FnOnce() -> T + Send + 'static,
    ) -> Receiver<T> {
        let (answers, answer) = crossbeam_channel::bounded(1);
        let request = move || drop(answers.send(request()));
        match &self.requests {
            Some(requests) if self.add_thread() => drop(requests.send(Box::new(request))),
            _ => request(),
        }
        answer
    }

    /// Says whether there is any.
    fn add_thread(&self) -> bool {
        let mut threads = self.threads.lock().unwrap_or_else(PoisonError::into_inner);
        if threads.len() < self.count() {
            let queue = self.queue.clone();
            match thread::Builder::new().spawn(move || queue.iter().for_each(|request| request())) {
                Ok(thread) => threads.push(thread),
                // The system allows no more, so those there are must do.
                Err(_) => self.most.store(threads.len(), Relaxed),
            }
        }
        !threads.is_empty()
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        self.requests = None;
        self.queue.try_iter().for_each(drop);
        let threads = self.threads.get_mut().unwrap_or_else(PoisonError::into_inner);
        threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
