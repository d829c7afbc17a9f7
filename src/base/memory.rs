//! The memory account of a run, and how many threads it pays for.
//!
//! A quarter of the limit is for the cache of segments. Every stage that needs much reserves its
//! part of the rest, so stages that run at the same time stay within the limit together.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

pub(crate) const MIB: u64 = 1 << 20;

/// A limit on memory. Clones share what has been reserved.
#[derive(Clone, Debug)]
pub(crate) struct Memory {
    limit: u64,
    /// What `ulimit -v` allows, which counts addresses whether they are touched or not.
    address_limit: Option<u64>,
    reserved: Arc<AtomicU64>,
}

/// The most bytes that a stage touches.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub(crate) shared: u64,
    pub(crate) per_thread: u64,
}

/// Bytes that are taken from an account until this is dropped.
#[derive(Default)]
pub(crate) struct Reservation {
    bytes: u64,
    reserved: Arc<AtomicU64>,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.reserved.fetch_sub(self.bytes, Relaxed);
    }
}

/// A number of threads, with the memory that they need.
pub(crate) struct Threads {
    pub(crate) count: usize,
    _memory: Reservation,
}

impl Threads {
    /// Threads whose memory is too little to count.
    pub(crate) fn unaccounted(count: usize) -> Self {
        Self { count, _memory: Reservation::default() }
    }
}

impl Memory {
    pub(crate) fn new(limit: u64, address_limit: Option<u64>) -> Self {
        Self { limit: 0, address_limit, reserved: Arc::default() }.with_limit(limit)
    }

    /// The same account under another limit.
    pub(crate) fn with_limit(&self, limit: u64) -> Self {
        // Buffers reserve more addresses than they touch.
        let by_address = self.address_limit.map_or(u64::MAX, |addresses| addresses / 2);
        Self { limit: limit.min(by_address), ..self.clone() }
    }

    pub(crate) fn limit(&self) -> u64 {
        self.limit
    }

    /// The bytes that the cache of segments may take.
    pub(crate) fn for_cache(&self) -> u64 {
        self.limit / 4
    }

    /// The bytes that neither the cache nor a reservation has.
    pub(crate) fn free(&self) -> u64 {
        (self.limit - self.for_cache()).saturating_sub(self.reserved.load(Relaxed))
    }

    /// Takes `bytes` from the account, even beyond its limit: a backup is better than none.
    pub(crate) fn reserve(&self, bytes: u64) -> Reservation {
        self.reserved.fetch_add(bytes, Relaxed);
        Reservation { bytes, reserved: Arc::clone(&self.reserved) }
    }

    /// Reserves as many of the `wanted` threads (0 for every core) as fit, and at least one.
    pub(crate) fn threads(&self, wanted: usize, needs: Needs) -> Threads {
        /// A stack, and the heap that glibc reserves for each thread. Neither is touched much.
        const ADDRESSES_PER_THREAD: u64 = 66 * MIB;
        let by_use = self.free().saturating_sub(needs.shared) / needs.per_thread;
        let by_address = self.address_limit.map_or(u64::MAX, |limit| {
            let room = limit.saturating_sub(ADDRESSES_PER_THREAD + self.for_cache());
            room.saturating_sub(2 * needs.shared) / (2 * needs.per_thread + ADDRESSES_PER_THREAD)
        });
        let count = (thread_count(wanted) as u64).min(by_use).min(by_address).max(1);
        Threads {
            count: count as usize,
            _memory: self.reserve(needs.shared + count * needs.per_thread),
        }
    }
}

/// The number of threads to use when the caller asked for `wanted`, or 0 for every core.
pub(crate) fn thread_count(wanted: usize) -> usize {
    /// Beyond this, one thread can no longer keep the others supplied.
    const MOST: usize = 256;
    /// Asking reads several files.
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    MOST.min(if wanted == 0 { *CORES } else { wanted })
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEEDS: Needs = Needs { shared: 10 * MIB, per_thread: 20 * MIB };

    #[test]
    fn threads_are_lowered_to_fit_but_never_to_none() {
        let threads = |mib, wanted| Memory::new(mib * MIB, None).threads(wanted, NEEDS).count;
        assert_eq!(
            [threads(1, 8), threads(100, 8), threads(100, 2), threads(999, 8)],
            [1, 3, 2, 8]
        );
    }

    #[test]
    fn stages_that_run_at_once_share_the_limit() {
        let memory = Memory::new(200 * MIB, None);
        let first = memory.threads(4, NEEDS);
        assert_eq!((first.count, memory.clone().threads(8, NEEDS).count), (4, 2));
        drop(first);
        assert_eq!(memory.threads(8, NEEDS).count, 7);
    }
}
