//! Letting a cancellation reach every wait of an operation, on any of its threads.
//!
//! Only the thread that started an operation may ask the caller whether to cancel. So that thread
//! never waits without asking, and it passes a yes on to the jobs that it has handed out.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use scoped_tls_hkt::scoped_thread_local;

/// How often a thread that waits looks for a cancellation.
pub(super) const INTERVAL: Duration = Duration::from_millis(50);

/// Becomes true when its operation is cancelled.
type Flag = Arc<AtomicBool>;

thread_local! {
    /// The flag of the operation that this thread is working for.
    static FLAG: RefCell<Option<Flag>> = const { RefCell::new(None) };
}

scoped_thread_local!(static ASK_CALLER: for<'a> &'a (dyn Fn() -> bool + 'a));

/// The error of a wait that a cancellation has ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cancelled;

impl From<Cancelled> for io::Error {
    fn from(_: Cancelled) -> Self {
        Self::other("cancelled")
    }
}

/// Runs `operation`, which is cancelled once `ask` says so, or once an operation around it is.
/// Also returns whether that happened.
pub(crate) fn watching<T>(ask: &dyn Fn() -> bool, operation: impl FnOnce() -> T) -> (T, bool) {
    let flag = Flag::default();
    let run = |ask_outer: &dyn Fn() -> bool| {
        let ask_both = || {
            let is_cancelled = flag.load(Relaxed) || ask() || ask_outer();
            flag.store(is_cancelled, Relaxed);
            is_cancelled
        };
        with_flag(Some(Arc::clone(&flag)), || ASK_CALLER.set(&ask_both, operation))
    };
    let outcome =
        if ASK_CALLER.is_set() { ASK_CALLER.with(|outer| run(outer)) } else { run(&|| false) };
    (outcome, flag.load(Relaxed))
}

/// Makes `job` part of the current operation, whichever thread runs it.
pub(crate) fn inherit<S, T>(job: impl FnOnce(&mut S) -> T) -> impl FnOnce(&mut S) -> T {
    let flag = FLAG.with_borrow(Option::clone);
    move |state| with_flag(flag, || job(state))
}

fn with_flag<T>(flag: Option<Flag>, work: impl FnOnce() -> T) -> T {
    /// Puts the earlier flag back, even after a panic.
    struct Restore(Option<Flag>);

    impl Drop for Restore {
        fn drop(&mut self) {
            FLAG.set(self.0.take());
        }
    }

    let _restore = Restore(FLAG.replace(flag));
    work()
}

/// Whether this thread is the one that must ask the caller.
pub(super) fn is_asking_thread() -> bool {
    ASK_CALLER.is_set()
}

/// Fails if the operation that this thread works for is cancelled.
pub(crate) fn check() -> Result<(), Cancelled> {
    let is_cancelled = if is_asking_thread() {
        ASK_CALLER.with(|ask| ask())
    } else {
        FLAG.with_borrow(|flag| flag.as_ref().is_some_and(|flag| flag.load(Relaxed)))
    };
    if is_cancelled { Err(Cancelled) } else { Ok(()) }
}

pub(crate) fn sleep(duration: Duration) -> Result<(), Cancelled> {
    let start = Instant::now();
    loop {
        check()?;
        match duration.checked_sub(start.elapsed()) {
            Some(left) => std::thread::sleep(left.min(INTERVAL)),
            None => return Ok(()),
        }
    }
}

/// Waits for a message. Returns nothing if every sender has gone.
pub(crate) fn receive<T>(receiver: &Receiver<T>) -> Result<Option<T>, Cancelled> {
    loop {
        match receiver.recv_timeout(INTERVAL) {
            Err(RecvTimeoutError::Timeout) => check()?,
            outcome => return Ok(outcome.ok()),
        }
    }
}

/// As [`receive`], but waits even after a cancellation, which ends the sender's own waits.
pub(super) fn receive_anyway<T>(receiver: &Receiver<T>) -> Option<T> {
    receive(receiver).unwrap_or_else(|Cancelled| receiver.recv().ok())
}
