//! Choosing the thread that answers a request.
//!
//! Any answer may have to wait for a disk or a server. It is fastest on the thread that took the
//! request from the kernel, but one of those must always be free to take the next.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::base::waiting::WaitingPool;

/// Requests about names take little memory, so many can wait at once.
const MOST_WAITING_FOR_NAMES: usize = 256;

/// What a request asks for. Each kind has its own threads, so reads never hold up a listing.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    Names,
    Content,
}

/// Runs answers on the kernel's threads while enough of those are free, and else on others.
pub(super) struct Dispatcher {
    /// How many more of the kernel's threads may answer a request themselves.
    spare_threads: AtomicUsize,
    names: WaitingPool,
    content: WaitingPool,
}

/// Gives a thread back to the count of spare ones, even after a panic.
struct Answering<'a>(&'a AtomicUsize);

impl Drop for Answering<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Relaxed);
    }
}

impl Dispatcher {
    /// `kernel_threads` take requests from the kernel, and up to `readers` others read content.
    pub(super) fn new(kernel_threads: usize, readers: usize) -> Self {
        Self {
            spare_threads: AtomicUsize::new(kernel_threads - 1),
            names: WaitingPool::new(MOST_WAITING_FOR_NAMES),
            content: WaitingPool::new(readers),
        }
    }

    pub(super) fn run(&self, subject: Subject, answer: impl FnOnce() + Send + 'static) {
        if self.spare_threads.fetch_update(Relaxed, Relaxed, |spare| spare.checked_sub(1)).is_ok() {
            let _answering = Answering(&self.spare_threads);
            return answer();
        }
        let pool = match subject {
            Subject::Names => &self.names,
            Subject::Content => &self.content,
        };
        // The answer goes to the kernel, so there is no result to wait for.
        drop(pool.submit(answer));
    }
}
