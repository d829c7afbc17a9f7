//! Asking a server for the segments of bases before they are needed.
//!
//! A catalog may draw on hundreds of bases, and one request after another would take minutes.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::base::cache::lock;
use crate::base::memory::MIB;
use crate::base::waiting::WaitingPool;
use crate::format::source::Source;
use crate::os;

/// The most segments that have been asked for and not yet used.
pub(super) const MOST_AHEAD: usize = 48;
/// The most bytes that those decode to. They wait in the stores' cache, which must not drop them.
const MOST_BYTES: u64 = 24 * MIB;
/// A segment that is still unused after this many others were used is not waited for any more.
const PATIENCE: u64 = 4 * MOST_AHEAD as u64;

/// Keeps a bounded number of source segments on their way.
pub(super) struct SourcePrefetch {
    pool: WaitingPool,
    asked: Mutex<AskedSources>,
}

/// The segments that have been asked for and not yet used.
#[derive(Default)]
struct AskedSources {
    /// Each with the value that `uses` had then, the oldest first.
    sources: VecDeque<(Source, u64)>,
    uses: u64,
}

impl SourcePrefetch {
    pub(super) fn new() -> Self {
        let threads = (os::spare_descriptors() / 6).clamp(1, MOST_AHEAD);
        Self { pool: WaitingPool::new(threads), asked: Mutex::default() }
    }

    /// Starts `fetch` unless `source` is on its way. Returns `false` if too much else is.
    pub(super) fn ask(&self, source: &Source, fetch: impl FnOnce() + Send + 'static) -> bool {
        let mut asked = lock(&self.asked);
        if asked.sources.iter().any(|(other, _)| other == source) {
            return true;
        }
        let bytes: u64 = asked.sources.iter().map(|(other, _)| u64::from(other.size)).sum();
        if asked.sources.len() >= MOST_AHEAD || bytes >= MOST_BYTES {
            return false;
        }
        let now = asked.uses;
        asked.sources.push_back((*source, now));
        drop(asked);
        self.pool.submit(fetch);
        true
    }

    /// Notes that `source` has been read, which makes room for another.
    pub(super) fn used(&self, source: &Source) {
        let AskedSources { sources, uses } = &mut *lock(&self.asked);
        *uses += 1;
        sources.retain(|(other, asked_at)| other != source && *uses - asked_at < PATIENCE);
    }
}
